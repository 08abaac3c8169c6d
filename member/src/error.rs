use alloc::boxed::Box;
use core::time::Duration;

use keyfold_protocol::ace::{DecodeError, ErrorId, Problem, ProofError};
use keyfold_protocol::coap::{
    Code, ContentFormat, Message, OptionNumber, SendError, TransferError,
};
use keyfold_protocol::credential::CredentialError;
use keyfold_protocol::group::{ProtectError, Refusal, SetupError};
use keyfold_protocol::{edhoc, oscon, oscore};

/// The longest Max-Age that is honoured, in seconds, and the same for a 5.03 that anyone can forge.
const LONGEST_WAIT: u32 = 24 * 3600;
const LONGEST_UNPROTECTED_WAIT: u32 = 60;

pub type Result<T, E = Error> = core::result::Result<T, E>;

/// Why a member could not do what was asked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("there was no answer")]
    NoAnswer,
    #[error("the manager is busy, and asks to wait {} s", retry_after.as_secs())]
    Busy { retry_after: Duration },
    /// The manager's own word, over the secure channel.
    #[error("the manager refused with {}", response.code)]
    Refused { id: Option<ErrorId>, response: Box<Message> },
    /// Anyone on the path may have sent it, so it changes no stored state.
    #[error("no secure channel to the manager: an unprotected {} came", .0.code)]
    Unprotected(Box<Message>),
    #[error("the handshake with the manager failed: {0}")]
    Handshake(#[from] edhoc::Error),
    #[error("the secure channel to the manager failed: {0}")]
    Channel(#[from] oscore::Error),
    #[error("no channel to the manager is stored")]
    NoStoredChannel,
    #[error("the observation has ended")]
    ObservationEnded,
    #[error("the manager's answer is malformed: {0}")]
    Malformed(#[from] DecodeError),
    #[error("the manager's answer lacks {0}")]
    Incomplete(&'static str),
    #[error("a proof of possession failed: {0}")]
    Proof(#[from] ProofError),

    #[error("this device has not joined the group")]
    NotJoined,
    #[error("this device is no longer a member: {0}")]
    Ended(Ending),
    #[error("the group is inactive")]
    Inactive,
    #[error("the group's key has expired, and the manager has not given a new one")]
    Expired,
    /// Another device has joined under this one's name, or the manager was restored from a backup.
    #[error("the manager has another Sender ID for this device, which must join again")]
    Displaced,
    #[error("{0}")]
    Unsuitable(&'static str),
    /// It names one of the [`Limits`](crate::Limits).
    #[error("the limit on {0} is reached")]
    Full(&'static str),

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
}

impl Error {
    pub(crate) const LEFT_OUT: Self = Self::Unsuitable("this build leaves that feature out");

    /// What a protected error response means.
    pub fn of_response(response: Message) -> Self {
        let id = match response.content_format() {
            Some(ContentFormat::PROBLEM_DETAILS) => {
                Problem::decode(&response.payload).ok().and_then(|problem| problem.error)
            }
            _ => None,
        };
        match (response.code, id) {
            (_, Some(ErrorId::GroupInactive)) => Self::Inactive,
            (Code::SERVICE_UNAVAILABLE, None) => Self::busy(&response, LONGEST_WAIT),
            _ => Self::Refused { id, response: response.into() },
        }
    }

    pub(crate) fn of_unprotected(response: Message) -> Self {
        if response.code == Code::SERVICE_UNAVAILABLE {
            return Self::busy(&response, LONGEST_UNPROTECTED_WAIT);
        }
        if response.content_format() == Some(ContentFormat::EDHOC)
            && let Ok(reported) = edhoc::ErrorMessage::parse(&response.payload)
        {
            return edhoc::Error::Reported(reported).into();
        }
        Self::Unprotected(response.into())
    }

    fn busy(response: &Message, longest: u32) -> Self {
        let seconds = response.options.uint(OptionNumber::MAX_AGE).unwrap_or(0).min(longest);
        Self::Busy { retry_after: Duration::from_secs(seconds.into()) }
    }
}

/// The response, if it is a success.
pub(crate) fn successful(response: Result<Message>) -> Result<Message> {
    match response {
        Ok(response) if !response.code.is_success() => Err(Error::of_response(response)),
        response => response,
    }
}

/// Why a membership is over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Ending {
    #[error("it left the group")]
    Left,
    #[error("it was evicted from the group")]
    Evicted,
    #[error("the group was deleted")]
    Deleted,
}
