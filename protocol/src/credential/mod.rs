//! Authentication credentials: a public key, in the exact bytes in which its owner presents it.

mod ccs;
#[cfg(not(keyfold_without = "x509"))]
mod chain;
#[cfg(not(keyfold_without = "x509"))]
mod issue;
mod validity;
#[cfg_attr(keyfold_without = "x509", path = "x509_absent.rs")]
mod x509;

use alloc::boxed::Box;
use alloc::vec::Vec;

use sha2::{Digest, Sha256};

use crate::cbor;
use crate::collections::Shared;
use crate::cose::{CryptoError, PrivateKey, PublicKey};

#[cfg(not(keyfold_without = "x509"))]
pub use chain::ChainError;
#[cfg(not(keyfold_without = "x509"))]
pub use issue::{CertificateKind, CertificateTemplate};
pub use validity::Validity;

/// The longest credential or chain that is read.
pub const MAX_LEN: usize = 4096;
/// The most certificates in a chain.
pub const MAX_CHAIN_LEN: usize = 6;

const DER_SEQUENCE: u8 = 0x30;

/// A checked credential. It is never re-encoded, because MACs and signatures cover its bytes.
/// Clones are cheap.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Credential(Shared<Parts>);

#[derive(Debug, PartialEq, Eq)]
struct Parts {
    bytes: Box<[u8]>,
    key: PublicKey,
    kid: Option<Box<[u8]>>,
    subject: Option<Box<str>>,
    /// The algorithm to which the credential restricts its key, as bytes that need no alignment.
    alg: Option<[u8; 8]>,
    /// False for a P-256 key without `y`, which can agree on keys but not check signatures.
    whole_key: bool,
    /// `None` for a CCS.
    chain: Option<x509::Chain>,
}

/// The encoding of a credential.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum CredentialFormat {
    /// A CWT Claims Set (RFC 8392).
    Ccs,
    /// An X.509 certificate, or a chain of them.
    X509,
}

impl CredentialFormat {
    /// The COSE header parameter by which ACE names the format: `kccs` or `x5chain`.
    pub const fn id(self) -> i64 {
        match self {
            Self::Ccs => 14,
            Self::X509 => 33,
        }
    }

    pub fn from_id(id: i64) -> Option<Self> {
        let available = |format| format == Self::Ccs || cfg!(not(keyfold_without = "x509"));
        [Self::Ccs, Self::X509].into_iter().find(|format| format.id() == id && available(*format))
    }
}

impl Credential {
    /// Reads a CCS, a certificate in DER, or a chain: a CBOR array of byte strings, each a
    /// certificate in DER, with the end entity's first. It does not validate the chain.
    pub fn parse(bytes: &[u8]) -> Result<Self, CredentialError> {
        if bytes.len() > MAX_LEN {
            return Err(CredentialError::TooLong);
        }
        let parts = match bytes {
            // DER, a CBOR byte string or a CBOR array. A CCS is a map.
            [DER_SEQUENCE | 0x40..=0x5f | 0x80..=0x9f, ..] => x509::parse(bytes),
            _ => ccs::parse(bytes),
        };
        parts.map(|parts| Self(Shared::new(parts)))
    }

    /// Writes a CCS with the whole key. Stock aiocoap needs `alg` in a group credential, and
    /// refuses it in an EDHOC credential.
    pub fn new_ccs(
        key: &PublicKey,
        subject: Option<&str>,
        kid: Option<&[u8]>,
        alg: Option<i64>,
    ) -> Self {
        Self(Shared::new(ccs::write(key, subject, kid, alg)))
    }

    /// The chain of our certificates and then those of `issuer`.
    pub fn followed_by(&self, issuer: &Self) -> Result<Self, CredentialError> {
        if [self, issuer].iter().any(|part| part.format() != CredentialFormat::X509) {
            return Err(CredentialError::Malformed("only certificates form a chain"));
        }
        let chain: Vec<_> = self.certificates().chain(issuer.certificates()).collect();
        Self::parse(&write_chain(&chain))
    }

    /// The bytes as they were presented, with the whole chain if there is one. This is what the
    /// manager stores and hands out (draft-ietf-ace-key-groupcomm-oscore-21, section 4).
    pub fn as_bytes(&self) -> &[u8] {
        &self.0.bytes
    }

