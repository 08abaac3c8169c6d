//! The COSE object of one message: its additional data, nonce and countersignature (sections 3
//! and 4).

use alloc::vec::Vec;

use super::header::RequestId;
use super::{Gid, Mode, Parameters, Refusal, SenderId};
use crate::Secret;
use crate::cbor::{self, Encoder, Written};
use crate::coap::{Message, OptionNumber};
use crate::cose::{AeadAlg, AeadKey, CryptoError, KeyOperation, SIGNATURE_LEN};
use crate::credential::Credential;
use crate::oscore::{Nonce, PartialIv};

/// Room for the CBOR around the byte strings of any structure here, and for its short fields.
const FRAMING: usize = 64;

/// What every message of a group is bound to, in every epoch.
#[derive(Clone, Debug)]
pub(super) struct Common {
    pub(super) parameters: Parameters,
    pub(super) manager: Credential,
}

/// Everything but the keys that goes into protecting or verifying one message.
pub(super) struct Object<'a> {
    pub(super) common: &'a Common,
    /// The outer message, with its OSCORE option.
    pub(super) outer: &'a Message,
    pub(super) request: &'a RequestId,
    /// The Gid of the keys in use, which for a response may be newer than the request's.
    pub(super) gid: &'a Gid,
    pub(super) sender: &'a SenderId,
    pub(super) credential: &'a Credential,
    /// `None` in a response that uses the request's nonce.
    pub(super) partial_iv: Option<PartialIv>,
}

impl<'a> Object<'a> {
    /// The external_aad (section 3.4). No option is class I.
    pub(super) fn external_aad(&self) -> Vec<u8> {
        let parameters = &self.common.parameters;
        let algorithms = [
            parameters.aead(Mode::Pairwise).map(AeadAlg::id),
            parameters.aead(Mode::Group).map(AeadAlg::id),
            parameters.group_mode.map(|mode| mode.signature.id()),
            parameters.key_agreement_id(),
        ];
        let fields = [
            self.request.sender.as_bytes(),
            self.request.partial_iv.as_bytes(),
            &[],
            self.request.gid.as_bytes(),
            self.outer.options.get(OptionNumber::OSCORE).unwrap_or_default(),
            self.credential.end_entity(),
            self.common.manager.end_entity(),
        ];
        array_ending_in(&fields, |e| {
            e.array(9)?.u8(1)?.array(algorithms.len() as u64)?;
            algorithms.iter().try_fold(e, |e, alg| match alg {
                Some(id) => e.i64(*id),
                None => e.null(),
            })
        })
    }

    pub(super) fn encrypt(
        &self,
        (alg, key): (AeadAlg, &AeadKey),
        common_iv: &Secret,
        aad: &[u8],
        buffer: &mut Vec<u8>,
    ) -> Result<(), CryptoError> {
        key.seal(&self.nonce(alg, common_iv)?, &enc_structure(aad), buffer)
    }

    pub(super) fn decrypt(
        &self,
        (alg, key): (AeadAlg, &AeadKey),
        common_iv: &Secret,
        aad: &[u8],
        ciphertext: &[u8],
    ) -> Result<Secret, CryptoError> {
        let mut buffer = ciphertext.to_vec();
        key.open(&self.nonce(alg, common_iv)?, &enc_structure(aad), &mut buffer)?;
        Ok(buffer.into())
    }

    /// What is to be signed, and the keystream that will hide the signature.
    pub(super) fn signing(
        &self,
        hiding_key: &Secret,
        aad: &[u8],
        ciphertext: &[u8],
    ) -> Result<(KeyOperation, Secret), CryptoError> {
        Ok((
            KeyOperation::Sign(countersign_structure(aad, ciphertext)),
            self.keystream(hiding_key)?,
        ))
    }

    /// Verifies the countersignature, and returns the ciphertext before it.
    pub(super) fn verify(&self, hiding_key: &Secret, aad: &[u8]) -> Result<&'a [u8], Refusal> {
        let (ciphertext, hidden) =
            self.outer.payload.split_last_chunk().ok_or(Refusal::Truncated)?;
        let mut signature: [u8; SIGNATURE_LEN] = *hidden;
        let stream = self.keystream(hiding_key)?;
        signature.iter_mut().zip(stream.expose()).for_each(|(byte, mask)| *byte ^= mask);
        self.credential.public_key().verify(&countersign_structure(aad, ciphertext), &signature)?;
        Ok(ciphertext)
    }

    /// Section 4.2.
    fn keystream(&self, hiding_key: &Secret) -> Result<Secret, CryptoError> {
        let (id, partial_iv) = self.nonce_source();
        let info = cbor::encode(|e| {
            e.array(4)?.bytes(id.as_bytes())?.bytes(self.gid.as_bytes())?;
            e.bool(self.outer.code.is_request())?.u64(SIGNATURE_LEN as u64)
        });
        let hkdf = self.common.parameters.hkdf;
        hkdf.derive(partial_iv.as_bytes(), hiding_key.expose(), &info, SIGNATURE_LEN)
    }

    fn nonce(&self, alg: AeadAlg, common_iv: &Secret) -> Result<Nonce, CryptoError> {
        let (id, partial_iv) = self.nonce_source();
        Nonce::new(alg, common_iv.expose(), id.as_bytes(), partial_iv).ok_or(CryptoError::Length)
    }

    /// The Partial IV in use, and who generated it.
    fn nonce_source(&self) -> (&SenderId, PartialIv) {
        match self.partial_iv {
            Some(own) => (self.sender, own),
            None => (&self.request.sender, self.request.partial_iv),
        }
    }
}

/// The algorithm of a received message, once its payload is seen to be long enough for a code, a
/// tag and, in group mode, a signature.
pub(super) fn algorithm_of(
    outer: &Message,
    mode: Mode,
    parameters: &Parameters,
) -> Result<AeadAlg, Refusal> {
    let alg = parameters.aead(mode).ok_or(Refusal::ModeUnavailable(mode))?;
    let signature = if mode == Mode::Group { SIGNATURE_LEN } else { 0 };
    if outer.payload.len() <= alg.tag_len() + signature { Err(Refusal::Truncated) } else { Ok(alg) }
}

fn enc_structure(aad: &[u8]) -> Vec<u8> {
    array_ending_in(&[&[], aad], |e| e.array(3)?.str("Encrypt0"))
}

/// RFC 9338, section 3.3, which can be read as leaving out `sign_protected`. It is present and
/// empty here, because aiocoap verifies no other form.
fn countersign_structure(aad: &[u8], ciphertext: &[u8]) -> Vec<u8> {
    array_ending_in(&[&[], &[], aad, ciphertext], |e| e.array(5)?.str("CounterSignature0"))
}

/// Encodes `head` and then byte strings, in one allocation.
fn array_ending_in(strings: &[&[u8]], head: impl FnOnce(&mut Encoder) -> Written<'_>) -> Vec<u8> {
    let len = FRAMING + strings.iter().map(|string| string.len()).sum::<usize>();
    cbor::encode_within(len, |e| strings.iter().try_fold(head(e)?, |e, string| e.bytes(string)))
}
