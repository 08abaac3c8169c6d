//! A device's membership of one group, and what keeps it current.
//!
//! A group has one request to the manager out at a time, so that no two answers can cross. What is
//! left to ask is a set of [`needs`], which timers, messages and the application add to.

mod announcements;
mod answers;
mod control;
mod join;
mod membership;
mod seal;
mod steps;
#[cfg(test)]
mod tests;

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;

pub(crate) use announcements::claims_manager;
pub(crate) use join::Application;
use keyfold_protocol::group::{Epoch, Roles};
pub(crate) use membership::{Membership, changes};
pub(crate) use steps::{Job, Step};

use crate::connection::Owner;
use crate::io::{pop, take};
use crate::key_holder::Asker;
use crate::member::Context;
use crate::time::{HOUR, Millis, NEVER, SECOND, Timer, of_seconds};
use crate::{Backoff, Ending, Error, Event, GroupId, Result, Route, Status, Ticket};

const LATEST_CHECK: Millis = 24 * HOUR;
/// A manager that answered for this long is not being hammered by the next attempt.
const STABLE: Millis = 30 * SECOND;

/// What is left to ask the manager, as bits.
pub(crate) mod needs {
    pub(crate) const STALE_IDS: u8 = 1;
    /// The key, and with it the Sender ID that the manager has for this member.
    pub(crate) const NODE: u8 = 2;
    pub(crate) const ACTIVE: u8 = 4;
    pub(crate) const CREDENTIALS: u8 = 8;
    pub(crate) const REFRESH: u8 = STALE_IDS | NODE | ACTIVE | CREDENTIALS;
    pub(crate) const OBSERVE_KEY: u8 = 16;
    pub(crate) const OBSERVE_ACTIVE: u8 = 32;
    pub(crate) const OBSERVE: u8 = OBSERVE_KEY | OBSERVE_ACTIVE;
    pub(crate) const CONFIRM: u8 = 64;
}

pub(crate) struct Group {
    pub(crate) id: GroupId,
    pub(crate) name: String,
    /// With neither this nor `ended`, the device has yet to join.
    pub(crate) held: Option<Box<Membership>>,
    pub(crate) ended: Option<Ending>,
    /// Counts the memberships that have ended here.
    pub(crate) stay: u8,
    /// The [`changes`] that storage lacks.
    pub(crate) unsaved: u8,
    pub(crate) stored: crate::storage::Stored,
    /// What storage knows of the route, until it has been put right once.
    pub(crate) stored_route: Option<Route>,

    pub(crate) needs: u8,
    pub(crate) timers: Timers,
    job: Option<Job>,
    /// What the application has asked for, in order.
    pub(crate) commands: Vec<Job>,
    pub(crate) refreshes: Vec<Ticket>,
    /// The latest parked message for which a key, and a credential, has been asked.
    pub(crate) looked_up: [u32; 2],
    announced: Epoch,
    /// When the `ask` timer was last due.
    asked_at: Millis,
    backoff: Backoff,
    join_backoff: Backoff,
    /// How many new Sender IDs it has had to take in a row, and when the last.
    turns: (u8, Millis),
    sound_since: Millis,
}

pub(crate) struct Timers {
    /// When to catch up and register again.
    pub(crate) check: Timer,
    /// When to ask for the key that an unreadable announcement may be under.
    ask: Timer,
    confirm: Timer,
    expiry: Timer,
    /// While these run, it does not catch up, look up or join by itself.
    retry: Timer,
    look_up: Timer,
    pub(crate) join: Timer,
}

impl Timers {
    const OFF: Self = {
        let [check, ask, confirm, expiry, retry, look_up, join] = [Timer::OFF; 7];
        Self { check, ask, confirm, expiry, retry, look_up, join }
    };

    pub(crate) fn deadline(&self) -> Millis {
        let Self { check, ask, confirm, expiry, retry, look_up, join } = self;
        [check, ask, confirm, expiry, retry, look_up, join].iter().fold(NEVER, |at, t| at.min(t.0))
    }
}

