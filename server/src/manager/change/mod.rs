//! A change to one group: staged under the group's lock, then written whole.

mod write;

use std::collections::HashMap;

use keyfold_protocol::group::{Epoch, SenderId};

pub(super) use self::write::Committed;
use super::Caller;
use super::identifiers::Start;
use crate::store::{self, Actor, DeviceId, Event, Group, GroupId, Member, MemberId, Profile, Tx};

/// Why a group got a new key, or a member went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    Creation,
    Join,
    Leave,
    Eviction,
    GrantWithdrawn,
    TokenExpired,
    DeviceDeleted,
    DeviceRevoked,
    DeviceReplaced,
    GroupDeleted,
    Operator,
    Schedule,
    Expiry,
    /// The `control_group_uri` was changed or removed.
    MulticastAddress,
    /// The database went back in time.
    Rewind,
    /// A Sender ID of one byte was wanted under a key from before the server's start.
    Restart,
    /// The key was made while the clock was ahead.
    Clock,
}

impl Cause {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Creation => "creation",
            Self::Join => "join",
            Self::Leave => "leave",
            Self::Eviction => "eviction",
            Self::GrantWithdrawn => "grant_withdrawn",
            Self::TokenExpired => "token_expired",
            Self::DeviceDeleted => "device_deleted",
            Self::DeviceRevoked => "device_revoked",
            Self::DeviceReplaced => "device_replaced",
            Self::GroupDeleted => "group_deleted",
            Self::Operator => "operator",
            Self::Schedule => "schedule",
            Self::Rewind => "rewind",
            Self::Restart => "restart",
            Self::Clock => "clock",
            Self::Expiry => "expiry",
            Self::MulticastAddress => "multicast_address",
        }
    }
}

/// However much it holds, it costs at most one epoch.
pub(super) struct GroupChange {
    /// The locked group. Edits to its settings are saved with the rest.
    pub(super) group: Group,
    /// The group as it was locked.
    before: Group,
    restored: bool,
    /// The devices that join, and whether each opts in to the key hierarchy.
    opt_ins: HashMap<DeviceId, bool>,
    actor: Actor,
    rekey: Option<Cause>,
    profiles: Vec<Staged>,
    departures: Vec<(MemberId, Cause)>,
    stale: Vec<SenderId>,
    events: Vec<Event>,
}

struct Staged {
    caller: Caller,
    profile: Profile,
    has_new_id: bool,
    /// Completed with the epoch, once that is known.
    event: Event,
}

impl GroupChange {
    /// Locks a group. `None` if it has been deleted. Several are locked in order of their IDs.
    pub(super) async fn open(tx: &mut Tx, id: GroupId, by: &Actor) -> store::Result<Option<Self>> {
        Ok(tx.lock_group(id).await?.map(|group| Self::of_locked(group, by)))
    }

    pub(super) fn of_locked(group: Group, actor: &Actor) -> Self {
        Self {
            before: group.clone(),
            restored: false,
            opt_ins: HashMap::new(),
            group,
            actor: actor.clone(),
            rekey: None,
            profiles: Vec::new(),
            departures: Vec::new(),
            stale: Vec::new(),
            events: Vec::new(),
        }
    }

    /// Asks for a new key. The first cause given is the epoch's.
    pub(super) fn rekey(&mut self, cause: Cause) {
        self.rekey.get_or_insert(cause);
    }

    /// Rekeys a group whose stored state has gone back in time. Former members may hold its tree's
    /// keys (invariant 4), and the manager may have announced under its key (invariant 2), so every
    /// key of the tree is replaced and nothing is multicast.
    pub(super) fn rekey_after_rewind(&mut self, past: Epoch) {
        self.group.epoch = self.group.epoch.max(past);
        self.restored = true;
        self.rekey(Cause::Rewind);
    }

    /// Says whether a device that is [`put`](Self::put) wants a place in the key hierarchy.
    pub(super) fn opt_in(&mut self, device: DeviceId, wanted: bool) {
        self.opt_ins.insert(device, wanted);
    }

    /// Names the one on whose account the group is rekeyed.
    pub(super) fn attribute_to(&mut self, actor: &Actor) {
        self.actor = actor.clone();
    }

    /// Adds an audit record, in this group's name.
    pub(super) fn record(&mut self, event: Event) {
        self.events.push(event.group(&self.group.name));
    }

    /// Takes the next Sender ID, if one is left.
    pub(super) fn new_sender_id(&mut self, start: &Start) -> Option<SenderId> {
        let id = start.next_sender_id(&self.group)?;
        self.group.sender_ids_issued += 1;
        Some(id)
    }

    /// Admits a device, or gives a `current` member a new profile. At most once for each device.
    pub(super) fn put(
        &mut self,
        caller: &Caller,
        current: Option<&Member>,
        profile: Profile,
        event: Event,
    ) {
        let old_id = current.and_then(|member| member.profile.sender_id());
        let id_changes = old_id != profile.sender_id();
        self.stale.extend(old_id.filter(|_| id_changes).cloned());
        if current.is_none() {
            self.group.member_count += 1;
            // Invariant 5: a newcomer's first key is made in the transaction that admits it.
            if self.group.policy.rekey_on_join {
                self.rekey(Cause::Join);
            }
        }
        let event = describe(event, &profile).group(&self.group.name);
        self.profiles.push(Staged {
            caller: caller.clone(),
            profile,
            has_new_id: id_changes,
            event,
        });
    }

    /// Removes a member. Invariant 4: there is no way to do so without a rekey.
    pub(super) fn remove(&mut self, device_name: &str, member: &Member, cause: Cause) {
        self.rekey(cause);
        self.group.member_count = self.group.member_count.saturating_sub(1);
        self.departures.push((member.id, cause));
        self.stale.extend(member.profile.sender_id().cloned());
        let action = if cause == Cause::Leave { "member.left" } else { "member.evicted" };
        let event = self.actor.did(action).device(device_name).with("cause", cause.name());
        self.record(describe(event, &member.profile).with("epoch", self.group.epoch.0));
    }
}

fn describe(event: Event, profile: &Profile) -> Event {
    let roles: Vec<_> = profile.roles.iter().map(|role| role.name()).collect();
    let fingerprint = profile.sender.as_ref().map(|s| super::fingerprint(&s.credential));
    event
        .with("roles", roles)
        .with("sender_id", profile.sender_id().map(SenderId::to_string))
        .with("fingerprint", fingerprint)
}
