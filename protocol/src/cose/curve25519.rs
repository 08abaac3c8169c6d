//! X25519 and Ed25519, whose keys agree with each other.

use sha2::{Digest, Sha512};
use zeroize::{Zeroize, Zeroizing};

use super::{CryptoError, Curve, ed25519};
use crate::Secret;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Public {
    X25519(x25519_dalek::PublicKey),
    Ed25519(ed25519_dalek::VerifyingKey),
}

impl Public {
    pub(super) fn new(curve: Curve, x: [u8; 32]) -> Result<Self, CryptoError> {
        match curve {
            Curve::P256 => Err(CryptoError::WrongCurve),
            Curve::X25519 if has_small_order(x) => Err(CryptoError::WeakKey),
            Curve::X25519 => Ok(Self::X25519(x.into())),
            Curve::Ed25519 => match ed25519_dalek::VerifyingKey::from_bytes(&x) {
                Ok(key) if key.is_weak() => Err(CryptoError::WeakKey),
                Ok(key) => Ok(Self::Ed25519(key)),
                Err(_) => Err(CryptoError::OffCurve),
            },
        }
    }

    pub(super) fn curve(&self) -> Curve {
        match self {
            Self::X25519(_) => Curve::X25519,
            Self::Ed25519(_) => Curve::Ed25519,
        }
    }

    pub(super) fn x(&self) -> &[u8] {
        match self {
            Self::X25519(key) => key.as_bytes(),
            Self::Ed25519(key) => key.as_bytes(),
        }
    }

    pub(super) fn montgomery(&self) -> [u8; 32] {
        match self {
            Self::X25519(key) => key.to_bytes(),
            Self::Ed25519(key) => key.to_montgomery().to_bytes(),
        }
    }

    pub(super) fn verify(&self, message: &[u8], signature: &[u8; 64]) -> Result<bool, CryptoError> {
        match self {
            Self::X25519(_) => Err(CryptoError::WrongCurve),
            Self::Ed25519(key) => Ok(key.verify_strict(message, &signature.into()).is_ok()),
        }
    }
}

/// Multiplying by the cofactor sends exactly the points of small order to zero.
fn has_small_order(u: [u8; 32]) -> bool {
    let eight = [true, false, false, false].into_iter();
    curve25519_dalek::MontgomeryPoint(u).mul_bits_be(eight).to_bytes() == [0; 32]
}

/// For X25519 there is nothing but the key's bytes.
pub(super) struct Private(Option<ed25519::Private>);

impl Private {
    pub(super) fn new(curve: Curve, d: &[u8; 32]) -> Result<(Self, Public), CryptoError> {
        if curve == Curve::X25519 {
            let key = x25519_dalek::StaticSecret::from(*d);
            return Ok((Self(None), Public::X25519((&key).into())));
        }
        let (key, public) = ed25519::Private::new(d).ok_or(CryptoError::PrivateKey)?;
        Ok((Self(Some(key)), Public::Ed25519(public)))
    }

    pub(super) fn sign(&self, message: &[u8]) -> Result<[u8; 64], CryptoError> {
        let key = self.0.as_ref().ok_or(CryptoError::WrongCurve)?;
        key.sign(message).ok_or(CryptoError::PrivateKey)
    }

    /// `d` is what this key was made from. Of an Ed25519 seed, the first half of its hash is the
    /// scalar (RFC 8032, section 5.1.5), which X25519 prunes in the same way.
    pub(super) fn agree(&self, d: &Secret, peer: &Public) -> Secret {
        let mut scalar = Zeroizing::new([0; 32]);
        if self.0.is_some() {
            let mut hash = Sha512::digest(d.expose());
            scalar.copy_from_slice(&hash[..32]);
            hash.as_mut_slice().zeroize();
        } else {
            scalar.copy_from_slice(d.expose());
        }
        Zeroizing::new(x25519_dalek::x25519(*scalar, peer.montgomery())).as_slice().into()
    }
}