    /// The bytes that cryptography covers: the CCS, or the DER of the end entity's certificate
    /// alone. Group OSCORE takes them as they are (its section 2.4). EDHOC wraps a certificate in a
    /// CBOR byte string (RFC 9528, section 3.5.2).
    pub fn end_entity(&self) -> &[u8] {
        self.certificates().next().unwrap_or(&self.0.bytes)
    }

    /// The SHA-256 of [`Self::end_entity`]. An `x5t` is all of it, or its first eight bytes.
    pub fn fingerprint(&self) -> [u8; 32] {
        Sha256::digest(self.end_entity()).into()
    }

    /// The certificates as a COSE_X509 (RFC 9360, section 2).
    pub(crate) fn x5chain(&self) -> Vec<u8> {
        write_chain(&self.certificates().collect::<Vec<_>>())
    }

    fn certificates(&self) -> impl Iterator<Item = &[u8]> {
        let ranges = self.0.chain.as_ref().map_or(&[][..], x509::Chain::ranges);
        ranges.iter().filter_map(|range| self.0.bytes.get(range.clone()))
    }

    pub fn format(&self) -> CredentialFormat {
        if self.0.chain.is_some() { CredentialFormat::X509 } else { CredentialFormat::Ccs }
    }

    pub fn public_key(&self) -> &PublicKey {
        &self.0.key
    }

    pub fn kid(&self) -> Option<&[u8]> {
        self.0.kid.as_deref()
    }

    /// When the end entity's certificate is valid. `None` for a CCS.
    pub fn validity(&self) -> Option<Validity> {
        self.0.chain.as_ref().map(x509::Chain::validity)
    }

    /// Text chosen by whoever made the credential. A certificate's reads `CN=lamp,O=Maker`.
    pub fn subject(&self) -> Option<&str> {
        self.0.subject.as_deref()
    }

    /// The COSE algorithm to which the credential restricts its key, if it names one.
    pub fn alg(&self) -> Option<i64> {
        self.0.alg.map(i64::from_ne_bytes)
    }

    /// Whether signatures can be checked with this credential.
    pub fn can_verify(&self) -> bool {
        self.0.whole_key && self.0.key.curve().sign_alg().is_some()
    }
}

fn write_chain(certificates: &[&[u8]]) -> Vec<u8> {
    cbor::encode(|e| {
        if certificates.len() > 1 {
            e.array(certificates.len() as u64)?;
        }
        certificates.iter().try_fold(e, |e, der| e.bytes(der))
    })
}

/// A private key with its credential.
#[derive(Clone, Debug)]
pub struct Identity {
    key: PrivateKey,
    credential: Credential,
}

impl Identity {
    pub fn new(key: PrivateKey, credential: Credential) -> Result<Self, CredentialError> {
        let (ours, stated) = (key.public_key(), credential.public_key());
        let matches = match credential.0.whole_key {
            true => ours == stated,
            false => ours.curve() == stated.curve() && ours.x() == stated.x(),
        };
        matches.then_some(Self { key, credential }).ok_or(CredentialError::NotOurKey)
    }

    /// Pairs `key` with a CCS made by [`Credential::new_ccs`].
    pub fn with_ccs(
        key: PrivateKey,
        subject: Option<&str>,
        kid: Option<&[u8]>,
        alg: Option<i64>,
    ) -> Self {
        Self { credential: Credential::new_ccs(key.public_key(), subject, kid, alg), key }
    }

    pub fn key(&self) -> &PrivateKey {
        &self.key
    }

    pub fn credential(&self) -> &Credential {
        &self.credential
    }
}

/// Why a credential was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CredentialError {
    #[error("the credential is longer than {MAX_LEN} bytes")]
    TooLong,
    #[error("the chain has more than {MAX_CHAIN_LEN} certificates")]
    ChainTooLong,
    #[error("the credential is malformed: {0}")]
    Malformed(&'static str),
    #[error("the credential's key is not on P-256, X25519 or Ed25519")]
    UnsupportedKey,
    #[error("the credential holds a private key: give only the public part")]
    HoldsPrivateKey,
    #[error("the credential's key is unusable: {0}")]
    Key(#[from] CryptoError),
    #[error("the credential does not belong to the private key")]
    NotOurKey,
}
