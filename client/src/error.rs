use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use keyfold_protocol::ace::{DecodeError, ErrorId, Problem, ProofError};
use keyfold_protocol::coap::{Code, ContentFormat, Message, SendError, TransferError};
use keyfold_protocol::credential::CredentialError;
use keyfold_protocol::group::{ProtectError, Refusal, SetupError};
use keyfold_protocol::{edhoc, oscon, oscore};
use serde::{Deserialize, Serialize};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a member could not do what was asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("there was no answer")]
    NoAnswer,
    #[error("the manager is busy, and asks to wait {} s", retry_after.as_secs())]
    Busy { retry_after: Duration },
    /// The manager's own word, over the secure channel.
    #[error("the manager refused with {code}{}", explained(detail))]
    Refused { code: Code, id: Option<ErrorId>, detail: String },
    /// Anyone on the path may have sent it, so it changes no stored state.
    #[error("no secure channel to the manager: an unprotected {code} came{}", explained(detail))]
    Unprotected { code: Code, detail: String },
    #[error("the handshake with the manager failed: {0}")]
    Handshake(#[from] edhoc::Error),
    #[error("the secure channel to the manager failed: {0}")]
    Channel(#[from] oscore::Error),
    #[error("the observation has ended")]
    ObservationEnded,
    #[error("the manager's answer is malformed: {0}")]
    Malformed(#[from] DecodeError),
    #[error("the manager's answer lacks {0}")]
    Incomplete(&'static str),
    #[error("a proof of possession failed: {0}")]
    Proof(#[from] ProofError),

    #[error("this device has not joined the group {0:?}")]
    NotJoined(String),
    #[error("this device is no longer a member: {0}")]
    Ended(Ending),
    #[error("the group is inactive")]
    Inactive,
    #[error("the group's key has expired, and the manager has not given a new one")]
    Expired,
    #[error("{0}")]
    Unsuitable(&'static str),

    #[error("the state directory {} is in use by another process", .0.display())]
    InUse(PathBuf),
    #[error("{} is damaged: {reason}", path.display())]
    Damaged { path: PathBuf, reason: String },
    #[error("cannot {action}: {cause}")]
    Io { action: String, cause: std::io::Error },

    #[error(transparent)]
    Credential(#[from] CredentialError),
    #[error(transparent)]
    Setup(#[from] SetupError),
    #[error(transparent)]
    Protect(#[from] ProtectError),
    #[error(transparent)]
    Dropped(#[from] Refusal),
    #[error(transparent)]
    Oscon(#[from] oscon::Error),
    #[error(transparent)]
    Send(#[from] SendError),
    #[error(transparent)]
    Transfer(#[from] TransferError),

    /// Another device has joined under this one's name, or the manager was restored from a backup.
    #[error("the manager has another Sender ID for this device, which must join again")]
    Displaced,
    #[error("the limit on {0} is reached")]
    Full(&'static str),
}

impl Error {
    /// What a protected error response means.
    pub fn of_response(response: &Message) -> Self {
        Self::of(keyfold_member::Error::of_response(response.clone()))
    }

    /// Whether the same call may succeed later with nothing changed.
    pub fn is_transient(&self) -> bool {
        matches!(
            self,
            Self::NoAnswer
                | Self::Busy { .. }
                | Self::Unprotected { .. }
                | Self::Send(_)
                | Self::Transfer(TransferError::Changed)
        )
    }

    pub(crate) fn io(action: impl Into<String>) -> impl FnOnce(std::io::Error) -> Self {
        |cause| Self::Io { action: action.into(), cause }
    }

    pub(crate) fn of(error: keyfold_member::Error) -> Self {
        use keyfold_member::Error as Member;
        match error {
            Member::NoAnswer => Self::NoAnswer,
            Member::Busy { retry_after } => Self::Busy { retry_after },
            Member::Refused { id, response } => {
                Self::Refused { code: response.code, id, detail: reasons(id, &response) }
            }
            Member::Unprotected(response) => {
                let detail = diagnostic(&response).unwrap_or_default();
                Self::Unprotected { code: response.code, detail }
            }
            Member::Handshake(error) => Self::Handshake(error),
            Member::Channel(error) => Self::Channel(error),
            Member::NoStoredChannel => Self::Unsuitable("a store in memory has no channel"),
            Member::ObservationEnded => Self::ObservationEnded,
            Member::Malformed(error) => Self::Malformed(error),
            Member::Incomplete(what) => Self::Incomplete(what),
            Member::Proof(error) => Self::Proof(error),
            Member::NotJoined => Self::Unsuitable("this device is in no group"),
            Member::Ended(ending) => Self::Ended(Ending::of(ending)),
            Member::Inactive => Self::Inactive,
            Member::Expired => Self::Expired,
            Member::Displaced => Self::Displaced,
            Member::Unsuitable(why) => Self::Unsuitable(why),
            Member::Full(what) => Self::Full(what),
            Member::Credential(error) => Self::Credential(error),
            Member::Setup(error) => Self::Setup(error),
            Member::Protect(error) => Self::Protect(error),
            Member::Dropped(refusal) => Self::Dropped(refusal),
            Member::Oscon(error) => Self::Oscon(error),
            Member::Send(error) => Self::Send(error),
            Member::Transfer(error) => Self::Transfer(error),
            other => Self::io("go on")(std::io::Error::other(other)),
        }
    }
}

/// Why a membership is over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[serde(rename_all = "snake_case")]
pub enum Ending {
    #[error("it left the group")]
    Left,
    #[error("it was evicted from the group")]
    Evicted,
    #[error("the group was deleted")]
    Deleted,
    /// Only the earlier handle has ended.
    #[error("it has joined the group again")]
    Rejoined,
}

impl Ending {
    pub(crate) fn of(ending: keyfold_member::Ending) -> Self {
        match ending {
            keyfold_member::Ending::Left => Self::Left,
            keyfold_member::Ending::Deleted => Self::Deleted,
            _ => Self::Evicted,
        }
    }
}

/// A group message that was not delivered.
#[derive(Debug, thiserror::Error)]
#[error("dropped a message from {from}: {reason}")]
pub struct Dropped {
    pub from: SocketAddr,
    /// [`Error::Dropped`] for the engine's reasons, or else what keeps this member from receiving.
    pub reason: Error,
}

/// All that an error response says in words.
fn reasons(id: Option<ErrorId>, response: &Message) -> String {
    let problem = match response.content_format() {
        Some(ContentFormat::PROBLEM_DETAILS) => Problem::decode(&response.payload).ok(),
        _ => None,
    };
    let Problem { title, detail, .. } = problem.unwrap_or_default();
    let parts = [id.map(|id| id.to_string()).or(title), detail, diagnostic(response)];
    parts.into_iter().flatten().collect::<Vec<_>>().join(": ")
}

/// A diagnostic payload (RFC 7252, section 5.5.2), made safe for a terminal.
fn diagnostic(response: &Message) -> Option<String> {
    let text = str::from_utf8(&response.payload).ok()?;
    let plain = response.content_format().is_none() && !text.is_empty();
    plain.then(|| text.chars().filter(|c| !c.is_control()).take(200).collect())
}

fn explained(detail: &str) -> String {
    if detail.is_empty() { String::new() } else { format!(": {detail}") }
}
