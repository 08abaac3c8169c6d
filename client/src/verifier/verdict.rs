//! What a check concludes. The manager's API and the standalone verifier say it in the same words.

use std::time::Duration;

use keyfold_protocol::credential::Credential;
use keyfold_protocol::group::Epoch;

/// How many past epochs of a group can be checked (invariant 7).
pub const KEPT_EPOCHS: usize = 64;
/// For how long after its end an epoch can be checked.
pub const KEPT_FOR: Duration = Duration::from_secs(7 * 86_400);

/// The outcome of checking one message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Verdict {
    /// `None` if the message is valid.
    pub reason: Option<Reason>,
    /// The finding as a sentence.
    pub detail: String,
    pub group: Option<String>,
    pub epoch: Option<Epoch>,
    /// Set exactly if the signature holds, which it may in a message that is not valid.
    pub signer: Option<Credential>,
}

impl Verdict {
    pub fn is_valid(&self) -> bool {
        self.reason.is_none()
    }

    pub(super) fn unplaced(reason: Reason, detail: impl ToString) -> Self {
        let detail = detail.to_string();
        Self { reason: Some(reason), detail, group: None, epoch: None, signer: None }
    }
}

/// Why a message is not valid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    NotGroupOscore,
    PairwiseMode,
    /// A response is bound to its request, and cannot be checked without it.
    MissingRequest,
    UnknownGid,
    UnknownSender,
    /// The wrong key, or an altered message.
    BadSignature,
    RemovedSender,
    RoleViolation,
    OldEpoch,
    /// Only a checker that sees a stream of messages finds these.
    Duplicate,
}

impl Reason {
    /// The name in JSON.
    pub const fn name(self) -> &'static str {
        match self {
            Self::NotGroupOscore => "not_group_oscore",
            Self::PairwiseMode => "pairwise_mode",
            Self::MissingRequest => "missing_request",
            Self::UnknownGid => "unknown_gid",
            Self::UnknownSender => "unknown_sender",
            Self::BadSignature => "bad_signature",
            Self::RemovedSender => "removed_sender",
            Self::RoleViolation => "role_violation",
            Self::OldEpoch => "old_epoch",
            Self::Duplicate => "duplicate",
        }
    }
}
