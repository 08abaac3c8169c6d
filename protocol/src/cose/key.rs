use super::{CryptoError, curve25519, p256};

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
        Self::ALL.iter().copied().find(|alg| alg.id() == id && alg.curve().is_available())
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

    /// False if the [build](crate#a-smaller-build) leaves the curve out.
    pub const fn is_available(self) -> bool {
        match self {
            Self::P256 => cfg!(not(keyfold_without = "p256")),
            Self::X25519 | Self::Ed25519 => cfg!(not(keyfold_without = "curve25519")),
        }
    }

    pub fn from_id(id: i64) -> Option<Self> {
        Self::ALL.iter().copied().find(|curve| curve.id() == id && curve.is_available())
    }
}

/// A public key that is on its curve and not of small order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PublicKey(pub(super) Public);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Public {
    P256(p256::Point),
    Curve25519(curve25519::Public),
}

impl PublicKey {
    /// A key from the `x` parameter of a COSE key. For P-256 this picks the even `y`, which
    /// serves key agreement but not signatures.
    pub fn from_x(curve: Curve, x: &[u8]) -> Result<Self, CryptoError> {
        let x: [u8; 32] = x.try_into().map_err(|_| CryptoError::Length)?;
        match curve {
            Curve::P256 => Self::from_sec1(&[&[2], &x[..]].concat()),
            _ => curve25519::Public::new(curve, x).map(|key| Self(Public::Curve25519(key))),
        }
    }

    /// A P-256 key from its SEC 1 encoding, compressed or not.
    pub fn from_sec1(bytes: &[u8]) -> Result<Self, CryptoError> {
        match bytes {
            _ if !Curve::P256.is_available() => return Err(CryptoError::WrongCurve),
            [2 | 3, x @ ..] if x.len() == 32 => {}
            [4, xy @ ..] if xy.len() == 64 => {}
            _ => return Err(CryptoError::Length),
        }
        p256::parse(bytes).map(|point| Self(Public::P256(point))).ok_or(CryptoError::OffCurve)
    }

    pub fn curve(&self) -> Curve {
        match &self.0 {
            Public::P256(_) => Curve::P256,
            Public::Curve25519(key) => key.curve(),
        }
    }

    /// The `x` parameter of the COSE key.
    pub fn x(&self) -> &[u8] {
        match &self.0 {
            Public::P256(point) => &point[1..33],
            Public::Curve25519(key) => key.x(),
        }
    }

    /// The `y` parameter of the COSE key, which only P-256 has.
    pub fn y(&self) -> Option<&[u8]> {
        match &self.0 {
            Public::P256(point) => Some(&point[33..]),
            Public::Curve25519(_) => None,
        }
    }

    /// The coordinate that key agreement uses. Two keys with the same one share a private key, up
    /// to its sign, so this is what tells one holder from another.
    pub fn agreement_coordinate(&self) -> [u8; 32] {
        match &self.0 {
            Public::P256(point) => core::array::from_fn(|i| point[i + 1]),
            Public::Curve25519(key) => key.montgomery(),
        }
    }

    pub fn verify(&self, message: &[u8], signature: &[u8]) -> Result<(), CryptoError> {
        let signature: &[u8; SIGNATURE_LEN] =
            signature.try_into().map_err(|_| CryptoError::Signature)?;
        let valid = match &self.0 {
            Public::P256(point) => p256::verify(point, message, signature),
            Public::Curve25519(key) => key.verify(message, signature)?,
        };
        valid.then_some(()).ok_or(CryptoError::Signature)
    }
}
