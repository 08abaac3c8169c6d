//! Proofs that a member or the manager holds its private key (the profile, sections 6.1 to 6.4).

use alloc::vec::Vec;

use rand_core::CryptoRng;

use super::labels::groupcomm::{CNONCE, KDC_CRED, KDC_CRED_VERIFY, KDC_NONCE};
use crate::cose::{CryptoError, HkdfAlg, PrivateKey, PublicKey};
use crate::credential::{Credential, CredentialError, Identity};
use crate::group::Parameters;
use crate::wire::{DecodeError, Decoded, Entry, Map, Out};
use crate::{Secret, cbor};

const MAC_LEN: usize = 8;
const NONCE_LEN: usize = 8;

/// What evidence covers. The evidence is a MAC in a pairwise-only group, and a signature in any
/// other.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ProofInput(Vec<u8>);

impl ProofInput {
    /// For `client_cred_verify`. `scope` is that of the Join Request, as it was sent.
    pub fn client(scope: &[u8], challenge: &[u8], cnonce: &[u8]) -> Self {
        Self(cbor::encode(|e| e.bytes(scope)?.bytes(challenge)?.bytes(cnonce)))
    }

    /// For `kdc_cred_verify`.
    pub fn manager(cnonce: &[u8], kdc_nonce: &[u8]) -> Self {
        Self(cbor::encode(|e| e.bytes(cnonce)?.bytes(kdc_nonce)))
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn sign(&self, own: &PrivateKey) -> Result<Vec<u8>, ProofError> {
        Ok(own.sign(&self.0)?.into())
    }

    pub fn mac(&self, own: &PrivateKey, peer: &PublicKey) -> Result<Vec<u8>, ProofError> {
        self.mac_with(&own.agree(peer)?)
    }

    /// As [`Self::mac`], from the Diffie-Hellman secret of the two keys.
    pub fn mac_with(&self, shared: &Secret) -> Result<Vec<u8>, ProofError> {
        Ok(self.secret_mac(shared)?.expose().into())
    }

    /// Checks evidence of the kind that the group uses. `own` serves only for a MAC.
    pub fn check(
        &self,
        parameters: &Parameters,
        evidence: &[u8],
        prover: &PublicKey,
        own: &PrivateKey,
    ) -> Result<(), ProofError> {
        if parameters.group_mode.is_some() {
            return self.check_signature(evidence, prover);
        }
        self.check_mac(evidence, &own.agree(prover)?)
    }

    fn check_mac(&self, evidence: &[u8], shared: &Secret) -> Result<(), ProofError> {
        let matches = self.secret_mac(shared)? == Secret::from(evidence);
        matches.then_some(()).ok_or(ProofError::Mismatch)
    }

    fn check_signature(&self, evidence: &[u8], prover: &PublicKey) -> Result<(), ProofError> {
        prover.verify(&self.0, evidence).map_err(|error| match error {
            CryptoError::Signature => ProofError::Mismatch,
            other => other.into(),
        })
    }

    /// The profile fixes HKDF SHA-256 here, whichever HKDF the group uses.
    fn secret_mac(&self, shared: &Secret) -> Result<Secret, CryptoError> {
        HkdfAlg::Sha256.derive(&[], shared.expose(), &self.0, MAC_LEN)
    }
}

/// The manager's credential with its proof: a part of the Join Response, and the whole answer to
/// GET and FETCH `kdc-cred`.
///
/// A monitor of a pairwise-only group has no key with which to share a MAC, and the profile does
/// not provide for that. Its evidence is empty, and it trusts the channel to the manager.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ManagerProof {
    pub credential: Vec<u8>,
    pub nonce: Vec<u8>,
    pub evidence: Vec<u8>,
}

