use alloc::sync::Arc;
use core::fmt;

use rand_core::CryptoRng;
use sha2::{Digest, Sha512};
use zeroize::{Zeroize, Zeroizing};

use super::{CryptoError, ed25519, p256};
use crate::Secret;

/// Both signature algorithms give 64 bytes.
pub const SIGNATURE_LEN: usize = 64;

/// A signature algorithm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SignAlg {
    EdDsa,
    Es256,
}

impl SignAlg {
    pub const ALL: &[Self] = &[Self::EdDsa, Self::Es256];

    /// The value in the COSE Algorithms registry.
    pub const fn id(self) -> i64 {
        match self {
            Self::EdDsa => -8,
            Self::Es256 => -7,
        }
    }

    pub const fn name(self) -> &'static str {
        match self {
            Self::EdDsa => "EdDSA",
            Self::Es256 => "ES256",
        }
    }

    pub const fn curve(self) -> Curve {
        match self {
            Self::EdDsa => Curve::Ed25519,
            Self::Es256 => Curve::P256,
        }
    }

    pub fn from_id(id: i64) -> Option<Self> {
        Self::ALL.iter().copied().find(|alg| alg.id() == id)
    }

    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|alg| alg.name().eq_ignore_ascii_case(name))
    }
}

/// An elliptic curve.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Curve {
    P256,
    X25519,
    Ed25519,
}

impl Curve {
    pub const ALL: &[Self] = &[Self::P256, Self::X25519, Self::Ed25519];

    /// The value in the COSE Elliptic Curves registry.
    pub const fn id(self) -> i64 {
        match self {
            Self::P256 => 1,
            Self::X25519 => 4,
            Self::Ed25519 => 6,
        }
    }

    /// The COSE key type: EC2 or OKP.
    pub const fn key_type(self) -> i64 {
        match self {
            Self::P256 => 2,
            Self::X25519 | Self::Ed25519 => 1,
        }
    }

    pub const fn name(self) -> &'static str {
        match self {
            Self::P256 => "P-256",
            Self::X25519 => "X25519",
            Self::Ed25519 => "Ed25519",
        }
    }

    /// The algorithm with which keys on this curve sign, if they can.
    pub const fn sign_alg(self) -> Option<SignAlg> {
        match self {
            Self::P256 => Some(SignAlg::Es256),
            Self::Ed25519 => Some(SignAlg::EdDsa),
            Self::X25519 => None,
        }
    }

    pub fn from_id(id: i64) -> Option<Self> {
        Self::ALL.iter().copied().find(|curve| curve.id() == id)
    }
}

/// A public key that is on its curve and not of small order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PublicKey(Public);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Public {
    P256(p256::Point),
    X25519(x25519_dalek::PublicKey),
    Ed25519(ed25519_dalek::VerifyingKey),
}

impl PublicKey {
    /// A key from the `x` parameter of a COSE key. For P-256 this picks the even `y`, which
    /// serves key agreement but not signatures.
    pub fn from_x(curve: Curve, x: &[u8]) -> Result<Self, CryptoError> {
        let x: [u8; 32] = x.try_into().map_err(|_| CryptoError::Length)?;
        match curve {
            Curve::P256 => Self::from_sec1(&[&[2], &x[..]].concat()),
            Curve::X25519 if has_small_order(x) => Err(CryptoError::WeakKey),
            Curve::X25519 => Ok(Self(Public::X25519(x.into()))),
            Curve::Ed25519 => match ed25519_dalek::VerifyingKey::from_bytes(&x) {
                Ok(key) if key.is_weak() => Err(CryptoError::WeakKey),
                Ok(key) => Ok(Self(Public::Ed25519(key))),
                Err(_) => Err(CryptoError::OffCurve),
            },
        }
    }

    /// A P-256 key from its SEC 1 encoding, compressed or not.
    pub fn from_sec1(bytes: &[u8]) -> Result<Self, CryptoError> {
        match bytes {
            [2 | 3, x @ ..] if x.len() == 32 => {}
            [4, xy @ ..] if xy.len() == 64 => {}
            _ => return Err(CryptoError::Length),
        }
        p256::parse(bytes).map(|point| Self(Public::P256(point))).ok_or(CryptoError::OffCurve)
    }

    pub fn curve(&self) -> Curve {
        match self.0 {
            Public::P256(_) => Curve::P256,
            Public::X25519(_) => Curve::X25519,
            Public::Ed25519(_) => Curve::Ed25519,
        }
    }

