//! P-256 in pure Rust, for targets without `std`.
//!
//! Each operation takes kilobytes of stack. Inlined, it would hold them while its caller does others.

use p256::ecdsa::signature::{Signer, Verifier};
use p256::ecdsa::{Signature, SigningKey, VerifyingKey};

use crate::Secret;

/// An uncompressed SEC 1 point that is known to be on the curve.
pub(super) type Point = [u8; 65];

pub(super) struct Private(SigningKey);

impl Private {
    #[inline(never)]
    pub(super) fn new(d: &[u8; 32]) -> Option<(Self, Point)> {
        let key = SigningKey::from_slice(d).ok()?;
        let point = uncompressed(key.verifying_key())?;
        Some((Self(key), point))
    }

    #[inline(never)]
    pub(super) fn sign(&self, message: &[u8]) -> Option<[u8; 64]> {
        let signature: Signature = self.0.try_sign(message).ok()?;
        Some(signature.to_bytes().into())
    }

    #[inline(never)]
    pub(super) fn agree(&self, peer: &Point) -> Option<Secret> {
        let peer = key_of(peer)?;
        let shared = p256::ecdh::diffie_hellman(self.0.as_nonzero_scalar(), peer.as_affine());
        Some(shared.raw_secret_bytes().as_slice().into())
    }
}

#[inline(never)]
pub(super) fn parse(sec1: &[u8]) -> Option<Point> {
    uncompressed(&key_of(sec1)?)
}

#[inline(never)]
pub(super) fn verify(point: &Point, message: &[u8], signature: &[u8; 64]) -> bool {
    match (key_of(point), Signature::from_slice(signature)) {
        (Some(key), Ok(signature)) => key.verify(message, &signature).is_ok(),
        _ => false,
    }
}

#[inline(never)]
fn key_of(sec1: &[u8]) -> Option<VerifyingKey> {
    VerifyingKey::from_sec1_bytes(sec1).ok()
}

fn uncompressed(key: &VerifyingKey) -> Option<Point> {
    key.to_sec1_point(false).as_bytes().try_into().ok()
}
