//! COSE algorithms, keys and messages (RFC 9052, RFC 9053), over RustCrypto and AWS-LC.

mod aead;
mod ccm;
#[cfg_attr(feature = "aws-lc", path = "ed25519_aws_lc.rs")]
mod ed25519;
mod headers;
mod hkdf;
mod key;
mod message;
#[cfg_attr(feature = "aws-lc", path = "p256_aws_lc.rs")]
mod p256;

pub use aead::{AeadAlg, AeadKey};
pub use headers::Headers;
pub use hkdf::HkdfAlg;
pub use key::{Curve, PrivateKey, PublicKey, SIGNATURE_LEN, SignAlg};
pub use message::{CoseKind, CoseMessage};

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
