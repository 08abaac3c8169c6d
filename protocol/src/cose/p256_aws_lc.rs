//! P-256 through AWS-LC. Its signatures are randomised by the library's own generator.

extern crate std;

use std::sync::OnceLock;

use aws_lc_rs::agreement::{self, ECDH_P256};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED, ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, UnparsedPublicKey,
};

use crate::Secret;

/// An uncompressed SEC 1 point that is known to be on the curve.
pub(super) type Point = [u8; 65];

pub(super) struct Private {
    d: Secret,
    point: Point,
    agreement: agreement::PrivateKey,
    /// Made on first use: it costs a multiplication, and ephemeral keys never sign.
    signing: OnceLock<Option<EcdsaKeyPair>>,
}

impl Private {
    pub(super) fn new(d: &[u8; 32]) -> Option<(Self, Point)> {
        let agreement = agreement::PrivateKey::from_private_key(&ECDH_P256, d).ok()?;
        let point = agreement.compute_public_key().ok()?.as_ref().try_into().ok()?;
        Some((Self { d: d.as_slice().into(), point, agreement, signing: OnceLock::new() }, point))
    }

    pub(super) fn sign(&self, message: &[u8]) -> Option<[u8; 64]> {
        let key = self.signing.get_or_init(|| {
            let alg = &ECDSA_P256_SHA256_FIXED_SIGNING;
            EcdsaKeyPair::from_private_key_and_public_key(alg, self.d.expose(), &self.point).ok()
        });
        key.as_ref()?.sign(&SystemRandom::new(), message).ok()?.as_ref().try_into().ok()
    }

    pub(super) fn agree(&self, peer: &Point) -> Option<Secret> {
        let peer = agreement::UnparsedPublicKey::new(&ECDH_P256, peer);
        agreement::agree(&self.agreement, peer, (), |shared| Ok(shared.into())).ok()
    }
}

/// AWS-LC's Rust interface cannot decompress a point, so the `p256` crate does it.
pub(super) fn parse(sec1: &[u8]) -> Option<Point> {
    let key = p256::ecdsa::VerifyingKey::from_sec1_bytes(sec1).ok()?;
    key.to_sec1_point(false).as_bytes().try_into().ok()
}

pub(super) fn verify(point: &Point, message: &[u8], signature: &[u8; 64]) -> bool {
    UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, point).verify(message, signature).is_ok()
}
