//! Writing changes. Each statement serves all the groups of a transaction at once.

use keyfold_protocol::Secret;
use keyfold_protocol::group::{Epoch, KeyMaterial};
use keyfold_protocol::lkh::Tree;
use time::OffsetDateTime;

use super::{Cause, GroupChange, Staged};
use crate::bus::Hint;
use crate::manager::hierarchy::TreeChange;
use crate::manager::identifiers::Start;
use crate::manager::{Manager, duplicates, identifiers, incidents, stale};
use crate::store::{self, Event, Group, InEpoch, Keying, MemberId, Put, Tx};

/// A change that is durable.
pub(in crate::manager) struct Committed {
    pub(in crate::manager) group: Group,
    /// One for each call of [`GroupChange::put`].
    pub(in crate::manager) members: Vec<MemberId>,
    /// The key hierarchy, if the change touched it.
    pub(in crate::manager) tree: Option<Tree>,
    rekey: Option<Cause>,
    departures: Vec<(MemberId, Cause)>,
}

impl Manager {
    /// Writes changes and commits their transaction. Invariant 1: the new keys and Sender IDs exist
    /// only inside a change, and come out of here only once they are durable.
    pub(in crate::manager) async fn commit(
        &self,
        mut tx: Tx,
        changes: Vec<GroupChange>,
    ) -> store::Result<Vec<Committed>> {
        let written = self.write(&mut tx, changes).await?;
        // A task of its own, so that delivery hears of the commit even if the caller goes away.
        let (bus, counters) = (self.bus.clone(), self.counters.clone());
        let commit = tokio::spawn(async move {
            let tell =
                || written.iter().for_each(|change| bus.publish(Hint::Group(change.group.id)));
            tx.commit_and(tell).await?;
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

    pub(in crate::manager) async fn commit_one(
        &self,
        tx: Tx,
        change: GroupChange,
    ) -> store::Result<Committed> {
        self.commit(tx, vec![change]).await?.pop().ok_or(store::Error::Interrupted)
    }

    /// Writes changes of which no one is told anything, in a transaction that goes on.
    pub(in crate::manager) async fn write_ahead(
        &self,
        tx: &mut Tx,
        changes: Vec<GroupChange>,
    ) -> store::Result<()> {
        self.write(tx, changes).await.map(drop)
    }

    async fn write(
        &self,
        tx: &mut Tx,
        mut changes: Vec<GroupChange>,
    ) -> store::Result<Vec<Committed>> {
        let (start, mut old_trees) = (self.start(), Vec::with_capacity(changes.len()));
        for change in &mut changes {
            let GroupChange { group, before, .. } = &change;
            if change.issues() && identifiers::are_few(group) && start.found(group.id, before.epoch)
            {
                change.rekey(Cause::Restart);
            }
            old_trees.push(change.read_tree(tx).await?);
            change.rekey.take_if(|_| change.group.deleted);
        }
        write_departures(tx, &changes).await?;
        write_epochs(tx, &mut changes, &start).await?;
        let members = write_profiles(tx, &changes).await;
        if members.as_ref().is_err_and(store::Error::is_about_data) {
            start.draw_again();
        }
        let mut members = members?.into_iter();
        let issuing = changes.iter().filter(|change| change.issues()).map(|change| &change.group);
        self.witness_sender_ids(&Vec::from_iter(issuing)).await?;

        let (mut written, mut events) = (Vec::with_capacity(changes.len()), Vec::new());
        for (mut change, old_tree) in changes.into_iter().zip(old_trees) {
            let members: Vec<_> = members.by_ref().take(change.profiles.len()).collect();
            let tree = match change.tree_change(&members, old_tree.is_some()) {
                Some(moves) => Box::pin(self.write_tree(tx, old_tree, moves)).await?,
                None => None,
            };
            if !change.restored {
                self.stay_under_ceiling(&change.before, &change.group).await;
            }
            events.extend(change.take_events());
            let GroupChange { group, rekey, departures, .. } = change;
            written.push(Committed { group, members, tree, rekey, departures });
        }
        tx.save_groups(&Vec::from_iter(written.iter().map(|change| &change.group))).await?;
        tx.record(&events).await?;
        Ok(written)
    }
}

async fn write_departures(tx: &mut Tx, changes: &[GroupChange]) -> store::Result<()> {
    let (mut ends, mut stale) = (Vec::new(), Vec::new());
    for change in changes {
        let at = InEpoch::of(&change.before);
        ends.extend(change.departures.iter().map(|(member, why)| (at, *member, why.name())));
        stale.extend(change.stale.iter().map(|id| (at, id)));
    }
    tx.end_members(&ends).await?;
    tx.retire_sender_ids(&stale).await
}

async fn write_epochs(
    tx: &mut Tx,
    changes: &mut [GroupChange],
    start: &Start,
) -> store::Result<()> {
    let outgoing = changes.iter().filter(|change| change.rekey.is_some()).map(|c| &c.before);
    let overfull = stale::overfull(tx, &Vec::from_iter(outgoing)).await?;
    let mut keyings = Vec::new();
    for GroupChange { group, before, actor, rekey, .. } in changes {
        let Some(cause) = *rekey else { continue };
        let modes = group.parameters;
        let algs = [modes.group_mode.map(|m| m.encryption), modes.pairwise_mode.map(|m| m.aead)];
        let secret_len = algs.into_iter().flatten().map(|alg| alg.key_len()).fold(16, usize::max);
        let gid = start.next_gid(tx, before).await?;
        let next = Epoch(group.epoch.0 + 1 + u64::from(overfull.contains(&group.id)));
        let material = KeyMaterial {
            epoch: if cause == Cause::Creation { Epoch(0) } else { next },
            gid,
            master_secret: Secret::random(secret_len, &mut rand::rng()),
            master_salt: Vec::new(),
        };
        keyings.push(Keying { group, before, material, cause: cause.name(), actor: &actor.name });
    }
    tx.add_epochs(keyings, OffsetDateTime::now_utc()).await
}

/// Returns the member of each profile, in order.
async fn write_profiles(tx: &mut Tx, changes: &[GroupChange]) -> store::Result<Vec<MemberId>> {
    let mut staged = Vec::new();
    for change in changes {
        staged.extend(change.profiles.iter().map(|put| (&change.group, put)));
    }
    let puts = staged.iter().map(|(group, Staged { caller, profile, .. })| Put {
        at: InEpoch::of(group),
        device: caller.device,
        profile,
        by_token: caller.by_token,
        source: duplicates::source(caller, profile),
    });
    let members = tx.put_members(&Vec::from_iter(puts)).await?;
    let mut assigned = Vec::new();
    for ((member, sources), (group, put)) in members.iter().zip(staged) {
        if let Some(between) = duplicates::alternation(sources) {
            let event = put.caller.actor().did("member.duplicated").device(&put.caller.name);
            tx.record(&[event.group(&group.name).with("alternating", between)]).await?;
            tx.raise_alarm(&incidents::duplicate(group.id, put.caller.device, between)).await?;
        }
        let at = InEpoch::of(group);
        match &put.profile.sender {
            Some(sender) if put.has_new_id => {
                assigned.push((at, *member, put.profile.roles, sender));
            }
            Some(sender) => tx.rebind_sender_id(at.group, sender).await?,
            None => {}
        }
    }
    tx.assign_sender_ids(&assigned).await?;
    Ok(members.into_iter().map(|(member, _)| member).collect())
}

impl GroupChange {
    /// Whether it issues a Sender ID.
    fn issues(&self) -> bool {
        self.group.sender_ids_issued > self.before.sender_ids_issued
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
            puts.filter(move |(_, put)| self.opt_ins.get(&put.caller.device) == Some(&wish))
                .map(|p| *p.0)
        };
        let entering: Vec<_> = who(true).collect();
        let leaving = who(false).chain(self.departures.iter().map(|(member, _)| *member)).collect();
        let Self { before, group: after, restored, .. } = self;
        (has_tree || !entering.is_empty() && after.control_group_uri.is_some())
            .then_some(TreeChange { before, after, entering, leaving, restored: *restored })
    }

    /// The audit records, now that the epoch is known.
    fn take_events(&mut self) -> Vec<Event> {
        let (group, mut events) = (&self.group, std::mem::take(&mut self.events));
        events.extend(self.profiles.drain(..).map(|put| put.event.with("epoch", group.epoch.0)));
        if let Some(cause) = self.rekey.filter(|cause| *cause != Cause::Creation) {
            let event = self.actor.did("group.rekeyed").group(&group.name);
            let event = event.with("cause", cause.name()).with("epoch", group.epoch.0);
            events.push(event.with("gid", group.gid.to_string()));
        }
        events
    }
}
