//! Why a handshake ends early, and how the peer is told (RFC 9528, section 6).

use alloc::string::{String, ToString};
use alloc::vec::Vec;

use super::reader::Reader;
use super::{MAX_MESSAGE_LEN, suite};
use crate::cbor;
use crate::cose::CryptoError;
use crate::credential::CredentialError;
use crate::wire::Item;

/// Why a handshake failed. The text goes to the peer unprotected, so it holds nothing private.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("the message is malformed: {0}")]
    Malformed(&'static str),
    #[error("the message is longer than {MAX_MESSAGE_LEN} bytes")]
    TooLong,
    #[error("method {0} is not supported")]
    UnsupportedMethod(i64),
    #[error("the selected cipher suite is not the first one that both sides support")]
    WrongSuite { supported: Vec<i64> },
    #[error("the two sides have no cipher suite in common")]
    NoCommonSuite,
    #[error("the ephemeral key is unusable: {0}")]
    EphemeralKey(CryptoError),
    #[error("the connection identifier is too long for an OSCORE ID")]
    IdentifierTooLong,
    #[error("C_R is the same as C_I")]
    SameIdentifiers,
    /// For the caller that keeps handshakes by their identifier, and finds none.
    #[error("no handshake is waiting under this connection identifier")]
    UnknownConnection,
    #[error("the critical EAD item {0} is not supported")]
    CriticalEad(i64),
    #[error("the message does not decrypt")]
    Decryption,
    #[error("ID_CRED is none of kid, kccs, x5t with SHA-256 and x5chain")]
    UnsupportedIdCred,
    #[error(transparent)]
    Credential(CredentialError),
    #[error("the credential that was referred to is not known")]
    UnknownCredential,
    #[error("the credential that was sent is not trusted")]
    UntrustedCredential,
    #[error("the credential's key does not suit the method and the cipher suite")]
    UnsuitableCredential,
    #[error("the signature or MAC does not match the credential")]
    Authentication,
    #[error("the peer ended the handshake: {0}")]
    Reported(ErrorMessage),
    #[error("EDHOC is set up wrongly: {0}")]
    Misuse(&'static str),
    #[error("a key could not be derived or used: {0}")]
    Crypto(#[from] CryptoError),
}

/// Which side caused an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Peer,
    Local,
}

impl Error {
    pub fn fault(&self) -> Fault {
        match self {
            Self::Misuse(_) | Self::Crypto(_) => Fault::Local,
            _ => Fault::Peer,
        }
    }

    /// What to tell the peer. An error message is never answered with another.
    pub fn to_message(&self) -> Option<ErrorMessage> {
        Some(match self {
            Self::Reported(_) => return None,
            Self::WrongSuite { supported } => ErrorMessage::WrongSuite(supported.clone()),
            Self::UnknownCredential => ErrorMessage::UnknownCredential,
            _ if self.fault() == Fault::Local => ErrorMessage::Unspecified("internal error".into()),
            _ => ErrorMessage::Unspecified(self.to_string()),
        })
    }
}

/// An EDHOC error message. Nothing protects it, so anyone on the path may have written it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ErrorMessage {
    #[error("{0:?}")]
    Unspecified(String),
    /// SUITES_R, to be given to [`Party::initiate`](super::Party::initiate) for the next attempt.
    #[error("it wants one of the cipher suites {0:?}")]
    WrongSuite(Vec<i64>),
    /// The next attempt may send the credential by value.
    #[error("it does not know the credential that was referred to")]
    UnknownCredential,
    /// Another code, with its encoded ERR_INFO.
    #[error("error code {0}")]
    Other(i64, Vec<u8>),
}

impl ErrorMessage {
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        const WRONG_INFO: Error = Error::Malformed("ERR_INFO does not suit the error code");
        let mut reader = Reader::message(bytes)?;
        let (code, info) = (reader.int()?, reader.item()?);
        reader.end()?;
        Ok(match code {
            1 => {
                Self::Unspecified(Item::new("", info).and_then(Item::text).map_err(|_| WRONG_INFO)?)
            }
            2 => Self::WrongSuite(suite::read_list(&mut Reader::new(info))?),
            3 if info == [cbor::TRUE] => Self::UnknownCredential,
            3 => return Err(WRONG_INFO),
            _ => Self::Other(code, info.to_vec()),
        })
    }

    pub fn encode(&self) -> Vec<u8> {
        match self {
            Self::Unspecified(text) => cbor::encode(|e| e.u8(1)?.str(text)),
            Self::WrongSuite(suites) => cbor::encode(|e| suite::write_list(e.u8(2)?, suites)),
            Self::UnknownCredential => cbor::encode(|e| e.u8(3)?.bool(true)),
            Self::Other(code, info) => [&cbor::encode(|e| e.i64(*code))[..], info].concat(),
        }
    }
}
