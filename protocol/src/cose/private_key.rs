use alloc::vec::Vec;
use core::fmt;

use rand_core::CryptoRng;

use super::key::Public;
use super::{CryptoError, Curve, PublicKey, SIGNATURE_LEN, curve25519, p256};
use crate::Secret;
use crate::collections::Shared;

/// A private key. It is wiped when its last clone is dropped.
#[derive(Clone)]
pub struct PrivateKey(Shared<Pair>);

struct Pair {
    bytes: Secret,
    private: Private,
    public: PublicKey,
}

enum Private {
    P256(p256::Private),
    Curve25519(curve25519::Private),
    External,
}

/// What is asked of a private key that may be [elsewhere](PrivateKey::external).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyOperation {
    /// Sign this message, which is not yet hashed. The answer has [`SIGNATURE_LEN`] bytes.
    Sign(Vec<u8>),
    /// Diffie-Hellman with this key. The answer has 32 bytes.
    Agree(PublicKey),
}

impl PrivateKey {
    /// # Panics
    ///
    /// If the curve is not [available](Curve::is_available).
    pub fn generate(curve: Curve, rng: &mut impl CryptoRng) -> Self {
        assert!(curve.is_available(), "the build leaves this curve out");
        loop {
            // One P-256 draw in 2^32 is not below the group's order.
            if let Ok(key) = Self::from_bytes(curve, Secret::random(32, rng).expose()) {
                return key;
            }
        }
    }

    /// A key from the `d` parameter of a COSE key.
    pub fn from_bytes(curve: Curve, bytes: &[u8]) -> Result<Self, CryptoError> {
        let d: &[u8; 32] = bytes.try_into().map_err(|_| CryptoError::Length)?;
        let (private, public) = match curve {
            _ if !curve.is_available() => return Err(CryptoError::WrongCurve),
            Curve::P256 => {
                let (key, point) = p256::Private::new(d).ok_or(CryptoError::PrivateKey)?;
                (Private::P256(key), Public::P256(point))
            }
            Curve::X25519 | Curve::Ed25519 => {
                let (key, public) = curve25519::Private::new(curve, d)?;
                (Private::Curve25519(key), Public::Curve25519(public))
            }
        };
        Ok(Self(Shared::new(Pair { bytes: bytes.into(), private, public: PublicKey(public) })))
    }

    /// Stands for a key that is elsewhere, as in a secure element. Using it here gives
    /// [`CryptoError::PrivateKey`]: the `draft` methods of EDHOC and of a group give the
    /// [`KeyOperation`] to pass on.
    pub fn external(public: PublicKey) -> Self {
        Self(Shared::new(Pair { bytes: Vec::new().into(), private: Private::External, public }))
    }

    pub fn is_external(&self) -> bool {
        matches!(self.0.private, Private::External)
    }

    /// The `d` parameter of the COSE key. It is empty for an external key.
    pub fn secret(&self) -> &Secret {
        &self.0.bytes
    }

    pub fn public_key(&self) -> &PublicKey {
        &self.0.public
    }

    pub fn curve(&self) -> Curve {
        self.0.public.curve()
    }

    pub fn sign(&self, message: &[u8]) -> Result<[u8; SIGNATURE_LEN], CryptoError> {
        match &self.0.private {
            Private::P256(key) => key.sign(message).ok_or(CryptoError::PrivateKey),
            Private::Curve25519(key) => key.sign(message),
            Private::External => Err(CryptoError::PrivateKey),
        }
    }

    /// Diffie-Hellman. Ed25519 keys, on either side, are mapped to X25519.
    pub fn agree(&self, peer: &PublicKey) -> Result<Secret, CryptoError> {
        match (&self.0.private, &peer.0) {
            (Private::P256(key), Public::P256(point)) => {
                key.agree(point).ok_or(CryptoError::OffCurve)
            }
            (Private::Curve25519(key), Public::Curve25519(peer)) => {
                Ok(key.agree(&self.0.bytes, peer))
            }
            (Private::External, _) => Err(CryptoError::PrivateKey),
            _ => Err(CryptoError::WrongCurve),
        }
    }

    /// The answer to `operation`.
    pub fn perform(&self, operation: &KeyOperation) -> Result<Secret, CryptoError> {
        match operation {
            KeyOperation::Sign(message) => Ok(self.sign(message)?.as_slice().into()),
            KeyOperation::Agree(peer) => self.agree(peer),
        }
    }
}

impl fmt::Debug for PrivateKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PrivateKey({})", self.curve().name())
    }
}

#[cfg(test)]
mod tests {
    use rand_chacha::ChaCha8Rng;
    use rand_core::SeedableRng;

    use super::*;
    use crate::cose::SignAlg;

    fn pair(curve: Curve) -> [PrivateKey; 2] {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        [(); 2].map(|()| PrivateKey::generate(curve, &mut rng))
    }

    #[test]
    fn both_sides_agree_from_x_alone() {
        for &curve in Curve::ALL {
            let [a, b] = pair(curve);
            let a_public = PublicKey::from_x(curve, a.public_key().x()).unwrap();
            assert_eq!(a.agree(b.public_key()).unwrap(), b.agree(&a_public).unwrap());
        }
    }

    #[test]
    fn a_signature_binds_key_and_message() {
        for alg in SignAlg::ALL {
            let [a, b] = pair(alg.curve());
            let signature = a.sign(b"on").unwrap();
            assert_eq!(a.public_key().verify(b"on", &signature), Ok(()));
            assert_eq!(a.public_key().verify(b"off", &signature), Err(CryptoError::Signature));
            assert_eq!(b.public_key().verify(b"on", &signature), Err(CryptoError::Signature));
        }
    }

    #[test]
    fn small_order_and_off_curve_keys_are_refused() {
        let one: [u8; 32] = core::array::from_fn(|i| u8::from(i == 0));
        for curve in [Curve::X25519, Curve::Ed25519] {
            assert_eq!(PublicKey::from_x(curve, &one), Err(CryptoError::WeakKey));
            assert_eq!(PublicKey::from_x(curve, &[0; 32]), Err(CryptoError::WeakKey));
        }
        assert_eq!(PublicKey::from_x(Curve::P256, &[0xff; 32]), Err(CryptoError::OffCurve));
        assert_eq!(PublicKey::from_sec1(&[4; 65]), Err(CryptoError::OffCurve));
    }
}
