//! What stands for X25519 and Ed25519 in a build without them.

use super::{CryptoError, Curve};
use crate::Secret;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Public {}

impl Public {
    pub(super) fn new(_: Curve, _: [u8; 32]) -> Result<Self, CryptoError> {
        Err(CryptoError::WrongCurve)
    }

    pub(super) fn curve(&self) -> Curve {
        match *self {}
    }

    pub(super) fn x(&self) -> &[u8] {
        match *self {}
    }

    pub(super) fn montgomery(&self) -> [u8; 32] {
        match *self {}
    }

    pub(super) fn verify(&self, _: &[u8], _: &[u8; 64]) -> Result<bool, CryptoError> {
        match *self {}
    }
}

pub(super) enum Private {}

impl Private {
    pub(super) fn new(_: Curve, _: &[u8; 32]) -> Result<(Self, Public), CryptoError> {
        Err(CryptoError::WrongCurve)
    }

    pub(super) fn sign(&self, _: &[u8]) -> Result<[u8; 64], CryptoError> {
        match *self {}
    }

    pub(super) fn agree(&self, _: &Secret, _: &Public) -> Secret {
        match *self {}
    }
}
