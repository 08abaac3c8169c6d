use super::{Epoch, Gid, Mode, Role, SenderId, UnfitCredential};
use crate::coap::Message;
use crate::cose::CryptoError;
use crate::oscore;

/// Why an incoming message was not delivered. Only [`Self::NeedsEcho`] calls for an answer.
///
/// A message that is not authentic changes no state. Identifiers in a refusal are what the message
/// claims, unless the variant says that the message is authentic.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the message is not protected")]
    Unprotected,
    #[error("the message is malformed: {0}")]
    Malformed(#[from] oscore::Malformed),
    #[error("the message is invalid: {0}")]
    Invalid(&'static str),
    #[error("the message is too short to hold its tag or signature")]
    Truncated,
    #[error("the group does not use the {0} mode, or this member cannot")]
    ModeUnavailable(Mode),
    /// The message is for another group, or for an epoch that has not been installed.
    #[error("the Gid {0} is unknown")]
    UnknownGid(Gid),
    #[error("the message belongs to epoch {0}, which is over")]
    OldEpoch(Epoch),
    /// Fetch this sender's credential, add it as a peer, and try the same message again.
    #[error("there is no credential for Sender ID {0}")]
    UnknownSender(SenderId),
    /// Multicast loops back to its sender.
    #[error("the message has this member's own Sender ID")]
    OwnMessage,
    #[error("the message is a duplicate of one already received")]
    Duplicate,
    #[error("the message is too far behind its sender's latest to be told from a replay")]
    TooOld,
    /// The signature or the tag does not match.
    #[error("the message was protected with the wrong key, or was altered")]
    WrongKey,
    /// The message is authentic.
    #[error("the sender {sender} does not have the {} role", role.name())]
    Forbidden { sender: SenderId, role: Role },
    /// The response is authentic.
    #[error("the response is from {0}, and the request was for another member")]
    WrongResponder(SenderId),
    /// The request is authentic, and may be old. Send `challenge`, which is already protected, as
    /// the response, by unicast.
    #[error("the request may be a replay: its sender must answer an Echo challenge")]
    NeedsEcho { challenge: Message },
    /// As [`Self::NeedsEcho`], but no challenge could be made. The message can be tried again.
    #[error("the request needs an Echo challenge, which cannot be sent: {0}")]
    CannotChallenge(ProtectError),
    /// The request is authentic, and its sender's later ones will be delivered.
    #[error("the request is the first from its sender, and only sets the baseline")]
    Baseline,
}

impl From<oscore::Error> for Refusal {
    fn from(error: oscore::Error) -> Self {
        match error {
            oscore::Error::NotProtected => Self::Unprotected,
            oscore::Error::Malformed(oscore::Malformed::NoPayload) => Self::Truncated,
            oscore::Error::Malformed(how) => Self::Malformed(how),
            _ => Self::Invalid("its plaintext is not CoAP"),
        }
    }
}

impl From<CryptoError> for Refusal {
    fn from(_: CryptoError) -> Self {
        Self::WrongKey
    }
}

/// Why an outgoing message could not be protected.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ProtectError {
    #[error("a silent server sends nothing")]
    Silent,
    #[error("this member does not have the {} role", .0.name())]
    Forbidden(Role),
    #[error("the group does not use the {0} mode")]
    ModeUnavailable(Mode),
    #[error("there is no credential for Sender ID {0}")]
    UnknownPeer(SenderId),
    /// Store a further range, pass it to [`lease`](super::GroupContext::lease), and try again.
    #[error("no leased sequence number is left")]
    NeedsLease,
    #[error("the sequence numbers are exhausted: get a new Sender ID")]
    Exhausted,
    #[error("the message cannot be protected: {0}")]
    Unsuitable(oscore::Error),
    #[error("a request that echoes a challenge must use the pairwise mode")]
    EchoInGroupMode,
    #[error(transparent)]
    Crypto(#[from] CryptoError),
}

impl From<oscore::Error> for ProtectError {
    fn from(error: oscore::Error) -> Self {
        match error {
            oscore::Error::LeaseExhausted => Self::NeedsLease,
            oscore::Error::SequenceExhausted => Self::Exhausted,
            _ => Self::Unsuitable(error),
        }
    }
}

/// Why keys, a Sender ID or a credential were not installed. Nothing has changed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SetupError {
    #[error(transparent)]
    Credential(#[from] UnfitCredential),
    #[error("the Sender ID {id} is longer than the {max} bytes that the group's nonces allow")]
    SenderIdTooLong { id: SenderId, max: usize },
    #[error("the Sender ID {0} belongs to another credential")]
    SenderIdTaken(SenderId),
    #[error("the Master Secret is empty")]
    EmptySecret,
    #[error("a silent server or a signature checker needs a group that uses the group mode")]
    NeedsGroupMode,
    #[error("epoch {offered} is not after the current epoch {current}")]
    NotNewer { offered: Epoch, current: Epoch },
    #[error("the Gid {0} has been used before")]
    GidReused(Gid),
    #[error(transparent)]
    Crypto(#[from] CryptoError),
}
