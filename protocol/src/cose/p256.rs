//! P-256 in pure Rust, for targets without `std`.

use p256::ecdsa::signature::{Signer, Verifier};
use p256::ecdsa::{Signature, SigningKey, VerifyingKey};

use crate::Secret;

/// An uncompressed SEC 1 point that is known to be on the curve.
pub(super) type Point = [u8; 65];

pub(super) struct Private(SigningKey);

impl Private {
    pub(super) fn new(d: &[u8; 32]) -> Option<(Self, Point)> {
        let key = SigningKey::from_slice(d).ok()?;
        let point = uncompressed(key.verifying_key())?;
        Some((Self(key), point))
    }

    pub(super) fn sign(&self, message: &[u8]) -> Option<[u8; 64]> {
        let signature: Signature = self.0.try_sign(message).ok()?;
        Some(signature.to_bytes().into())
    }

    pub(super) fn agree(&self, peer: &Point) -> Option<Secret> {
        let peer = VerifyingKey::from_sec1_bytes(peer).ok()?;
        let shared = p256::ecdh::diffie_hellman(self.0.as_nonzero_scalar(), peer.as_affine());
        Some(shared.raw_secret_bytes().as_slice().into())
    }
}

pub(super) fn parse(sec1: &[u8]) -> Option<Point> {
    uncompressed(&VerifyingKey::from_sec1_bytes(sec1).ok()?)
}

pub(super) fn verify(point: &Point, message: &[u8], signature: &[u8; 64]) -> bool {
    match (VerifyingKey::from_sec1_bytes(point), Signature::from_slice(signature)) {
        (Ok(key), Ok(signature)) => key.verify(message, &signature).is_ok(),
        _ => false,
    }
}

fn uncompressed(key: &VerifyingKey) -> Option<Point> {
    key.to_sec1_point(false).as_bytes().try_into().ok()
}
