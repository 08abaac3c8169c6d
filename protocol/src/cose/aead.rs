use alloc::boxed::Box;
use alloc::vec::Vec;
use core::fmt;

use ccm::aead::AeadInOut;

use super::CryptoError;

macro_rules! algorithms {
    ($($variant:ident = $id:literal, $name:literal, $key:literal, $nonce:literal, $tag:literal, $cipher:ty, $built:meta;)*) => {
        /// An authenticated encryption algorithm. Unauthenticated ones cannot be named.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum AeadAlg { $($variant,)* }

        impl AeadAlg {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The value in the COSE Algorithms registry.
            pub const fn id(self) -> i64 { match self { $(Self::$variant => $id,)* } }
            /// The name in the COSE Algorithms registry.
            pub const fn name(self) -> &'static str { match self { $(Self::$variant => $name,)* } }
            pub const fn key_len(self) -> usize { match self { $(Self::$variant => $key,)* } }
            pub const fn nonce_len(self) -> usize { match self { $(Self::$variant => $nonce,)* } }
            pub const fn tag_len(self) -> usize { match self { $(Self::$variant => $tag,)* } }

            /// False if the [build](crate#a-smaller-build) leaves the algorithm out.
            pub const fn is_available(self) -> bool { match self { $(Self::$variant => cfg!($built),)* } }

            #[allow(unused_imports, unreachable_patterns, reason = "both depend on what is left out")]
            fn cipher(self, key: &[u8]) -> Option<Box<dyn Cipher>> {
                use aes::{Aes128, Aes192, Aes256};
                use ccm::aead::KeyInit;
                use ccm::consts::{U7, U8, U12, U13, U16};

                use super::ccm::Ccm;

                match self {
                    $(#[cfg($built)] Self::$variant => Some(Box::new(<$cipher>::new_from_slice(key).ok()?)),)*
                    _ => None,
                }
            }
        }
    };
}

// Registry value and name, then the lengths of key, nonce and tag (RFC 9053, section 4), the
// cipher, and when it is built.
algorithms! {
    A128Gcm = 1, "A128GCM", 16, 12, 16, aes_gcm::AesGcm<Aes128, U12>, not(keyfold_without = "aes-gcm");
    A192Gcm = 2, "A192GCM", 24, 12, 16, aes_gcm::AesGcm<Aes192, U12>, not(keyfold_without = "aes-gcm");
    A256Gcm = 3, "A256GCM", 32, 12, 16, aes_gcm::AesGcm<Aes256, U12>, not(keyfold_without = "aes-gcm");
    AesCcm16_64_128 = 10, "AES-CCM-16-64-128", 16, 13, 8, Ccm<Aes128, U8, U13>, all();
    AesCcm16_64_256 = 11, "AES-CCM-16-64-256", 32, 13, 8, Ccm<Aes256, U8, U13>, not(keyfold_without = "other-ccm");
    AesCcm64_64_128 = 12, "AES-CCM-64-64-128", 16, 7, 8, Ccm<Aes128, U8, U7>, not(keyfold_without = "other-ccm");
    AesCcm64_64_256 = 13, "AES-CCM-64-64-256", 32, 7, 8, Ccm<Aes256, U8, U7>, not(keyfold_without = "other-ccm");
    ChaCha20Poly1305 = 24, "ChaCha20/Poly1305", 32, 12, 16, chacha20poly1305::ChaCha20Poly1305, not(keyfold_without = "chacha20");
    AesCcm16_128_128 = 30, "AES-CCM-16-128-128", 16, 13, 16, Ccm<Aes128, U16, U13>, not(keyfold_without = "other-ccm");
    AesCcm16_128_256 = 31, "AES-CCM-16-128-256", 32, 13, 16, Ccm<Aes256, U16, U13>, not(keyfold_without = "other-ccm");
    AesCcm64_128_128 = 32, "AES-CCM-64-128-128", 16, 7, 16, Ccm<Aes128, U16, U7>, not(keyfold_without = "other-ccm");
    AesCcm64_128_256 = 33, "AES-CCM-64-128-256", 32, 7, 16, Ccm<Aes256, U16, U7>, not(keyfold_without = "other-ccm");
}

impl AeadAlg {
    /// The default of OSCORE and Group OSCORE.
    pub const DEFAULT: Self = Self::AesCcm16_64_128;

    pub fn from_id(id: i64) -> Option<Self> {
        Self::ALL.iter().copied().find(|alg| alg.id() == id && alg.is_available())
    }

    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|alg| alg.name().eq_ignore_ascii_case(name))
    }
}

/// A key with its schedule expanded, ready for many messages. It is wiped on drop.
pub struct AeadKey(Box<dyn Cipher>);

impl AeadKey {
    pub fn new(alg: AeadAlg, key: &[u8]) -> Result<Self, CryptoError> {
        alg.cipher(key).map(Self).ok_or(CryptoError::Length)
    }

    /// Encrypts `buffer` in place and appends the tag.
    pub fn seal(&self, nonce: &[u8], aad: &[u8], buffer: &mut Vec<u8>) -> Result<(), CryptoError> {
        self.0.apply(Way::Seal, nonce, aad, buffer).ok_or(CryptoError::Length)
    }

    /// Checks and removes the tag, and decrypts `buffer` in place. On failure its content is lost.
    pub fn open(&self, nonce: &[u8], aad: &[u8], buffer: &mut Vec<u8>) -> Result<(), CryptoError> {
        self.0.apply(Way::Open, nonce, aad, buffer).ok_or(CryptoError::Tag)
    }
}

impl fmt::Debug for AeadKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("AeadKey(..)")
    }
}

#[derive(Clone, Copy)]
pub(super) enum Way {
    Seal,
    Open,
}

impl Way {
    pub(super) fn apply(
        self,
        aead: &impl AeadInOut,
        nonce: &[u8],
        aad: &[u8],
        buffer: &mut Vec<u8>,
    ) -> Option<()> {
        let nonce = nonce.try_into().ok()?;
        match self {
            Self::Seal => aead.encrypt_in_place(nonce, aad, buffer).ok(),
            Self::Open => aead.decrypt_in_place(nonce, aad, buffer).ok(),
        }
    }
}

pub(super) trait Cipher: Send + Sync {
    fn apply(&self, way: Way, nonce: &[u8], aad: &[u8], buffer: &mut Vec<u8>) -> Option<()>;
}

impl<C: AeadInOut + Send + Sync> Cipher for C {
    fn apply(&self, way: Way, nonce: &[u8], aad: &[u8], buffer: &mut Vec<u8>) -> Option<()> {
        way.apply(self, nonce, aad, buffer)
    }
}

#[cfg(test)]
mod tests {
    use alloc::vec;

    use super::*;

    #[test]
    fn every_algorithm_has_its_stated_lengths_and_authenticates() {
        for &alg in AeadAlg::ALL {
            let key = AeadKey::new(alg, &vec![7; alg.key_len()]).unwrap();
            let nonce = vec![1; alg.nonce_len()];
            let mut buffer = b"on".to_vec();
            key.seal(&nonce, b"aad", &mut buffer).unwrap();
            assert_eq!(buffer.len(), 2 + alg.tag_len(), "{alg:?}");
            assert_eq!(key.open(&nonce, b"bad", &mut buffer.clone()), Err(CryptoError::Tag));
            assert_eq!(key.open(&nonce, b"aad", &mut vec![0; 3]), Err(CryptoError::Tag));
            key.open(&nonce, b"aad", &mut buffer).unwrap();
            assert_eq!(buffer, b"on");
        }
    }
}
