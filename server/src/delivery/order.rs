//! Whether an observer will take a notification for a new one (RFC 7641, section 3.4). No I/O.
//!
//! The Observe value follows the Partial IV, which only grows. But an observer compares 24 bits, and
//! acknowledges what it then drops, so a long jump, as after a rewind, may look like a step back.

use std::time::Duration;

use crate::store::Observer;

const LONGEST_STEP: u64 = (1 << 23) - 1;
/// An observer takes any notification that comes 128 seconds after the last one that it took.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(130);

/// Where a notification stands among those of its observation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Place {
    /// Its Partial IV.
    pub(super) sequence: u64,
    /// If the observer may drop it: how long until it is sure to take one.
    pub(super) doubt: Option<Duration>,
}

impl Place {
    pub(super) fn of(sequence: u64, observer: &Observer) -> Self {
        let follows = sequence.checked_sub(observer.sequence).is_some_and(|s| s <= LONGEST_STEP);
        let standing = observer.doubt.map(|doubt| doubt.min(FORGOTTEN_AFTER));
        Self { sequence, doubt: if follows { standing } else { Some(FORGOTTEN_AFTER) } }
    }
}
