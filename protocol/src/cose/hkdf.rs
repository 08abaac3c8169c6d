use alloc::vec;

use hkdf::Hkdf;
use sha2::{Sha256, Sha512};

use super::CryptoError;
use crate::Secret;

/// An HKDF algorithm (RFC 5869).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum HkdfAlg {
    #[default]
    Sha256,
    Sha512,
}

impl HkdfAlg {
    pub const ALL: &[Self] = &[Self::Sha256, Self::Sha512];

    /// The COSE value of the underlying HMAC, by which ACE names an HKDF.
    pub const fn id(self) -> i64 {
        match self {
            Self::Sha256 => 5,
            Self::Sha512 => 7,
        }
    }

    /// False if the [build](crate#a-smaller-build) leaves the algorithm out. It then extracts an
    /// empty key, and fails to expand any.
    pub const fn is_available(self) -> bool {
        matches!(self, Self::Sha256) || cfg!(not(keyfold_without = "sha512"))
    }

    pub fn from_id(id: i64) -> Option<Self> {
        Self::ALL.iter().copied().find(|alg| alg.id() == id && alg.is_available())
    }

    /// Extracts, then expands to `len` bytes.
    pub fn derive(
        self,
        salt: &[u8],
        ikm: &[u8],
        info: &[u8],
        len: usize,
    ) -> Result<Secret, CryptoError> {
        self.expand(&self.extract(salt, ikm), info, len)
    }

    pub fn extract(self, salt: &[u8], ikm: &[u8]) -> Secret {
        match self {
            Self::Sha256 => Hkdf::<Sha256>::extract(Some(salt), ikm).0.as_slice().into(),
            Self::Sha512 if cfg!(keyfold_without = "sha512") => vec![].into(),
            Self::Sha512 => Hkdf::<Sha512>::extract(Some(salt), ikm).0.as_slice().into(),
        }
    }

    /// Fails if `prk` is shorter than the hash, or `len` is more than 255 hashes.
    pub fn expand(self, prk: &Secret, info: &[u8], len: usize) -> Result<Secret, CryptoError> {
        let mut output = vec![0; len];
        let prk = prk.expose();
        match self {
            Self::Sha256 => {
                Hkdf::<Sha256>::from_prk(prk).ok().and_then(|h| h.expand(info, &mut output).ok())
            }
            Self::Sha512 if cfg!(keyfold_without = "sha512") => None,
            Self::Sha512 => {
                Hkdf::<Sha512>::from_prk(prk).ok().and_then(|h| h.expand(info, &mut output).ok())
            }
        }
        .ok_or(CryptoError::Length)?;
        Ok(output.into())
    }
}
