use alloc::vec::Vec;

use super::sealed::ContextId;
use super::{CONTENT_FORMAT, Error, Form, Replays, Sealed};
use crate::coap::{ContentFormat, Message, OptionNumber};
use crate::cose::{AeadAlg, CoseMessage, CryptoError, Headers, PrivateKey, PublicKey};
use crate::group::{KeyMaterial, Parameters, SenderId};
use crate::oscore::{PartialIv, Sequence};
use crate::{Secret, cbor};

const MAC_KEY_LEN: usize = 32;

/// One epoch of a group, from which OSCON's keys are derived.
#[derive(Clone, Copy, Debug)]
pub struct Context<'a> {
    pub parameters: &'a Parameters,
    pub material: &'a KeyMaterial,
}

/// The member that seals.
#[derive(Debug)]
pub struct Sender<'a> {
    pub id: &'a SenderId,
    /// The key of its credential in the group.
    pub key: &'a PrivateKey,
    /// Its lease must be durable (invariant 2). It may be cut from Group OSCORE's counter.
    pub sequence: &'a mut Sequence,
}

/// What is protected.
#[derive(Clone, PartialEq, Eq)]
pub struct Content {
    pub format: Option<ContentFormat>,
    pub payload: Vec<u8>,
}

impl Context<'_> {
    /// Makes an OSCON object.
    pub fn seal(
        &self,
        form: Form,
        sender: Sender<'_>,
        content: &Content,
    ) -> Result<Vec<u8>, Error> {
        let partial_iv = sender.sequence.take().map_err(|_| Error::NoSequenceNumber)?;
        let id = ContextId { gid: self.material.gid.clone(), sender_id: sender.id.clone() };
        let headers = Headers {
            content_type: content.format.map(|format| format.0),
            kid: Some(id.encode()),
            partial_iv: Some(partial_iv.as_bytes().into()),
            ..Headers::default()
        };
        let payload = &content.payload;
        let encrypt = |headers| {
            let [usual, long] = self.algorithms();
            let alg = if payload.len() <= u16::MAX.into() { usual } else { long };
            let (key, nonce) = self.key_and_nonce(&id, form, alg, partial_iv)?;
            CoseMessage::encrypt0(headers, alg, &key, &nonce, &[], payload)
        };
        let message = match form {
            Form::Mac => CoseMessage::mac0(headers, &self.mac_key(&id)?, &[], payload)?,
            Form::Signature => CoseMessage::sign1(headers, sender.key, &[], payload)?,
            Form::Encryption => encrypt(headers)?,
            Form::SignedEncryption => encrypt(headers)?.countersigned(sender.key)?,
        };
        Ok(message.encode())
    }

    /// Replaces the payload and Content-Format of a CoAP message. Nothing else of it is protected.
    pub fn protect(
        &self,
        form: Form,
        sender: Sender<'_>,
        mut message: Message,
    ) -> Result<Message, Error> {
        let format = message.content_format();
        let content = Content { format, payload: core::mem::take(&mut message.payload) };
        Ok(message.with_body(CONTENT_FORMAT, self.seal(form, sender, &content)?))
    }

    /// Checks an object, and only then records it in `replays`. `sender` is the key of the member
    /// that [`Sealed::sender_id`] names.
    pub fn open(
        &self,
        sealed: &Sealed,
        sender: &PublicKey,
        replays: &mut Replays,
    ) -> Result<Content, Error> {
        let Sealed { message, context_id: id, partial_iv } = sealed;
        if id.gid != self.material.gid {
            return Err(Error::OtherContext);
        }
        let form = sealed.form();
        let decrypt = || -> Result<Vec<u8>, Error> {
            let named = |alg: &AeadAlg| message.protected().alg == Some(alg.id());
            let alg = self.algorithms().into_iter().find(named).ok_or(Error::Algorithm)?;
            let (key, nonce) = self.key_and_nonce(id, form, alg, *partial_iv)?;
            let mut plaintext = message.decrypt(alg, &key, &nonce, &[])?;
            Ok(core::mem::take(&mut plaintext))
        };
        let payload = match form {
            Form::Mac => message.verify_mac(&self.mac_key(id)?, &[])?.into(),
            Form::Signature => message.verify_signature(sender, &[])?.into(),
            Form::Encryption => decrypt()?,
            Form::SignedEncryption => {
                message.verify_countersignature(sender)?;
                decrypt()?
            }
        };
        replays.admit(sealed)?;
        Ok(Content { format: message.protected().content_type.map(ContentFormat), payload })
    }

    /// The group's algorithm, and the one for payloads past the 64 KiB that AES-CCM-16 can hold.
    fn algorithms(&self) -> [AeadAlg; 2] {
        let Parameters { group_mode, pairwise_mode, .. } = self.parameters;
        let usual = group_mode.map(|mode| mode.encryption).or(pairwise_mode.map(|mode| mode.aead));
        let usual = usual.unwrap_or(AeadAlg::DEFAULT);
        let long = match usual {
            AeadAlg::AesCcm16_64_128 => AeadAlg::AesCcm64_64_128,
            AeadAlg::AesCcm16_64_256 => AeadAlg::AesCcm64_64_256,
            AeadAlg::AesCcm16_128_128 => AeadAlg::AesCcm64_128_128,
            AeadAlg::AesCcm16_128_256 => AeadAlg::AesCcm64_128_256,
            other => other,
        };
        [usual, long]
    }

    fn mac_key(&self, id: &ContextId) -> Result<Secret, CryptoError> {
        self.derive(id, CoseMessage::MAC_ALG, "Key", MAC_KEY_LEN)
    }

    /// The two encrypted forms have keys of their own, so that a countersignature cannot be
    /// stripped. The nonce is that of RFC 9052, section 3.1.
    fn key_and_nonce(
        &self,
        id: &ContextId,
        form: Form,
        alg: AeadAlg,
        partial_iv: PartialIv,
    ) -> Result<(Secret, Vec<u8>), CryptoError> {
        let purpose = if form.is_signed() { "SignedKey" } else { "Key" };
        let mut nonce = self.derive(id, alg.id(), "IV", alg.nonce_len())?.expose().to_vec();
        for (byte, count) in nonce.iter_mut().rev().zip(partial_iv.as_bytes().iter().rev()) {
            *byte ^= count;
        }
        Ok((self.derive(id, alg.id(), purpose, alg.key_len())?, nonce))
    }

    /// Every `info` of Group OSCORE begins with a byte string and this one with text, so the two
    /// share no key.
    fn derive(
        &self,
        id: &ContextId,
        alg: i64,
        purpose: &str,
        len: usize,
    ) -> Result<Secret, CryptoError> {
        let info = cbor::encode(|e| {
            e.array(5)?.str("OSCON")?.bytes(&id.encode())?.i64(alg)?.str(purpose)?.u64(len as u64)
        });
        let KeyMaterial { master_salt, master_secret, .. } = self.material;
        self.parameters.hkdf.derive(master_salt, master_secret.expose(), &info, len)
    }
}

impl Content {
    /// Puts the content back into the CoAP message that carried it.
    pub fn restore(self, mut protected: Message) -> Message {
        protected.options.remove(OptionNumber::CONTENT_FORMAT);
        match self.format {
            Some(format) => protected.with_body(format, self.payload),
            None => Message { payload: self.payload, ..protected },
        }
    }
}

/// Shows only the length of the payload, which may be confidential.
impl core::fmt::Debug for Content {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        write!(f, "Content({:?}, {} bytes)", self.format, self.payload.len())
    }
}
