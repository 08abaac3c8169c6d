//! How many of a group's members may be sent a message now. No I/O.
//!
//! A message holds a slot until it is answered, but no longer than [`SLOT_TIME`]. So a burst is as
//! fast as its answers, and a silent member's retransmissions keep no one waiting.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::store::ObservationId;

pub(super) const GROUP_SLOTS: usize = 128;
/// The answers to this many messages fit the smallest receive buffer that Linux grants by default.
pub(super) const ALL_SLOTS: usize = 256;
pub(super) const SLOT_TIME: Duration = Duration::from_millis(50);
/// How soon a group that other groups have crowded out tries again.
const CROWDED_RETRY: Duration = Duration::from_millis(10);
/// How far a paced group may catch up after a late timer.
const PACE_SLACK: Duration = Duration::from_millis(5);

/// What the windows of all groups share.
#[derive(Default)]
pub(super) struct Slots {
    taken: AtomicUsize,
    /// The groups that have members waiting. Each gets an equal share.
    contenders: AtomicUsize,
}

pub(super) struct Window {
    all: Arc<Slots>,
    /// With when each is given back at the latest.
    taken: HashMap<ObservationId, Duration>,
    contends: bool,
    /// The time between two messages.
    interval: Duration,
    paced_until: Duration,
}

impl Window {
    pub(super) fn new(all: Arc<Slots>) -> Self {
        let (interval, paced_until) = Default::default();
        Self { all, taken: HashMap::new(), contends: false, interval, paced_until }
    }

    /// In messages a second.
    pub(super) fn set_pace(&mut self, pace: Option<u32>) {
        self.interval = Duration::from_secs(1).checked_div(pace.unwrap_or(0)).unwrap_or_default();
    }

    /// Takes a slot for as many of `waiting` as may go now, from the front. Returns how many.
    pub(super) fn admit(
        &mut self,
        now: Duration,
        waiting: impl ExactSizeIterator<Item = ObservationId>,
    ) -> usize {
        let expired = self.taken.extract_if(|_, until| *until <= now).count();
        self.all.taken.fetch_sub(expired, Relaxed);
        let wanted = waiting.len();
        self.contend(wanted > 0);
        let admitted = waiting.take_while(|id| self.take(now, *id)).count();
        self.contend(admitted < wanted);
        admitted
    }

    pub(super) fn release(&mut self, id: ObservationId) {
        if self.taken.remove(&id).is_some() {
            self.all.taken.fetch_sub(1, Relaxed);
        }
    }

    /// When to call [`Self::admit`] again, if no slot is released before.
    pub(super) fn next_turn(&self, now: Duration) -> Option<Duration> {
        let turn = if self.paced_until > now { self.paced_until } else { now + CROWDED_RETRY };
        self.taken.values().copied().chain(self.contends.then_some(turn)).min()
    }

    fn take(&mut self, now: Duration, id: ObservationId) -> bool {
        let share = (ALL_SLOTS / self.all.contenders.load(Relaxed).max(1)).clamp(1, GROUP_SLOTS);
        let one_more = |taken| (taken < ALL_SLOTS).then_some(taken + 1);
        self.release(id);
        if self.paced_until > now
            || self.taken.len() >= share
            || self.all.taken.try_update(Relaxed, Relaxed, one_more).is_err()
        {
            return false;
        }
        self.taken.insert(id, now + SLOT_TIME);
        self.paced_until = self.paced_until.max(now.saturating_sub(PACE_SLACK)) + self.interval;
        true
    }

    fn contend(&mut self, contends: bool) {
        match (std::mem::replace(&mut self.contends, contends), contends) {
            (false, true) => self.all.contenders.fetch_add(1, Relaxed),
            (true, false) => self.all.contenders.fetch_sub(1, Relaxed),
            _ => return,
        };
    }
}

impl Drop for Window {
    fn drop(&mut self) {
        self.contend(false);
        self.all.taken.fetch_sub(self.taken.len(), Relaxed);
    }
}
