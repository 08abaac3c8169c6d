//! What a member makes of its manager's answers and notifications.

use alloc::vec::Vec;

use keyfold_protocol::ace::{
    self, CredsResponse, ErrorId, KeyResponse, Peer, RenewalResponse, StaleIds,
};
use keyfold_protocol::coap::{Code, Message, TransferError};
use keyfold_protocol::group::{Epoch, KeyMaterial, SenderId};

use super::{Group, Job, Membership, Step, changes, needs};
use crate::connection::Owner;
use crate::error::successful;
use crate::io::Io;
use crate::member::Context;
use crate::time::{HOUR, SECOND};
use crate::{Backoff, Ending, Error, Event, Result};

/// The pause after a look-up that found nothing, since anyone can cause one.
const LOOK_UP_PAUSE: u64 = SECOND;

impl Group {
    pub(crate) fn take_outcome(&mut self, owner: Owner, result: Result<Message>, cx: &mut Context) {
        if let Owner::Step(_) = owner {
            let Some(mut job) = self.job.take() else { return };
            let progress = self.take_answer(&mut job, result, cx);
            return self.go_on(job, progress, cx);
        }
        let is_key = matches!(owner, Owner::Key(_));
        let taken = self.judge(result, is_key, cx).and_then(|notification| match is_key {
            true => self.take_pushed(KeyResponse::decode(&notification.payload)?, cx),
            false => self.set_active(&notification),
        });
        if let (Err(error), Some(_)) = (taken, &self.held) {
            self.lose_touch(error, cx);
        }
    }

    /// `progress` is whether the job has made another request.
    pub(super) fn go_on(&mut self, job: Job, progress: Result<bool>, cx: &mut Context) {
        match progress {
            Ok(true) => self.job = Some(job),
            result => self.conclude(job, result.map(drop), cx),
        }
    }

    pub(super) fn conclude(&mut self, job: Job, result: Result<()>, cx: &mut Context) {
        match job.step {
            Step::Node(..) => self.looked_up[0] = job.parked,
            Step::Senders(_) => self.looked_up[1] = job.parked,
            _ => {}
        }
        if job.ticket.is_some() {
            return job.report(result, cx);
        }
        let takes_id = matches!(job.step, Step::Apply(_) | Step::Renew { .. });
        let had_id = !matches!(&job.step, Step::Apply(application) if !application.is_turn);
        let Err(error) = result else {
            if takes_id {
                self.pause_turn(had_id, &mut cx.io);
            }
            return;
        };
        if job.is_awaited {
            self.end_refreshes(&Err(error.clone()), cx);
        }
        if takes_id {
            self.timers.join.0 = self.join_backoff.after(&error, &mut cx.io);
        } else {
            self.timers.look_up.0 = cx.io.now + LOOK_UP_PAUSE;
        }
        // One that is only asked to wait with its join goes on following the group.
        if self.held.is_some() && !(takes_id && matches!(error, Error::Busy { .. })) {
            self.lose_touch(error, cx);
        } else if takes_id {
            cx.io.report(Event::Setback { group: Some(self.id), error });
        }
    }

    /// Two devices with one name displace each other, so each new Sender ID doubles the pause
    /// before the next, up to about an hour.
    fn pause_turn(&mut self, had_id: bool, io: &mut Io) {
        let (turns, last) = self.turns;
        let turns = if !had_id || io.now - last > 24 * HOUR { 0 } else { turns };
        self.timers.join.0 = io.now + (SECOND << turns);
        (self.turns, self.join_backoff) = (((turns + 1).min(12), io.now), Backoff::default());
    }

