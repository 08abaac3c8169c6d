//! What a member keeps through a restart.
//!
//! A driver stores either the small records of [`Member::poll_write`], or each [`Part`] that is
//! [`Member::unsaved`] in a form of its own.

mod fields;
mod records;

use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use keyfold_protocol::ace::{KeyResponse, Peer};
use keyfold_protocol::credential::{Credential, Identity};
use keyfold_protocol::group::{Epoch, Roles};
use keyfold_protocol::kudos::State;
pub(crate) use records::Stored;
pub use records::Write;

use crate::group::{Membership, changes};
use crate::io::Io;
use crate::time::{NEVER, SECOND};
use crate::{Error, GroupId, Member, Result, Route};

/// Something that is stored as a whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Part {
    /// [`Member::saved_lease`].
    Lease,
    /// [`Member::saved_channel`]. It replaces the secret before a key update (invariant 7).
    Channel,
    /// [`Member::saved_group`], or that the membership has ended.
    Group(GroupId),
}

/// A membership, apart from the group's name.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Saved {
    pub node: String,
    pub roles: Roles,
    pub identity: Option<Identity>,
    pub manager: Credential,
    pub control_uri: Option<String>,
    pub key_hierarchy: bool,
    /// All that the manager has told, in the form of a Join Response. `exi` is what is left now: a
    /// driver that knows how long the device was off takes that away.
    pub keys: KeyResponse,
    pub active: bool,
    pub displaced: bool,
    /// The first sequence number that no life has leased (invariant 2).
    pub leased: u64,
    /// Whether a request may have been delivered under this key.
    pub heard: bool,
    /// The epoch since which peers may have gone, if that is still to be asked.
    pub unvetted: Option<Epoch>,
    /// The OSCON objects that were opened, as `Replays` encodes them, or nothing.
    pub replays: Vec<u8>,
    pub route: Route,
}

impl Saved {
    /// A monitor that has done nothing with its key.
    pub fn new(node: String, roles: Roles, manager: Credential, keys: KeyResponse) -> Self {
        Self {
            node,
            roles,
            identity: None,
            manager,
            control_uri: None,
            key_hierarchy: false,
            keys,
            active: true,
            displaced: false,
            leased: 0,
            heard: false,
            unvetted: None,
            replays: Vec::new(),
            route: Route::default(),
        }
    }
}

impl Member {
    /// The next part that storage lacks.
    pub fn unsaved(&self) -> Option<Part> {
        let connection = &self.cx.connection;
        let group = self.groups.iter().find(|group| group.unsaved != 0);
        (connection.unsaved_lease.then_some(Part::Lease))
            .or(connection.unsaved_state.then_some(Part::Channel))
            .or(group.map(|group| Part::Group(group.id)))
    }

    /// Notes that a part is durable as it is now.
    pub fn mark_saved(&mut self, part: Part) {
        match part {
            Part::Lease => self.cx.connection.unsaved_lease = false,
            Part::Channel => self.cx.connection.unsaved_state = false,
            Part::Group(id) => self.slot(id).into_iter().for_each(|group| group.unsaved = 0),
        }
    }

    /// For a pre-shared secret: the first sequence number that no life has leased. One count serves
    /// every secret that the device ever has (invariant 2).
    pub fn saved_lease(&self) -> Option<u64> {
        self.cx.connection.leased
    }

    /// What has become of a pre-shared secret.
    pub fn saved_channel(&self) -> Option<&State> {
        self.cx.connection.channel.as_ref().map(|channel| channel.keys.state())
    }

    /// `None` unless the device is a member.
    pub fn saved_group(&self, group: GroupId) -> Option<Saved> {
        let held = self.groups.get(usize::from(group.0))?.held.as_ref()?;
        let peers = held.context.peers().map(|(id, credential, roles)| Peer {
            sender_id: id.clone(),
            roles,
            credential: credential.as_bytes().into(),
        });
        let mut saved = held.saved(&self.cx.io);
        saved.keys.peers = Some(peers.collect());
        Some(saved)
    }

    /// Takes back what [`Self::saved_lease`] and [`Self::saved_channel`] gave, before any request.
    pub fn restore_channel(&mut self, lease: Option<u64>, state: Option<State>) -> Result<()> {
        let cx = &mut self.cx;
        cx.connection.leased = lease;
        state.map_or(Ok(()), |state| cx.connection.restore(state, &cx.config))
    }

    /// Takes back what [`Self::saved_group`] gave. The group works at once, and one that is followed
    /// catches up at the next timeout.
    pub fn restore_group(&mut self, now: Duration, name: &str, saved: Saved) -> Result<GroupId> {
        self.set_time(now);
        let id = self.place(name)?;
        self.resume(id, saved).map(|()| id)
    }

    pub(crate) fn is_stored(&self) -> bool {
        self.writing.is_none() && self.unsaved().is_none()
    }

    fn resume(&mut self, id: GroupId, saved: Saved) -> Result<()> {
        let (cx, route) = (&mut self.cx, saved.route);
        let group = self.groups.get_mut(usize::from(id.0)).ok_or(Error::NotJoined)?;
        // Invariant 2: what is in memory is newer.
        if group.status().is_some() {
            return Err(Error::Unsuitable("the member already has this group"));
        }
        let mut held = Membership::new(saved, &cx.config, &mut cx.io)?;
        held.changes = changes::STATUS;
        cx.io.resume_route(route);
        group.hold(held, cx);
        if cx.config.follow {
            group.timers.check.0 = cx.io.now;
        }
        Ok(())
    }
}

impl Membership {
    /// All but the peers.
    fn saved(&self, io: &Io) -> Saved {
        let left = self.expires_at.saturating_sub(io.now) / SECOND;
        let keys = KeyResponse {
            parameters: Some(*self.context.parameters()),
            sender_id: self.sender_id().cloned(),
            exp: self.exp,
            exi: (self.expires_at != NEVER).then_some(left),
            policies: Some(self.policies),
            mgt_key_material: self.path.clone(),
            control_group_uri: self.control_group_uri.clone(),
            ..KeyResponse::new(self.context.material().clone())
        };
        Saved {
            node: self.node.clone(),
            roles: self.roles,
            identity: self.context.sender().map(|sender| sender.identity.clone()),
            manager: self.manager.clone(),
            control_uri: self.control_uri.clone(),
            key_hierarchy: self.key_hierarchy,
            keys,
            active: self.active,
            displaced: self.displaced,
            leased: self.leased,
            heard: self.heard,
            unvetted: self.unvetted,
            replays: self.replays.clone(),
            route: io.link.route,
        }
    }
}
