use alloc::vec::Vec;

use super::Id;
use crate::Secret;
use crate::cose::{AeadAlg, HkdfAlg};

/// The input from which a security context is derived (RFC 8613, section 3.2): what gets stored.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Material {
    pub master_secret: Secret,
    pub master_salt: Secret,
    pub sender_id: Id,
    pub recipient_id: Id,
    pub id_context: Option<Vec<u8>>,
    pub aead: AeadAlg,
    pub hkdf: HkdfAlg,
}

impl Material {
    /// Material with the defaults: no salt, no ID Context, AES-CCM-16-64-128 and HKDF SHA-256.
    pub fn new(master_secret: Secret, sender_id: Id, recipient_id: Id) -> Self {
        Self {
            master_secret,
            master_salt: Vec::new().into(),
            sender_id,
            recipient_id,
            id_context: None,
            aead: AeadAlg::DEFAULT,
            hkdf: HkdfAlg::default(),
        }
    }

    /// The same material as the peer holds it.
    #[must_use]
    pub fn mirrored(&self) -> Self {
        Self { sender_id: self.recipient_id, recipient_id: self.sender_id, ..self.clone() }
    }
}
