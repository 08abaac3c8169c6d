//! Allowances that permit a burst and then refill steadily.

use std::time::{Duration, Instant};

#[derive(Clone, Copy)]
pub(crate) struct Rate {
    pub(crate) burst: u32,
    pub(crate) interval: Duration,
}

impl Rate {
    /// When the allowance is whole again after one more, or `None` if it is used up.
    pub(crate) fn charge(self, whole_at: Option<Instant>, now: Instant) -> Option<Instant> {
        let later = whole_at.map_or(now, |at| at.max(now)) + self.interval;
        (later <= now + self.interval * self.burst).then_some(later)
    }

    /// How long until one is left, if none is now.
    pub(crate) fn wait(self, whole_at: Option<Instant>, now: Instant) -> Option<Duration> {
        let owed = whole_at?.saturating_duration_since(now) + self.interval;
        owed.checked_sub(self.interval * self.burst).filter(|wait| !wait.is_zero())
    }

    /// Takes one from the allowance that is whole again at `whole_at`, if one is left.
    pub(crate) fn take(self, whole_at: &mut Option<Instant>, now: Instant) -> bool {
        self.charge(*whole_at, now).map(|later| *whole_at = Some(later)).is_some()
    }
}