    /// The `x` parameter of the COSE key.
    pub fn x(&self) -> &[u8] {
        match &self.0 {
            Public::P256(point) => &point[1..33],
            Public::X25519(key) => key.as_bytes(),
            Public::Ed25519(key) => key.as_bytes(),
        }
    }

    /// The `y` parameter of the COSE key, which only P-256 has.
    pub fn y(&self) -> Option<&[u8]> {
        match &self.0 {
            Public::P256(point) => Some(&point[33..]),
            Public::X25519(_) | Public::Ed25519(_) => None,
        }
    }

    /// The coordinate that key agreement uses. Two keys with the same one share a private key, up
    /// to its sign, so this is what tells one holder from another.
    pub fn agreement_coordinate(&self) -> [u8; 32] {
        match &self.0 {
            Public::P256(point) => core::array::from_fn(|i| point[i + 1]),
            Public::X25519(key) => key.to_bytes(),
            Public::Ed25519(key) => key.to_montgomery().to_bytes(),
        }
    }

    pub fn verify(&self, message: &[u8], signature: &[u8]) -> Result<(), CryptoError> {
        let signature: &[u8; SIGNATURE_LEN] =
            signature.try_into().map_err(|_| CryptoError::Signature)?;
        let valid = match &self.0 {
            Public::P256(point) => p256::verify(point, message, signature),
            Public::Ed25519(key) => key.verify_strict(message, &signature.into()).is_ok(),
            Public::X25519(_) => return Err(CryptoError::WrongCurve),
        };
        valid.then_some(()).ok_or(CryptoError::Signature)
    }
}

/// Multiplying by the cofactor sends exactly the points of small order to zero.
fn has_small_order(u: [u8; 32]) -> bool {
    let eight = [true, false, false, false].into_iter();
    curve25519_dalek::MontgomeryPoint(u).mul_bits_be(eight).to_bytes() == [0; 32]
}

/// A private key. It is wiped when its last clone is dropped.
#[derive(Clone)]
pub struct PrivateKey(Arc<Pair>);

struct Pair {
    bytes: Secret,
    private: Private,
    public: PublicKey,
}

enum Private {
    P256(p256::Private),
    X25519(x25519_dalek::StaticSecret),
    Ed25519(ed25519::Private),
}

impl PrivateKey {
    pub fn generate(curve: Curve, rng: &mut impl CryptoRng) -> Self {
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
            Curve::P256 => {
                let (key, point) = p256::Private::new(d).ok_or(CryptoError::PrivateKey)?;
                (Private::P256(key), Public::P256(point))
            }
            Curve::X25519 => {
                let key = x25519_dalek::StaticSecret::from(*d);
                let public = Public::X25519((&key).into());
                (Private::X25519(key), public)
            }
            Curve::Ed25519 => {
                let (key, public) = ed25519::Private::new(d).ok_or(CryptoError::PrivateKey)?;
                (Private::Ed25519(key), Public::Ed25519(public))
            }
        };
        Ok(Self(Arc::new(Pair { bytes: bytes.into(), private, public: PublicKey(public) })))
    }

    /// The `d` parameter of the COSE key.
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
            Private::Ed25519(key) => key.sign(message).ok_or(CryptoError::PrivateKey),
            Private::X25519(_) => Err(CryptoError::WrongCurve),
        }
    }

    /// Diffie-Hellman. Ed25519 keys, on either side, are mapped to X25519.
    pub fn agree(&self, peer: &PublicKey) -> Result<Secret, CryptoError> {
        let scalar = match (&self.0.private, &peer.0) {
            (Private::P256(key), Public::P256(point)) => {
                return key.agree(point).ok_or(CryptoError::OffCurve);
            }
            (Private::P256(_), _) | (_, Public::P256(_)) => return Err(CryptoError::WrongCurve),
            (Private::X25519(key), _) => Zeroizing::new(key.to_bytes()),
            (Private::Ed25519(_), _) => edwards_scalar(&self.0.bytes),
        };
        let shared = Zeroizing::new(x25519_dalek::x25519(*scalar, peer.agreement_coordinate()));
        Ok(shared.as_slice().into())
    }
}

/// The first half of the seed's hash (RFC 8032, section 5.1.5). X25519 prunes it in the same way.
fn edwards_scalar(seed: &Secret) -> Zeroizing<[u8; 32]> {
    let mut hash = Sha512::digest(seed.expose());
    let scalar = Zeroizing::new(core::array::from_fn(|i| hash[i]));
    hash.as_mut_slice().zeroize();
    scalar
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
