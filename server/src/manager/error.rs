use std::time::Duration;

use keyfold_protocol::ace::{DecodeError, ErrorId, JoinHints};

use crate::store;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operator's request failed. The text is for the operator.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    NotFound(String),
    #[error("{0}")]
    Conflict(String),
    /// Someone else edited it first.
    #[error("{0}")]
    Stale(String),
    #[error(transparent)]
    Store(#[from] store::Error),
}

impl Error {
    pub(crate) fn no_group(name: &str) -> Self {
        Self::NotFound(format!("there is no group named {name:?}"))
    }

    pub(crate) fn no_device(name: &str) -> Self {
        Self::NotFound(format!("there is no device named {name:?}"))
    }
}

/// Why a device's request failed. The text is for the audit log and for the device's developer.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum Refusal {
    /// An error for which the specifications have an identifier.
    #[error("{1}")]
    Named(ErrorId, String),
    /// A 4.00 that says what the group takes, with a new challenge. The reason is `None` if the
    /// device only asked for those.
    #[error("{}", .1.as_deref().unwrap_or("the device asked for a challenge"))]
    Hinted(Box<JoinHints>, Option<String>),
    #[error("{0}")]
    Malformed(String),
    #[error("{0}")]
    Forbidden(String),
    #[error("there is no such group")]
    NoGroup,
    /// With the time until the device may try again.
    #[error("the device has used up its allowance of joins and renewals in this group")]
    TooOften(Duration),
    /// Not the device's fault. The cause is in the log.
    #[error("the Group Manager cannot serve requests at the moment")]
    Unavailable,
}

impl From<ErrorId> for Refusal {
    fn from(id: ErrorId) -> Self {
        Self::Named(id, id.to_string())
    }
}

impl From<DecodeError> for Refusal {
    fn from(error: DecodeError) -> Self {
        Self::Malformed(error.to_string())
    }
}

impl From<store::Error> for Refusal {
    fn from(error: store::Error) -> Self {
        tracing::warn!(%error, "cannot serve a device");
        Self::Unavailable
    }
}
