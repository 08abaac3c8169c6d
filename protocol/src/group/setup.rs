use core::num::NonZeroUsize;
use core::time::Duration;

use super::{KeyMaterial, Parameters, Roles, SenderId};
use crate::credential::{Credential, Identity};

/// What a [`GroupContext`](super::GroupContext) starts from.
#[derive(Clone, Debug)]
pub struct Setup {
    pub parameters: Parameters,
    pub material: KeyMaterial,
    /// The Group Manager's credential, to which every message is bound.
    pub manager: Credential,
    /// `None` for a silent server.
    pub sender: Option<Sender>,
    pub history: History,
    pub policy: Policy,
}

/// Who an endpoint is when it sends.
#[derive(Clone, Debug)]
pub struct Sender {
    pub id: SenderId,
    pub identity: Identity,
    pub roles: Roles,
}

/// What an endpoint knows of the requests sent under the keys that it starts with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum History {
    /// It has never received one, so its replay windows start empty and valid.
    Fresh,
    /// It has restarted, or has joined late and must not act on recorded requests. It synchronises
    /// with each sender as its [`Policy`] says.
    Unknown,
}

/// The choices that the specification leaves to the application.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Policy {
    pub synchronisation: Synchronisation,
    /// The most Recipient Contexts of one epoch. The least recently used makes room.
    pub max_recipients: NonZeroUsize,
    /// How long after a rekey messages of the epoch before are still accepted (section 14.5.1).
    pub retention: Duration,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            synchronisation: Synchronisation::default(),
            max_recipients: const { NonZeroUsize::new(1024).expect("it is not zero") },
            retention: Duration::ZERO,
        }
    }
}

/// What to do with a request from a sender that has no valid replay window (draft -10, Appendix E).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Synchronisation {
    /// Deliver it.
    BestEffort,
    /// Drop it, and deliver those with a higher sequence number.
    Baseline,
    /// Deliver nothing until the sender has echoed a challenge. An endpoint that may not respond
    /// uses [`Self::Baseline`] instead.
    #[default]
    Echo,
}