    fn take_answer(
        &mut self,
        job: &mut Job,
        result: Result<Message>,
        cx: &mut Context,
    ) -> Result<bool> {
        let is_key = matches!(job.step, Step::Node(..) | Step::ObserveKey);
        let response = match (&mut job.step, result) {
            (Step::Apply(application), result) => {
                let goes_on = self.take_verdict(application, result, cx)?;
                if goes_on || application.is_join {
                    return Ok(goes_on);
                }
                // Peers hold the old credential under the old Sender ID, and fetch that of a new one.
                job.step = Step::Renew { ends_replacement: true, is_repeated: false };
                return self.ask(&mut job.step, cx).map(|()| true);
            }
            (Step::StaleIds, result) => return self.take_stale_ids(result).map(|()| false),
            // Those whom it hears are then fetched one by one.
            (Step::Credentials, Err(Error::Transfer(TransferError::TooLarge(_)))) => {
                return Ok(false);
            }
            (_, result) => self.judge(result, is_key, cx)?,
        };
        let (payload, held) = (response.payload.as_slice(), self.membership()?);
        match &job.step {
            Step::Node(before, unknown) => {
                let keys = KeyResponse::decode(payload)?;
                self.take_node(keys, *before, cx)?;
                let held = self.membership()?;
                if let Some(gid) =
                    unknown.as_ref().filter(|gid| held.context.material().gid != **gid)
                {
                    cx.parked.note_foreign(gid, self.id, cx.io.now);
                    self.timers.look_up.0 = cx.io.now + LOOK_UP_PAUSE;
                }
            }
            Step::ObserveKey => self.take_pushed(KeyResponse::decode(payload)?, cx)?,
            Step::Active { .. } => self.set_active(&response)?,
            Step::Credentials | Step::Senders(_) => {
                let found = CredsResponse::decode(payload)?;
                drop(response);
                let (epoch, peers) =
                    found.map_or((held.epoch(), Vec::new()), |f| (f.epoch, f.peers));
                // An answer from an epoch that has ended meanwhile may name a member that is gone.
                if epoch < held.epoch() && job.tries < 2 {
                    job.tries += 1;
                    return self.ask(&mut job.step, cx).map(|()| true);
                }
                let peers = if epoch < held.epoch() { Vec::new() } else { peers };
                let wanted = if let Step::Senders(ids) = &job.step { ids.as_slice() } else { &[] };
                if !held.add_senders(peers, wanted, &mut cx.io) {
                    self.timers.look_up.0 = cx.io.now + LOOK_UP_PAUSE;
                }
            }
            Step::Confirm if ace::decode_num(payload)? > held.epoch() => self.needs |= needs::NODE,
            &Step::Renew { ends_replacement, .. } => match RenewalResponse::decode(payload)? {
                RenewalResponse::Rekeyed(keys) => {
                    self.take_pushed(*keys, cx)?;
                    // A new key does for a worn Sender ID, but not for one that is meant to go.
                    if ends_replacement || job.ticket.is_some() {
                        if job.tries >= 2 {
                            return Err(Error::Unsuitable("the manager gives no new Sender ID"));
                        }
                        job.tries += 1;
                        job.step = Step::Renew { ends_replacement, is_repeated: true };
                        return self.ask(&mut job.step, cx).map(|()| true);
                    }
                }
                RenewalResponse::SenderId(id) => {
                    held.change_sender(|sender| sender.id = id)?;
                    held.set_displaced(held.displaced && !ends_replacement);
                }
            },
            Step::Leave => self.end(Ending::Left, cx),
            Step::Confirm | Step::StaleIds | Step::Apply(_) => {}
        }
        Ok(false)
    }

    /// Takes keys that do not say which Sender ID the manager has for this member. It asks for
    /// that if they may follow a restore, or name its own as stale.
    pub(crate) fn take_pushed(&mut self, keys: KeyResponse, cx: &mut Context) -> Result<()> {
        let held = self.membership()?;
        let mut stale = keys.stale_ids.iter().flatten();
        if stale.any(|id| Some(id) == held.sender_id())
            || !is_same_line(held.context.material(), &keys.material)
        {
            self.nudge(needs::NODE);
        }
        self.install(keys, cx)
    }

    /// Takes the answer to a request for the node's resource, which was made in the epoch `before`.
    fn take_node(&mut self, keys: KeyResponse, before: Epoch, cx: &mut Context) -> Result<()> {
        let held = self.membership()?;
        let (own, shown) = (held.context.material(), &keys.material);
        let has_gone_back =
            shown.epoch < before || shown.epoch == own.epoch && shown.gid != own.gid;
        // Invariant 2: an ID that is only shown may have answered another device's join.
        if has_gone_back || keys.sender_id.as_ref() != held.sender_id() {
            held.set_displaced(true);
        }
        self.install(keys, cx)
    }

