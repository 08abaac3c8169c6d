//! COSE algorithms, keys and messages (RFC 9052, RFC 9053), over RustCrypto and AWS-LC.

mod aead;
mod ccm;
#[cfg_attr(keyfold_without = "curve25519", path = "curve25519_absent.rs")]
mod curve25519;
#[cfg(not(keyfold_without = "curve25519"))]
#[cfg_attr(feature = "aws-lc", path = "ed25519_aws_lc.rs")]
mod ed25519;
mod headers;
mod hkdf;
mod key;
mod message;
#[cfg_attr(keyfold_without = "p256", path = "p256_absent.rs")]
#[cfg_attr(all(feature = "aws-lc", not(keyfold_without = "p256")), path = "p256_aws_lc.rs")]
mod p256;
mod private_key;

pub use aead::{AeadAlg, AeadKey};
pub use headers::Headers;
pub use hkdf::HkdfAlg;
pub use key::{Curve, PublicKey, SIGNATURE_LEN, SignAlg};
pub use message::{CoseKind, CoseMessage};
pub use private_key::{KeyOperation, PrivateKey};

/// Why a cryptographic operation was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CryptoError {
    #[error("a key, nonce or message has a length that the algorithm does not allow")]
    Length,
    #[error("the authentication tag does not match")]
    Tag,
    #[error("the signature does not match")]
    Signature,
    #[error("the key is not a point on its curve")]
    OffCurve,
    #[error("the public key is weak: it has a small order")]
    WeakKey,
    #[error("the private key is not valid on its curve")]
    PrivateKey,
    #[error("the key's curve does not suit this operation")]
    WrongCurve,
}