impl ManagerProof {
    /// `cnonce` is that of the member's latest Join Request, or of a verifier's FETCH. `member` is
    /// the member's key in the group, if it has one.
    pub fn new(
        manager: &Identity,
        parameters: &Parameters,
        cnonce: &[u8],
        member: Option<&PublicKey>,
        rng: &mut impl CryptoRng,
    ) -> Result<Self, ProofError> {
        let mut nonce = alloc::vec![0; NONCE_LEN];
        rng.fill_bytes(&mut nonce);
        let input = ProofInput::manager(cnonce, &nonce);
        let evidence = match (parameters.group_mode, member) {
            (Some(_), _) => input.sign(manager.key())?,
            (None, Some(member)) => input.mac(manager.key(), member)?,
            (None, None) => Vec::new(),
        };
        Ok(Self { credential: manager.credential().as_bytes().into(), nonce, evidence })
    }

    /// Gives the credential if the proof holds. `own` is the member's key, if it presented one.
    pub fn verify(
        &self,
        parameters: &Parameters,
        cnonce: &[u8],
        own: Option<&PrivateKey>,
    ) -> Result<Credential, ProofError> {
        self.check(parameters, cnonce, own.map(|own| |manager: &PublicKey| own.agree(manager)))
    }

    /// As [`Self::verify`], for a member whose key may be elsewhere. `shared` is the Diffie-Hellman
    /// secret of that key and the one in [`Self::credential`]. Only a pairwise-only group needs it.
    pub fn verify_with(
        &self,
        parameters: &Parameters,
        cnonce: &[u8],
        shared: Option<&Secret>,
    ) -> Result<Credential, ProofError> {
        self.check(parameters, cnonce, shared.map(|shared| |_: &PublicKey| Ok(shared.clone())))
    }

    fn check(
        &self,
        parameters: &Parameters,
        cnonce: &[u8],
        agree: Option<impl FnOnce(&PublicKey) -> Result<Secret, CryptoError>>,
    ) -> Result<Credential, ProofError> {
        let credential = Credential::parse(&self.credential)?;
        let (input, key) = (ProofInput::manager(cnonce, &self.nonce), credential.public_key());
        match (parameters.group_mode, agree) {
            (Some(mode), _) if mode.signature.curve() != key.curve() => {
                return Err(CryptoError::WrongCurve.into());
            }
            (Some(_), _) => input.check_signature(&self.evidence, key)?,
            (None, Some(agree)) => input.check_mac(&self.evidence, &agree(key)?)?,
            (None, None) => {}
        }
        Ok(credential)
    }

    pub fn encode(&self) -> Vec<u8> {
        Out::map(self.entries()).encode()
    }

    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        Self::read(&Map::payload(payload)?)
    }

    pub(super) fn entries(&self) -> [Entry<'_>; 3] {
        [
            (KDC_CRED, Some(Out::Bytes(&self.credential))),
            (KDC_NONCE, Some(Out::Bytes(&self.nonce))),
            (KDC_CRED_VERIFY, Some(Out::Bytes(&self.evidence))),
        ]
    }

    pub(super) fn read(map: &Map<'_>) -> Decoded<Self> {
        Ok(Self {
            credential: map.required(KDC_CRED)?.vec()?,
            nonce: map.required(KDC_NONCE)?.vec()?,
            evidence: map.required(KDC_CRED_VERIFY)?.vec()?,
        })
    }
}

/// FETCH `kdc-cred`, from a signature verifier (the profile, section 9.5.2).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ManagerProofRequest {
    pub cnonce: Vec<u8>,
}

impl ManagerProofRequest {
    pub fn encode(&self) -> Vec<u8> {
        Out::map([(CNONCE, Some(Out::Bytes(&self.cnonce)))]).encode()
    }

    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        Ok(Self { cnonce: Map::payload(payload)?.required(CNONCE)?.vec()? })
    }
}

/// Why a proof could not be made, or does not hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ProofError {
    #[error("the proof-of-possession evidence does not match")]
    Mismatch,
    #[error("the key cannot serve for this group's proof of possession: {0}")]
    Key(#[from] CryptoError),
    #[error(transparent)]
    Credential(#[from] CredentialError),
}
