//! Methods and cipher suites (RFC 9528, sections 3.2 and 3.6).

use alloc::vec::Vec;

use super::Error;
use super::reader::Reader;
use crate::cbor::{Encoder, Written};
use crate::cose::{AeadAlg, Curve};
use crate::credential::Credential;
use crate::oscore::Id;

/// How the Initiator, and then the Responder, authenticates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Method {
    SignSign = 0,
    SignStatic = 1,
    StaticSign = 2,
    StaticStatic = 3,
}

impl Method {
    pub const ALL: &[Self] =
        &[Self::SignSign, Self::SignStatic, Self::StaticSign, Self::StaticStatic];

    pub const fn id(self) -> i64 {
        self as i64
    }

    pub fn from_id(id: i64) -> Option<Self> {
        Self::ALL.iter().copied().find(|method| method.id() == id)
    }

    pub const fn initiator_signs(self) -> bool {
        matches!(self, Self::SignSign | Self::SignStatic)
    }

    pub const fn responder_signs(self) -> bool {
        matches!(self, Self::SignSign | Self::StaticSign)
    }
}

/// A cipher suite. All hash with SHA-256.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Suite {
    /// AES-CCM-16-64-128, X25519 and EdDSA.
    CcmX25519 = 0,
    /// AES-CCM-16-64-128, P-256 and ES256.
    CcmP256 = 2,
    /// As [`Self::CcmP256`], with 16-byte tags and MACs in the handshake.
    LongCcmP256 = 3,
    /// A128GCM, X25519 and ES256.
    GcmX25519 = 6,
}

impl Suite {
    pub const ALL: &[Self] = &[Self::CcmX25519, Self::CcmP256, Self::LongCcmP256, Self::GcmX25519];

    pub const fn id(self) -> i64 {
        self as i64
    }

    pub fn from_id(id: i64) -> Option<Self> {
        Self::ALL.iter().copied().find(|suite| suite.id() == id)
    }

    /// The curve of an authentication key: one that signs, or one for static Diffie-Hellman.
    pub const fn curve(self, signs: bool) -> Curve {
        match (self, signs) {
            (Self::CcmX25519 | Self::GcmX25519, false) => Curve::X25519,
            (Self::CcmX25519, true) => Curve::Ed25519,
            (Self::CcmP256 | Self::LongCcmP256, _) | (Self::GcmX25519, true) => Curve::P256,
        }
    }

    pub(super) fn suits(self, credential: &Credential, signs: bool) -> bool {
        credential.public_key().curve() == self.curve(signs) && (!signs || credential.can_verify())
    }

    /// False if the build leaves out one of its algorithms.
    pub(super) const fn is_available(self) -> bool {
        self.ephemeral_curve().is_available() && self.handshake_aead().is_available()
    }

    /// An OSCORE ID is at least six bytes shorter than the nonce (RFC 8613, section 3.3).
    pub(super) fn allows(self, id: Id) -> bool {
        id.as_bytes().len() + 6 <= self.aead().nonce_len()
    }

    pub(super) const fn ephemeral_curve(self) -> Curve {
        self.curve(false)
    }

    pub(super) const fn handshake_aead(self) -> AeadAlg {
        match self {
            Self::LongCcmP256 => AeadAlg::AesCcm16_128_128,
            _ => self.aead(),
        }
    }

    /// The application's.
    pub(super) const fn aead(self) -> AeadAlg {
        match self {
            Self::CcmX25519 | Self::CcmP256 | Self::LongCcmP256 => AeadAlg::AesCcm16_64_128,
            Self::GcmX25519 => AeadAlg::A128Gcm,
        }
    }

    pub(super) const fn mac_len(self) -> usize {
        match self {
            Self::CcmX25519 | Self::CcmP256 => 8,
            Self::LongCcmP256 | Self::GcmX25519 => 16,
        }
    }
}

/// Reads `suites = [ 2* int ] / int`.
pub(super) fn read_list(reader: &mut Reader<'_>) -> Result<Vec<i64>, Error> {
    if reader.at_int() {
        return Ok([reader.int()?].into());
    }
    match reader.array()? {
        0 | 1 => Err(Error::Malformed("an array of cipher suites has fewer than two")),
        len => (0..len).map(|_| reader.int()).collect(),
    }
}

pub(super) fn write_list<'a>(e: &'a mut Encoder, suites: &[i64]) -> Written<'a> {
    match suites {
        [suite] => e.i64(*suite),
        _ => suites.iter().try_fold(e.array(suites.len() as u64)?, |e, suite| e.i64(*suite)),
    }
}
