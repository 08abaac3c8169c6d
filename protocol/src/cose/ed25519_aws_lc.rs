//! Ed25519 signing through AWS-LC, which takes half the time. The signatures are the same.

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use ed25519_dalek::VerifyingKey;

pub(super) struct Private(Ed25519KeyPair);

impl Private {
    pub(super) fn new(seed: &[u8; 32]) -> Option<(Self, VerifyingKey)> {
        let key = Ed25519KeyPair::from_seed_unchecked(seed).ok()?;
        let public = key.public_key().as_ref().try_into().ok()?;
        Some((Self(key), public))
    }

    pub(super) fn sign(&self, message: &[u8]) -> Option<[u8; 64]> {
        self.0.try_sign(message).ok()?.as_ref().try_into().ok()
    }
}
