//! The COSE messages whose key the recipient already knows (RFC 9052), and the abbreviated
//! countersignature (RFC 9338). Access tokens, wrapped keys and OSCON are all made of these.

use alloc::vec::Vec;

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use zeroize::Zeroizing;

use super::headers::{COUNTERSIGNATURE, KNOWN};
use super::{AeadAlg, AeadKey, CryptoError, Headers, PrivateKey, PublicKey};
use crate::wire::{DecodeError, Fault, Item, Out};
use crate::{Secret, cbor};

const MAC_LEN: usize = 8;
/// RFC 8392, section 6.
const CWT_TAG: u64 = 61;

/// A COSE_Encrypt0, COSE_Mac0 or COSE_Sign1. Its payload comes out only through a check, and the
/// key decides the algorithm: a message whose `alg` is another fails that check.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CoseMessage {
    kind: CoseKind,
    /// The bytes that the protection covers.
    serialized: Vec<u8>,
    protected: Headers,
    unprotected: Headers,
    /// The payload, or the ciphertext.
    content: Vec<u8>,
    /// The MAC or the signature.
    proof: Option<Vec<u8>>,
    countersignature: Option<Vec<u8>>,
}

/// The structure of a message. The discriminant is its CBOR tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CoseKind {
    Encrypt0 = 16,
    Mac0 = 17,
    Sign1 = 18,
}

impl CoseMessage {
    /// HMAC 256/64, the algorithm of [`Self::mac0`].
    pub const MAC_ALG: i64 = 4;

    /// Like the other constructors, this adds `alg` to the `protected` headers. `aad` is COSE's
    /// external data.
    pub fn encrypt0(
        protected: Headers,
        alg: AeadAlg,
        key: &Secret,
        nonce: &[u8],
        aad: &[u8],
        plaintext: &[u8],
    ) -> Result<Self, CryptoError> {
        let mut message = Self::new(CoseKind::Encrypt0, alg.id(), protected, Vec::new());
        // With room for the tag, so that no copy of the plaintext is left behind (invariant 7).
        let mut buffer = Zeroizing::new(Vec::with_capacity(plaintext.len() + alg.tag_len()));
        buffer.extend_from_slice(plaintext);
        AeadKey::new(alg, key.expose())?.seal(nonce, &message.enc_structure(aad), &mut buffer)?;
        message.content = core::mem::take(&mut buffer);
        Ok(message)
    }

    pub fn mac0(
        protected: Headers,
        key: &Secret,
        aad: &[u8],
        payload: &[u8],
    ) -> Result<Self, CryptoError> {
        let mut message = Self::new(CoseKind::Mac0, Self::MAC_ALG, protected, payload.into());
        let mac = message.hmac(key, aad)?.finalize().into_bytes();
        message.proof = Some(mac.into_iter().take(MAC_LEN).collect());
        Ok(message)
    }

    pub fn sign1(
        protected: Headers,
        key: &PrivateKey,
        aad: &[u8],
        payload: &[u8],
    ) -> Result<Self, CryptoError> {
        let alg = key.curve().sign_alg().ok_or(CryptoError::WrongCurve)?;
        let mut message = Self::new(CoseKind::Sign1, alg.id(), protected, payload.into());
        message.proof = Some(key.sign(&message.structure("Signature1", aad))?.into());
        Ok(message)
    }

    /// Signs the protected headers and the ciphertext of a COSE_Encrypt0.
    pub(crate) fn countersigned(mut self, key: &PrivateKey) -> Result<Self, CryptoError> {
        self.countersignature = Some(key.sign(&self.countersign_structure())?.into());
        Ok(self)
    }

    /// The COSE_Encrypt0 of which only the ciphertext travelled, because it has no header but `alg`.
    pub(crate) fn from_ciphertext(alg: AeadAlg, ciphertext: &[u8]) -> Self {
        Self::new(CoseKind::Encrypt0, alg.id(), Headers::default(), ciphertext.into())
    }

    pub(crate) fn into_ciphertext(self) -> Vec<u8> {
        self.content
    }

    pub fn kind(&self) -> CoseKind {
        self.kind
    }

    /// Not to be trusted before the message is checked.
    pub fn protected(&self) -> &Headers {
        &self.protected
    }

    pub fn unprotected(&self) -> &Headers {
        &self.unprotected
    }

    pub(crate) fn is_countersigned(&self) -> bool {
        self.countersignature.is_some()
    }

    pub fn decrypt(
        &self,
        alg: AeadAlg,
        key: &Secret,
        nonce: &[u8],
        aad: &[u8],
    ) -> Result<Zeroizing<Vec<u8>>, CryptoError> {
        if !self.is(CoseKind::Encrypt0, alg.id()) {
            return Err(CryptoError::Tag);
        }
        let mut buffer = Zeroizing::new(self.content.clone());
        AeadKey::new(alg, key.expose())?.open(nonce, &self.enc_structure(aad), &mut buffer)?;
        Ok(buffer)
    }

