//! A change to one group: staged under the group's lock, then written whole.

use std::collections::HashMap;

use keyfold_protocol::Secret;
use keyfold_protocol::group::{Epoch, KeyMaterial, SenderId};
use keyfold_protocol::lkh::Tree;
use time::OffsetDateTime;

use super::hierarchy::TreeChange;
use super::{Manager, identifiers, rewind};
use crate::bus::Hint;
use crate::store::{
    self, Actor, DeviceId, Event, Group, GroupId, Keying, Member, MemberId, Profile, Tx,
};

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
    device: DeviceId,
    profile: Profile,
    has_new_id: bool,
    /// Completed with the epoch, once that is known.
    event: Event,
}

/// A change that is durable.
pub(super) struct Committed {
    pub(super) group: Group,
    /// One for each call of [`GroupChange::put`].
    pub(super) members: Vec<MemberId>,
    /// The key hierarchy, if the change touched it.
    pub(super) tree: Option<Tree>,
    rekey: Option<Cause>,
    departures: Vec<(MemberId, Cause)>,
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
    pub(super) fn rekey_after_rewind(&mut self) {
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
    pub(super) fn new_sender_id(&mut self) -> Option<SenderId> {
        let max_len = self.group.parameters.max_sender_id_len();
        let id = identifiers::sender_id(self.group.sender_ids_issued, max_len)?;
        self.group.sender_ids_issued += 1;
        Some(id)
    }

    /// Admits a device, or gives a `current` member a new profile. At most once for each device.
    pub(super) fn put(
        &mut self,
        device: DeviceId,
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
        self.profiles.push(Staged { device, profile, has_new_id: id_changes, event });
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

    /// Writes the creation of a group before its transaction goes on to lock other groups.
    pub(super) async fn write_ahead(self, manager: &Manager, tx: &mut Tx) -> store::Result<()> {
        self.write(manager, tx).await.map(drop)
    }

    async fn write(mut self, manager: &Manager, tx: &mut Tx) -> store::Result<Committed> {
        let (id, old_epoch) = (self.group.id, self.group.epoch);
        let old_tree = self.read_tree(tx).await?;
        if !self.departures.is_empty() {
            let ends: Vec<_> = self.departures.iter().map(|(m, why)| (*m, why.name())).collect();
            tx.end_members(old_epoch, &ends).await?;
        }
        if !self.stale.is_empty() {
            tx.retire_sender_ids(id, old_epoch, &self.stale).await?;
        }
        let rekey = self.rekey.filter(|_| !self.group.deleted);
        let rekeyed = match rekey {
            Some(cause) => self.write_epoch(tx, cause).await?,
            None => None,
        };
        let members = self.write_profiles(tx).await?;
        let tree = match self.tree_change(&members, old_tree.is_some()) {
            Some(change) => manager.write_tree(tx, old_tree, change).await?,
            None => None,
        };
        if !self.restored {
            rewind::stay_under_ceilings(&self.before, &self.group).await;
        }
        tx.save_group(&self.group).await?;
        let epoch = self.group.epoch.0;
        self.events.extend(self.profiles.into_iter().map(|put| put.event.with("epoch", epoch)));
        self.events.extend(rekeyed);
        tx.record(&self.events).await?;
        Ok(Committed { group: self.group, members, tree, rekey, departures: self.departures })
    }

    /// The group's key hierarchy, if it has one that this change bears on.
    async fn read_tree(&mut self, tx: &mut Tx) -> store::Result<Option<Tree>> {
        let moves = self.group.control_group_uri != self.before.control_group_uri;
        let bears = moves || self.group.deleted || self.rekey.is_some() || !self.opt_ins.is_empty();
        if !bears || self.before.control_group_uri.is_none() {
            return Ok(None);
        }
        let tree = tx.key_tree(self.group.id, None).await?.and_then(|stored| stored.tree);
        // Its members listen at the old address until a new key brings them the new one.
        if moves && tree.is_some() {
            self.rekey(Cause::MulticastAddress);
        }
        Ok(tree)
    }

    fn tree_change(&self, members: &[MemberId], has_tree: bool) -> Option<TreeChange<'_>> {
        let who = |wish: bool| {
            let puts = members.iter().zip(&self.profiles);
            puts.filter(move |(_, put)| self.opt_ins.get(&put.device) == Some(&wish)).map(|p| *p.0)
        };
        let entering: Vec<_> = who(true).collect();
        let leaving = who(false).chain(self.departures.iter().map(|(member, _)| *member)).collect();
        let Self { before, group: after, restored, .. } = self;
        (has_tree || !entering.is_empty() && after.control_group_uri.is_some())
            .then_some(TreeChange { before, after, entering, leaving, restored: *restored })
    }

    async fn write_epoch(&mut self, tx: &mut Tx, cause: Cause) -> store::Result<Option<Event>> {
        let group = &mut self.group;
        let modes = group.parameters;
        let algs = [modes.group_mode.map(|m| m.encryption), modes.pairwise_mode.map(|m| m.aead)];
        let secret_len = algs.into_iter().flatten().map(|alg| alg.key_len()).fold(16, usize::max);
        let material = KeyMaterial {
            epoch: if cause == Cause::Creation { Epoch(0) } else { Epoch(group.epoch.0 + 1) },
            gid: identifiers::next_gid(tx, Some(&group.gid).filter(|_| !self.restored)).await?,
            master_secret: Secret::random(secret_len, &mut rand::rng()),
            master_salt: Vec::new(),
        };
        let (actor, time) = (&self.actor.name, OffsetDateTime::now_utc());
        let (material, before) = (&material, &self.before);
        tx.add_epoch(group, Keying { material, before, cause: cause.name(), actor, time }).await?;
        let event = self.actor.did("group.rekeyed").group(&group.name).with("cause", cause.name());
        let event = event.with("epoch", group.epoch.0).with("gid", group.gid.to_string());
        Ok((cause != Cause::Creation).then_some(event))
    }

    async fn write_profiles(&self, tx: &mut Tx) -> store::Result<Vec<MemberId>> {
        if self.profiles.is_empty() {
            return Ok(Vec::new());
        }
        let (id, epoch) = (self.group.id, self.group.epoch);
        let profiles: Vec<_> = self.profiles.iter().map(|put| (put.device, &put.profile)).collect();
        let members = tx.put_members(id, epoch, &profiles).await?;
        let mut assigned = Vec::new();
        for (member, put) in members.iter().zip(&self.profiles) {
            match &put.profile.sender {
                Some(sender) if put.has_new_id => assigned.push((*member, sender)),
                Some(sender) => tx.rebind_sender_id(id, sender).await?,
                None => {}
            }
        }
        tx.assign_sender_ids(id, epoch, &assigned).await?;
        Ok(members)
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

impl Manager {
    /// Writes changes and commits their transaction. Invariant 1: the new keys and Sender IDs exist
    /// only inside a change, and come out of here only once they are durable.
    pub(super) async fn commit(
        &self,
        mut tx: Tx,
        changes: Vec<GroupChange>,
    ) -> store::Result<Vec<Committed>> {
        let mut written = Vec::with_capacity(changes.len());
        for change in changes {
            written.push(change.write(self, &mut tx).await?);
        }
        // A task of its own, so that delivery hears of the commit even if the caller goes away.
        let (bus, counters) = (self.bus.clone(), self.counters.clone());
        let commit = tokio::spawn(async move {
            let outcome = tx.commit().await;
            // A commit that reports a failure may still have happened.
            written.iter().for_each(|change| bus.publish(Hint::Group(change.group.id)));
            outcome?;
            for change in &written {
                if let Some(cause) = change.rekey.filter(|cause| *cause != Cause::Creation) {
                    counters.rekeys.with_label_values(&[cause.name()]).inc();
                    let (group, epoch) = (&change.group.name, change.group.epoch.0);
                    tracing::debug!(group, epoch, cause = cause.name(), "rekeyed");
                }
                for (_, cause) in &change.departures {
                    counters.removals.with_label_values(&[cause.name()]).inc();
                }
            }
            Ok(written)
        });
        commit.await.unwrap_or(Err(store::Error::Interrupted))
    }

    pub(super) async fn commit_one(&self, tx: Tx, change: GroupChange) -> store::Result<Committed> {
        self.commit(tx, vec![change]).await?.pop().ok_or(store::Error::Interrupted)
    }
}
