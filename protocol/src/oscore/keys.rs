//! The derived half of a security context, and the COSE object (RFC 8613, section 5).

use alloc::boxed::Box;
use alloc::vec::Vec;

use super::{Binding, Derivation, Error, Id, Material, Nonce, PartialIv};
use crate::cose::{AeadAlg, AeadKey};
use crate::{Secret, cbor};

/// What an OSCORE option can carry beside the longest Partial IV, kid and KUDOS fields.
const MAX_ID_CONTEXT_LEN: usize = 223;

/// The parts of a context that never change.
#[derive(Debug)]
pub(super) struct Keys {
    /// Sender Key, Recipient Key and Common IV. Key schedules are expanded for each message:
    /// keeping two would make a context ten times as large.
    derived: Secret,
    aead: AeadAlg,
    pub(super) sender_id: Id,
    pub(super) recipient_id: Id,
    pub(super) id_context: Option<Box<[u8]>>,
}

impl Keys {
    pub(super) fn derive(material: &Material) -> Result<Self, Error> {
        let &Material { sender_id, recipient_id, aead, hkdf, .. } = material;
        let (secret, salt) = (material.master_secret.expose(), material.master_salt.expose());
        let id_context = material.id_context.as_deref();
        let (sender, recipient) = (sender_id.as_bytes(), recipient_id.as_bytes());
        if secret.is_empty() {
            return Err(Error::Material("the Master Secret is empty"));
        }
        // Invariant 2: both directions would share a key and their nonces.
        if sender == recipient {
            return Err(Error::Material("the Sender ID equals the Recipient ID"));
        }
        if sender.len().max(recipient.len()) > Nonce::max_id_len(aead) {
            return Err(Error::Material("an ID is too long for the algorithm's nonce"));
        }
        if id_context.is_some_and(|context| context.len() > MAX_ID_CONTEXT_LEN) {
            return Err(Error::Material("the ID Context is longer than 223 bytes"));
        }

        let from = Derivation::new(hkdf, salt, secret, id_context);
        let mut derived = Vec::with_capacity(2 * aead.key_len() + aead.nonce_len());
        for part in [from.key(sender, aead), from.key(recipient, aead), from.common_iv(aead)] {
            derived.extend(part.map_err(|_| Error::Material("the HKDF failed"))?.expose());
        }
        let id_context = id_context.map(Box::from);
        Ok(Self { derived: derived.into(), aead, sender_id, recipient_id, id_context })
    }

    /// Encrypts a message of the exchange `request`: with `own` Partial IV, or else with the
    /// request's nonce.
    pub(super) fn seal(
        &self,
        request: Binding,
        own: Option<PartialIv>,
        mut plaintext: Vec<u8>,
    ) -> Result<Vec<u8>, Error> {
        let nonce = self.nonce(self.sender_id, own, request).ok_or(Error::UnknownContext)?;
        AeadKey::new(self.aead, self.part(0))
            .and_then(|key| key.seal(&nonce, &self.aad(request), &mut plaintext))
            .map_err(|_| Error::TooLong)?;
        Ok(plaintext)
    }

    /// The inverse of the peer's [`Self::seal`].
    pub(super) fn open(
        &self,
        request: Binding,
        own: Option<PartialIv>,
        ciphertext: &[u8],
    ) -> Result<Secret, Error> {
        let nonce = self.nonce(self.recipient_id, own, request).ok_or(Error::UnknownContext)?;
        let mut buffer = ciphertext.to_vec();
        AeadKey::new(self.aead, self.part(1))
            .and_then(|key| key.open(&nonce, &self.aad(request), &mut buffer))
            .map_err(|_| Error::Decryption)?;
        Ok(buffer.into())
    }

    /// Tells these keys from others.
    pub(super) fn common_iv(&self) -> &[u8] {
        &self.derived.expose()[2 * self.aead.key_len()..]
    }

    fn part(&self, index: usize) -> &[u8] {
        &self.derived.expose()[index * self.aead.key_len()..][..self.aead.key_len()]
    }

    fn nonce(&self, sender: Id, own: Option<PartialIv>, request: Binding) -> Option<Nonce> {
        let (id, partial_iv) = own.map_or((request.kid, request.partial_iv), |own| (sender, own));
        Nonce::new(self.aead, self.common_iv(), id.as_bytes(), partial_iv)
    }

    /// Section 5.4. No option is class I.
    fn aad(&self, request: Binding) -> Vec<u8> {
        let external = cbor::encode(|e| {
            e.array(5)?.u8(1)?.array(1)?.i64(self.aead.id())?;
            e.bytes(request.kid.as_bytes())?.bytes(request.partial_iv.as_bytes())?.bytes(&[])
        });
        cbor::encode(|e| e.array(3)?.str("Encrypt0")?.bytes(&[])?.bytes(&external))
    }
}
