//! Joining groups: one by its name, or all that the device is granted.

use std::time::Duration;

use keyfold_protocol::credential::Identity;
use keyfold_protocol::group::Roles;
use tokio::sync::mpsc;

use crate::engine::{Pending, State, load_all};
use crate::member::CONTROL_PORT;
use crate::{Ending, Error, Group, Member, Result, Status};

const MAX_UNREAD: usize = 256;

/// What a device asks for when it joins.
#[derive(Clone, Debug)]
pub struct JoinOptions {
    /// Requester, responder, both, or monitor alone.
    pub roles: Roles,
    pub key: GroupKey,
    pub rekeying: Rekeying,
    /// Whether to take rekeys by multicast too, where the group offers that.
    pub key_hierarchy: bool,
}

impl Default for JoinOptions {
    fn default() -> Self {
        let (key, rekeying) = Default::default();
        Self { roles: Roles::SENDERS, key, rekeying, key_hierarchy: false }
    }
}

/// The key with which a member signs and agrees on pairwise keys.
#[derive(Clone, Debug, Default)]
pub enum GroupKey {
    /// A new one that suits the group, in a CCS or a self-signed certificate.
    #[default]
    Generate,
    /// The key of the handshake. It needs no proof, so a join takes two round trips.
    Edhoc,
    Given(Identity),
}

/// How a new key reaches the member point to point.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Rekeying {
    #[default]
    Observe,
    /// The manager sends a request to the member's `control_uri`.
    Control,
}

/// What happens to a member that [follows its grants](Member::follow_grants).
pub struct Changes(mpsc::Receiver<Result<Status>>);

impl Changes {
    /// A group whose status may have changed, or else what has failed and will be tried again.
    pub async fn next(&mut self) -> Result<Status> {
        self.0.recv().await.unwrap_or(Err(Error::ObservationEnded))
    }
}

impl Member {
    /// Joins a group, or joins it again with a new Sender ID, which ends the earlier handle.
    pub async fn join(&self, name: &str, options: &JoinOptions) -> Result<Group> {
        let mut joining = Pending::start(self.device(), |state, now| {
            let options = self.prepare(options, state, now)?;
            // Joining is also the way out of a damaged file: the new Sender ID has used no nonce.
            _ = self.resume(name, state, now);
            state.member.join(now, name, options).map_err(Error::of)
        })?;
        joining.done().await?;
        self.device().step(|state, now| {
            let earlier = state.watches.extract_if(.., |watch| watch.name == name);
            earlier.for_each(|watch| watch.end(Ending::Rejoined));
            self.handle(name, state, now)
        })
    }

    /// From now on, joins each group in which the device is granted any of `options.roles`, or else
    /// the monitor's. It follows a move, and keeps asking while it is pending or evicted.
    pub fn follow_grants(&self, options: &JoinOptions) -> Result<Changes> {
        let (sender, changes) = mpsc::channel(MAX_UNREAD);
        self.device().step(|state, now| {
            let options = self.prepare(options, state, now)?;
            // A group whose file is damaged is joined again.
            for (name, _) in load_all(&self.device().store)?.into_iter().flatten() {
                _ = self.resume(&name, state, now);
            }
            state.changes = Some(sender);
            state.member.follow_grants(now, options);
            Ok(Changes(changes))
        })
    }

    fn prepare(
        &self,
        options: &JoinOptions,
        state: &mut State,
        now: Duration,
    ) -> Result<keyfold_member::JoinOptions> {
        let mut wishes = keyfold_member::JoinOptions::default();
        (wishes.roles, wishes.key) = (options.roles, options.key.for_member());
        (wishes.control, wishes.key_hierarchy) =
            (options.rekeying == Rekeying::Control, options.key_hierarchy);
        if wishes.control {
            self.device().store.write(CONTROL_PORT, &self.device().use_control(state, now)?)?;
        }
        Ok(wishes)
    }
}

impl GroupKey {
    pub(crate) fn for_member(&self) -> keyfold_member::GroupKey {
        match self {
            Self::Generate => keyfold_member::GroupKey::Generate,
            Self::Edhoc => keyfold_member::GroupKey::Edhoc,
            Self::Given(identity) => keyfold_member::GroupKey::Given(identity.clone()),
        }
    }
}