    fn install(&mut self, mut keys: KeyResponse, cx: &mut Context) -> Result<()> {
        let held = self.membership()?;
        let skipped = keys.material.epoch.0.saturating_sub(held.epoch().0);
        keys.peers.take_if(|_| !cx.config.prefetch_credentials);
        held.install(keys, &cx.config, &cx.io)?;
        if skipped > 0 && held.unvetted.is_some() {
            self.nudge(needs::STALE_IDS);
        }
        self.needs |= if skipped > 1 && cx.config.follow { needs::CREDENTIALS } else { 0 };
        self.plan_check(cx);
        Ok(())
    }

    /// Purges the members that have gone. If the manager cannot say which, it forgets them all.
    fn take_stale_ids(&mut self, result: Result<Message>) -> Result<()> {
        let is_outdated = self.needs & needs::STALE_IDS != 0;
        let held = self.membership()?;
        let stale = match successful(result).map(|answer| StaleIds::decode(&answer.payload)) {
            Ok(Ok(StaleIds::Known(ids))) => Some(ids),
            Err(error @ (Error::NoAnswer | Error::Busy { .. })) => return Err(error),
            _ => None,
        };
        let is_own = |id: &SenderId| Some(id) == held.sender_id();
        let need = match &stale {
            Some(ids) if ids.iter().any(is_own) => needs::NODE,
            Some(_) => 0,
            None => needs::CREDENTIALS,
        };
        held.unvetted.take_if(|_| !is_outdated || stale.is_none());
        let all = || held.context.peers().map(|(id, ..)| id.clone()).collect();
        held.remove_peers(&stale.unwrap_or_else(all));
        held.changes |= changes::KEY;
        self.needs |= need;
        Ok(())
    }

    fn set_active(&mut self, response: &Message) -> Result<()> {
        let (active, held) = (ace::decode_active(&response.payload)?, self.membership()?);
        if core::mem::replace(&mut held.active, active) != active {
            held.changes |= changes::KEY | changes::STATUS;
        }
        Ok(())
    }

    /// Ends the membership if the manager, authentically, says that it is over. Only of the key
    /// does a bare 4.03 or 4.04 say as much (RFC 9594, section 5): elsewhere the manager may
    /// merely lack the resource.
    pub(super) fn judge(
        &mut self,
        result: Result<Message>,
        is_key: bool,
        cx: &mut Context,
    ) -> Result<Message> {
        let result = successful(result);
        let Err(Error::Refused { id, response }) = &result else { return result };
        let ending = match (id, response.code) {
            (Some(ErrorId::MembershipTerminated | ErrorId::MembersOnly), _) => Ending::Evicted,
            (Some(ErrorId::GroupDeleted), _) => Ending::Deleted,
            (None, Code::FORBIDDEN | Code::NOT_FOUND) if is_key => Ending::Evicted,
            _ => return result,
        };
        self.end(ending, cx);
        Err(Error::Ended(ending))
    }
}

impl Membership {
    /// Adds credentials. The senders that are `wanted` displace others if need be, and that is not
    /// stored, since anyone can cause it. True if all were found.
    fn add_senders(&mut self, peers: Vec<Peer>, wanted: &[SenderId], io: &mut Io) -> bool {
        let (count, before) = (self.context.peers().count(), self.changes);
        let excess = (count + peers.len().min(wanted.len())).saturating_sub(io.limits.peers);
        for left in (1..=count).rev().take(excess) {
            let victim = self.context.peers().nth(io.random() as usize % left);
            if let Some(id) = victim.map(|(id, ..)| id.clone()) {
                self.context.remove_peer(&id);
            }
        }
        self.add_peers(peers, io);
        if excess > 0 {
            self.changes = before;
        }
        wanted.iter().all(|id| self.context.peer(id).is_some())
    }
}

/// Whether two keys are of one run of Gids, whose last two bytes count the epochs. Keyfold starts
/// another run after a restore. With a manager that draws its Gids, every key is in doubt.
fn is_same_line(one: &KeyMaterial, other: &KeyMaterial) -> bool {
    let origin = |keys: &KeyMaterial| {
        let (stem, count) = keys.gid.as_bytes().split_last_chunk()?;
        Some((stem.to_vec(), u16::from_be_bytes(*count).wrapping_sub(keys.epoch.0 as u16)))
    };
    one.gid == other.gid || origin(one).is_some_and(|line| origin(other) == Some(line))
}
