//! Ed25519 signing through ed25519-dalek.

use ed25519_dalek::{Signer, SigningKey, VerifyingKey};

pub(super) struct Private(SigningKey);

impl Private {
    pub(super) fn new(seed: &[u8; 32]) -> Option<(Self, VerifyingKey)> {
        let key = SigningKey::from_bytes(seed);
        let public = key.verifying_key();
        Some((Self(key), public))
    }

    pub(super) fn sign(&self, message: &[u8]) -> Option<[u8; 64]> {
        Some(self.0.sign(message).to_bytes())
    }
}