impl Group {
    pub(crate) fn new(id: GroupId, name: &str) -> Self {
        Self {
            id,
            name: name.into(),
            held: None,
            ended: None,
            stay: 0,
            unsaved: 0,
            stored: Default::default(),
            stored_route: None,
            needs: 0,
            timers: Timers::OFF,
            job: None,
            commands: Vec::new(),
            refreshes: Vec::new(),
            looked_up: [0; 2],
            announced: Epoch(0),
            asked_at: 0,
            backoff: Backoff::default(),
            join_backoff: Backoff::default(),
            turns: (0, 0),
            sound_since: NEVER,
        }
    }

    pub(crate) fn membership(&mut self) -> Result<&mut Membership> {
        self.held.as_deref_mut().ok_or(self.ended.map_or(Error::NotJoined, Error::Ended))
    }

    pub(crate) fn status(&self) -> Option<Status<'_>> {
        let held = self.held.as_deref();
        (held.is_some() || self.ended.is_some()).then(|| Status {
            id: self.id,
            name: &self.name,
            ended: self.ended,
            epoch: held.map(Membership::epoch),
            gid: held.map(|held| &held.context.material().gid),
            sender_id: held.and_then(Membership::sender_id),
            roles: held.map_or(Roles::NONE, |held| held.roles),
            active: held.is_some_and(|held| held.active),
            displaced: held.is_some_and(|held| held.displaced),
            peers: held.map_or(0, |held| held.context.peers().count()),
            announcements: held.and_then(|held| held.control_group_uri.as_deref()),
        })
    }

    /// Whether a join of its own would be neither in the way nor too soon.
    pub(crate) fn is_idle(&self) -> bool {
        self.job.is_none() && self.commands.is_empty() && !self.timers.join.is_set()
    }

    /// Whether a request is out that may change the Sender ID or uses the device's one challenge.
    pub(crate) fn is_proving(&self) -> bool {
        matches!(self.job, Some(Job { step: Step::Apply(_), .. }))
    }

    /// Has the member ask at once, whatever pause it was in.
    pub(crate) fn nudge(&mut self, needs: u8) {
        self.needs |= needs;
        self.timers.retry = Timer::OFF;
    }

    /// Makes the requests that are due. `may_prove` unless another group [is](Self::is_proving).
    #[inline(never)]
    pub(crate) fn advance(&mut self, may_prove: bool, cx: &mut Context) {
        let (now, timers) = (cx.io.now, &mut self.timers);
        for pause in [&mut timers.retry, &mut timers.look_up, &mut timers.join] {
            pause.fires(now);
        }
        for (timer, need) in [
            (&mut timers.check, needs::REFRESH | needs::OBSERVE),
            (&mut timers.ask, needs::NODE),
            (&mut timers.confirm, needs::CONFIRM),
        ] {
            self.needs |= if timer.fires(now) { need } else { 0 };
        }
        // A device without a date would otherwise revive the key with its next start.
        let has_expired = timers.expiry.fires(now) && !cx.config.clock_is_date;
        while self.job.is_none()
            && let Some(job) = self.next_job(may_prove, cx)
        {
            self.begin(job, cx);
        }
        let Some(held) = &mut self.held else { return };
        let mut changed = core::mem::take(&mut held.changes);
        let route = cx.io.link.route;
        if has_expired || self.stored_route.take_if(|stored| route.differs_from(*stored)).is_some()
        {
            changed |= changes::KEY;
        }
        if cx.config.durable {
            self.unsaved |= changed & changes::STORED;
        }
        let is_told = |event: &Event| matches!(event, Event::Changed(id) if *id == self.id);
        if changed & changes::STATUS != 0 && !cx.io.events.iter().any(is_told) {
            cx.io.events.push(Event::Changed(self.id));
        }
    }

    /// Starts on a membership that a join or storage has given.
    pub(crate) fn hold(&mut self, held: Box<Membership>, cx: &mut Context) {
        self.stop_observing(cx);
        (self.held, self.ended, self.needs) = (Some(held), None, 0);
        self.timers = Timers { join: self.timers.join, ..Timers::OFF };
        self.stored_route = Some(cx.io.link.route);
        self.plan_check(cx);
    }

    /// Erases the keys (invariant 7). A join that is under way goes on.
    pub(crate) fn end(&mut self, ending: Ending, cx: &mut Context) {
        if self.held.take().is_none() {
            return;
        }
        // The manager may tell of a leave before it answers.
        let has_left = matches!(self.job, Some(Job { step: Step::Leave, .. }));
        let ending = if has_left { Ending::Left } else { ending };
        (self.ended, self.needs, self.stay) = (Some(ending), 0, self.stay.wrapping_add(1));
        self.unsaved = if cx.config.durable { changes::STORED } else { 0 };
        self.timers = Timers { join: self.timers.join, ..Timers::OFF };
        self.stop_observing(cx);
        cx.io.events.push(Event::Ended { group: self.id, ending });
        cx.grants.doubt();
        let goes_on = |job: &Job| job.ticket.is_some() && job.is_join();
        if let Some(job) = self.job.take_if(|job| !goes_on(job)) {
            self.recall(cx);
            job.report(if has_left { Ok(()) } else { Err(Error::Ended(ending)) }, cx);
        }
        self.end_refreshes(&Err(Error::Ended(ending)), cx);
    }

    /// Gives up what the application has asked for under this ticket.
    pub(crate) fn cancel(&mut self, ticket: Ticket, cx: &mut Context) {
        self.refreshes.retain(|waiting| *waiting != ticket);
        take(&mut self.commands, |job| job.ticket == Some(ticket));
        if self.job.take_if(|job| job.ticket == Some(ticket)).is_some() {
            self.recall(cx);
            // The manager may have acted on it.
            self.needs |= if cx.config.follow { needs::NODE } else { 0 };
        }
    }

    /// Pauses, and then catches up and registers again.
    fn lose_touch(&mut self, error: Error, cx: &mut Context) {
        if cx.config.follow {
            if cx.io.now.saturating_sub(core::mem::replace(&mut self.sound_since, NEVER)) > STABLE {
                self.backoff = Backoff::default();
            }
            self.needs |= needs::REFRESH | needs::OBSERVE;
            if !self.timers.retry.is_set() {
                self.timers.retry.0 = self.backoff.after(&error, &mut cx.io);
            }
        } else {
            self.needs = if self.refreshes.is_empty() { 0 } else { needs::REFRESH };
        }
        cx.io.report(Event::Setback { group: Some(self.id), error });
    }

    /// By the group's policy, or halfway to the key's expiry, and spread out over the members.
    fn plan_check(&mut self, cx: &mut Context) {
        let Some(held) = &self.held else { return };
        let left = held.expires_at.saturating_sub(cx.io.now);
        self.timers.expiry = if left > 0 { Timer(held.expires_at) } else { Timer::OFF };
        if cx.config.follow {
            let before_expiry = if left == 0 { STABLE } else { left / 2 };
            let interval = of_seconds(held.policies.key_update_check_interval).min(before_expiry);
            let interval = interval.clamp(SECOND, LATEST_CHECK);
            self.timers.check.by(cx.io.now + interval - cx.io.up_to(interval / 4));
        }
    }

    fn end_refreshes(&mut self, result: &Result<()>, cx: &mut Context) {
        while let Some(ticket) = pop(&mut self.refreshes) {
            cx.io.done(ticket, result.clone());
        }
    }

    fn recall(&self, cx: &mut Context) {
        cx.connection.cancel(Owner::Step(self.id), &mut cx.io);
        cx.io.withdraw(|asker, group| matches!(asker, Asker::Proof(id) if *id == group), self.id);
    }

    fn stop_observing(&self, cx: &mut Context) {
        cx.connection.cancel(Owner::Key(self.id), &mut cx.io);
        cx.connection.cancel(Owner::Active(self.id), &mut cx.io);
    }
}