    /// Gives the payload of a COSE_Mac0.
    pub fn verify_mac(&self, key: &Secret, aad: &[u8]) -> Result<&[u8], CryptoError> {
        let mac = self.proof.as_deref().filter(|mac| mac.len() == MAC_LEN);
        let mac = mac.filter(|_| self.is(CoseKind::Mac0, Self::MAC_ALG)).ok_or(CryptoError::Tag)?;
        self.hmac(key, aad)?.verify_truncated_left(mac).map_err(|_| CryptoError::Tag)?;
        Ok(&self.content)
    }

    /// Gives the payload of a COSE_Sign1.
    pub fn verify_signature(&self, key: &PublicKey, aad: &[u8]) -> Result<&[u8], CryptoError> {
        let alg = key.curve().sign_alg().ok_or(CryptoError::WrongCurve)?;
        let signature = self.proof.as_deref().filter(|_| self.is(CoseKind::Sign1, alg.id()));
        key.verify(&self.structure("Signature1", aad), signature.ok_or(CryptoError::Signature)?)?;
        Ok(&self.content)
    }

    pub(crate) fn verify_countersignature(&self, key: &PublicKey) -> Result<(), CryptoError> {
        let signature = self.countersignature.as_deref().ok_or(CryptoError::Signature)?;
        key.verify(&self.countersign_structure(), signature)
    }

    /// The tagged form.
    pub fn encode(&self) -> Vec<u8> {
        let countersignature = (COUNTERSIGNATURE, self.countersignature.as_deref().map(Out::Bytes));
        let unprotected =
            Out::map(self.unprotected.entries().into_iter().chain([countersignature]));
        let fields = [Out::Bytes(&self.serialized), unprotected, Out::Bytes(&self.content)];
        let fields = Out::array(fields.into_iter().chain(self.proof.as_deref().map(Out::Bytes)));
        Out::Tagged(self.kind as u64, fields.into()).encode()
    }

    /// Reads a tagged message, also within a CWT tag. One without a tag is read as `untagged`, or
    /// refused if that is `None`.
    pub fn decode(bytes: &[u8], untagged: Option<CoseKind>) -> Result<Self, DecodeError> {
        let (tag, item) = match Item::new("COSE message", bytes)?.untag() {
            (Some(CWT_TAG), item) => item.untag(),
            other => other,
        };
        let kinds = [CoseKind::Encrypt0, CoseKind::Mac0, CoseKind::Sign1];
        let kind = tag.map_or(untagged, |tag| kinds.into_iter().find(|kind| *kind as u64 == tag));
        let kind = kind.ok_or(item.expected("tagged as COSE_Encrypt0, COSE_Mac0 or COSE_Sign1"))?;
        let ([protected, unprotected, content], proof) = if kind == CoseKind::Encrypt0 {
            (item.tuple("[protected, unprotected, ciphertext]")?, None)
        } else {
            let [fields @ .., proof] =
                item.tuple::<4>("[protected, unprotected, payload, proof]")?;
            (fields, Some(proof.vec()?))
        };
        let (serialized, unprotected) = (protected.vec()?, unprotected.map(KNOWN)?);
        let countersignature = unprotected.optional(COUNTERSIGNATURE, Item::vec)?;
        if countersignature.is_some() && kind != CoseKind::Encrypt0 {
            return Err(DecodeError { field: COUNTERSIGNATURE.1, fault: Fault::Unsupported });
        }
        Ok(Self {
            kind,
            protected: Headers::deserialize(&serialized)?,
            serialized,
            unprotected: Headers::read(&unprotected)?,
            content: content.vec()?,
            proof,
            countersignature,
        })
    }

    fn new(kind: CoseKind, alg: i64, protected: Headers, content: Vec<u8>) -> Self {
        let protected = Headers { alg: Some(alg), ..protected };
        Self {
            kind,
            serialized: protected.serialize(),
            protected,
            unprotected: Headers::default(),
            content,
            proof: None,
            countersignature: None,
        }
    }

    fn is(&self, kind: CoseKind, alg: i64) -> bool {
        self.kind == kind && self.protected.alg.or(self.unprotected.alg).is_none_or(|id| id == alg)
    }

    /// RFC 9052, section 5.3.
    fn enc_structure(&self, aad: &[u8]) -> Vec<u8> {
        cbor::encode(|e| e.array(3)?.str("Encrypt0")?.bytes(&self.serialized)?.bytes(aad))
    }

    /// What a signature or a MAC covers (sections 4.4 and 6.3).
    fn structure(&self, context: &str, aad: &[u8]) -> Vec<u8> {
        cbor::encode(|e| {
            e.array(4)?.str(context)?.bytes(&self.serialized)?.bytes(aad)?.bytes(&self.content)
        })
    }

    /// RFC 9338, section 3.3, for a target that has no fields after its content.
    fn countersign_structure(&self) -> Vec<u8> {
        cbor::encode(|e| {
            e.array(4)?.str("CounterSignature0")?.bytes(&self.serialized)?;
            e.bytes(&[])?.bytes(&self.content)
        })
    }

    fn hmac(&self, key: &Secret, aad: &[u8]) -> Result<Hmac<Sha256>, CryptoError> {
        let data = self.structure("MAC0", aad);
        let hmac = Hmac::new_from_slice(key.expose()).map_err(|_| CryptoError::Length)?;
        Ok(Mac::chain_update(hmac, data))
    }
}
