//! Signature_or_MAC_2 and Signature_or_MAC_3, and the plaintexts that carry them. The two differ in
//! little but their labels (RFC 9528, sections 5.3.2 and 5.4.2).

use alloc::vec::Vec;

use super::reader::Reader;
use super::schedule::{self, HASH_LEN, Label, Stage};
use super::{EadItem, Error, IdCred, Method, Suite, Transfer, ead, id_cred, identifier};
use crate::cose::{CryptoError, KeyOperation, PrivateKey, PublicKey, SIGNATURE_LEN};
use crate::credential::{Credential, Identity};
use crate::oscore::Id;
use crate::{Secret, cbor};

const SHARED_LEN: usize = 32;

/// How one side proves who it is.
#[derive(Debug)]
pub(super) struct Prover {
    suite: Suite,
    signs: bool,
    /// What precedes ID_CRED, in the plaintext and in the MAC's context: C_R, or nothing.
    prefix: Vec<u8>,
    responder: bool,
}

/// A plaintext from the peer whose proof is still to be checked.
#[derive(Debug)]
pub(super) struct Claim {
    pub(super) id_cred: IdCred,
    pub(super) ead: Vec<EadItem>,
    prover: Prover,
    plaintext: Vec<u8>,
    header: Vec<u8>,
    proof: Secret,
    encoded_ead: Vec<u8>,
}

/// Our plaintext, but for what takes our private key.
#[derive(Debug)]
pub(super) struct Draft {
    pub(super) operation: KeyOperation,
    prover: Prover,
    credential: Credential,
    header: Vec<u8>,
    sent: Vec<u8>,
    ead: Vec<u8>,
}

impl Draft {
    /// Our plaintext, and the stage that follows it.
    pub(super) fn finish(&self, stage: &Stage, answer: &Secret) -> Result<(Vec<u8>, Stage), Error> {
        let Self { prover, credential, header, sent, ead, .. } = self;
        if answer.expose().len() != if prover.signs { SIGNATURE_LEN } else { SHARED_LEN } {
            return Err(CryptoError::Length.into());
        }
        let (proof, stage) = if prover.signs {
            (answer.clone(), stage.clone())
        } else {
            let stage = stage.mix(prover.salt(), answer)?;
            (prover.mac_or_signed_text(&stage, header, credential, ead)?, stage)
        };
        let proof = cbor::encode(|e| e.bytes(proof.expose()));
        let plaintext = [&prover.prefix[..], sent, &proof, ead].concat();
        let next = stage.advance(&plaintext, credential);
        Ok((plaintext, next))
    }
}

impl Prover {
    pub(super) fn responder(method: Method, suite: Suite, c_r: Id) -> Self {
        Self {
            suite,
            signs: method.responder_signs(),
            prefix: identifier::encode(c_r.as_bytes()),
            responder: true,
        }
    }

    pub(super) fn initiator(method: Method, suite: Suite) -> Self {
        Self { suite, signs: method.initiator_signs(), prefix: Vec::new(), responder: false }
    }

    pub(super) fn draft(
        self,
        stage: &Stage,
        identity: &Identity,
        peer_ephemeral: &PublicKey,
        transfer: Transfer,
        ead: &[EadItem],
    ) -> Result<Draft, Error> {
        let credential = identity.credential().clone();
        let (header, sent) = id_cred::encode(&credential, transfer);
        let ead = ead::encode(ead);
        let operation = if self.signs {
            let text = self.mac_or_signed_text(stage, &header, &credential, &ead)?;
            KeyOperation::Sign(text.expose().into())
        } else {
            KeyOperation::Agree(peer_ephemeral.clone())
        };
        Ok(Draft { operation, prover: self, credential, header, sent, ead })
    }

    /// Reads the peer's plaintext, whose prefix the caller has read already.
    pub(super) fn read(self, plaintext: Vec<u8>, understood: &[i64]) -> Result<Claim, Error> {
        let mut reader = Reader::new(&plaintext);
        reader.take(self.prefix.len())?;
        let (id_cred, header) = IdCred::read(&mut reader)?;
        let proof = reader.bytes()?;
        if proof.len() != if self.signs { SIGNATURE_LEN } else { self.suite.mac_len() } {
            return Err(Error::Malformed("the signature or MAC has the wrong length"));
        }
        let (proof, encoded_ead) = (proof.into(), reader.rest().to_vec());
        let ead = ead::parse(&encoded_ead, understood)?;
        Ok(Claim { id_cred, ead, prover: self, plaintext, header, proof, encoded_ead })
    }

    /// The MAC, or for a side that signs, the Sig_structure around it.
    fn mac_or_signed_text(
        &self,
        stage: &Stage,
        header: &[u8],
        credential: &Credential,
        ead: &[u8],
    ) -> Result<Secret, Error> {
        let transcript = cbor::encode(|e| e.bytes(&stage.transcript));
        let aad = [&transcript[..], &id_cred::cred_item(credential), ead].concat();
        let context = [&self.prefix[..], header, &aad].concat();
        let label = if self.responder { Label::Mac2 } else { Label::Mac3 } as u64;
        if !self.signs {
            return schedule::kdf(&stage.prk, label, &context, self.suite.mac_len());
        }
        let mac = schedule::kdf(&stage.prk, label, &context, HASH_LEN)?;
        let text = cbor::encode(|e| {
            e.array(4)?.str("Signature1")?.bytes(header)?.bytes(&aad)?.bytes(mac.expose())
        });
        Ok(text.into())
    }

    fn salt(&self) -> Label {
        if self.responder { Label::Salt3e2m } else { Label::Salt4e3m }
    }
}

impl Claim {
    /// The first candidate that made the proof, and the stage that follows. `ephemeral` is our key,
    /// which is needed only if the peer does not sign.
    pub(super) fn verify<'a>(
        &self,
        stage: &Stage,
        ephemeral: Option<&PrivateKey>,
        candidates: impl IntoIterator<Item = &'a Credential>,
    ) -> Result<(Credential, Stage), Error> {
        let mut failure = match self.id_cred {
            IdCred::Value(_) => Error::UntrustedCredential,
            IdCred::Kid(_) | IdCred::Thumbprint(_) => Error::UnknownCredential,
        };
        for candidate in candidates.into_iter().filter(|c| self.id_cred.may_name(c)) {
            if self.prover.suite.suits(candidate, self.prover.signs) {
                if let Some(stage) = self.check(stage, ephemeral, candidate)? {
                    return Ok((candidate.clone(), stage.advance(&self.plaintext, candidate)));
                }
                failure = Error::Authentication;
            } else if failure != Error::Authentication {
                failure = Error::UnsuitableCredential;
            }
        }
        Err(failure)
    }

    fn check(
        &self,
        stage: &Stage,
        ephemeral: Option<&PrivateKey>,
        candidate: &Credential,
    ) -> Result<Option<Stage>, Error> {
        let (prover, key) = (&self.prover, candidate.public_key());
        let stage = match (prover.signs, ephemeral) {
            (true, _) => stage.clone(),
            (false, Some(ephemeral)) => stage.mix(prover.salt(), &ephemeral.agree(key)?)?,
            (false, None) => return Err(Error::Misuse("the ephemeral key is gone")),
        };
        let input =
            prover.mac_or_signed_text(&stage, &self.header, candidate, &self.encoded_ead)?;
        let valid = match prover.signs {
            true => key.verify(input.expose(), self.proof.expose()).is_ok(),
            false => input == self.proof,
        };
        Ok(valid.then_some(stage))
    }
}
