//! Time in milliseconds, which takes a microcontroller far less code than `Duration` does.

use core::time::Duration;

pub(crate) type Millis = u64;

pub(crate) const SECOND: Millis = 1000;
pub(crate) const HOUR: Millis = 3600 * SECOND;
pub(crate) const NEVER: Millis = Millis::MAX;

// RFC 7252, section 4.8.
pub(crate) const ACK_TIMEOUT: Millis = 2 * SECOND;
pub(crate) const MAX_RETRANSMIT: u8 = 4;
pub(crate) const MAX_TRANSMIT_SPAN: Millis = 45 * SECOND;
pub(crate) const MAX_TRANSMIT_WAIT: Millis = 93 * SECOND;
pub(crate) const EXCHANGE_LIFETIME: Millis = 247 * SECOND;

pub(crate) fn millis(time: Duration) -> Millis {
    of_seconds(time.as_secs()) + Millis::from(time.subsec_millis())
}

/// So far below [`NEVER`] that adding a few of them cannot overflow.
pub(crate) fn of_seconds(seconds: u64) -> Millis {
    seconds.min(1 << 40) * SECOND
}

pub(crate) fn duration(time: Millis) -> Duration {
    Duration::from_millis(time)
}

/// A time at which something is due, if any.
#[derive(Clone, Copy)]
pub(crate) struct Timer(pub(crate) Millis);

impl Timer {
    pub(crate) const OFF: Self = Self(NEVER);

    pub(crate) fn is_set(self) -> bool {
        self.0 != NEVER
    }

    /// Sets it, unless it is set to fire sooner.
    pub(crate) fn by(&mut self, time: Millis) {
        self.0 = self.0.min(time);
    }

    /// True once, when its time has come.
    pub(crate) fn fires(&mut self, now: Millis) -> bool {
        let is_due = self.0 <= now;
        if is_due {
            *self = Self::OFF;
        }
        is_due
    }
}
