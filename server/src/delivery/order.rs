//! Whether an observer will take a notification for a new one (RFC 7641, section 3.4). No I/O.
//!
//! The Observe value follows the Partial IV, which only grows. But an observer compares 24 bits, and
//! acknowledges what it then drops, so a long jump, as after a rewind, may look like a step back.

use std::time::Duration;

use crate::store::Observer;

/// Observe values go round in this many steps, and half of it or more counts as going back.
const ROUND: u64 = 1 << 24;
const QUARTER: u64 = ROUND / 4;
/// An observer takes any notification that comes 128 seconds after the last one that it took.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(130);

/// Where a notification stands among those of its observation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Place {
    /// Its Partial IV.
    pub(super) sequence: u64,
    /// What is added to that for the Observe value.
    pub(super) offset: u32,
    /// If the observer may drop it: how long until it is sure to take one.
    pub(super) doubt: Option<Duration>,
}

impl Place {
    pub(super) fn of(sequence: u64, last: &Observer) -> Self {
        let step = sequence.wrapping_sub(last.sequence);
        if step < ROUND / 2 {
            let doubt = last.doubt.map(|doubt| doubt.min(FORGOTTEN_AFTER));
            return Self { sequence, offset: last.offset, doubt };
        }
        // Whole quarters are taken off the jump, until it is one to three eighths of a round. That
        // is past the values that a rewind has forgotten, and nearly always past those that followed
        // an earlier rewind. Doubt remains, also because some observers go by the Partial IV itself.
        let excess = step.wrapping_sub(ROUND / 8) / QUARTER * QUARTER;
        let offset = u64::from(last.offset).wrapping_sub(excess) % ROUND;
        Self { sequence, offset: offset as u32, doubt: Some(FORGOTTEN_AFTER) }
    }
}

#[cfg(test)]
mod tests {
    use keyfold_protocol::coap::{Freshness, Token};
    use keyfold_protocol::oscore::{Binding, Id, PartialIv};

    use super::*;
    use crate::store::Observed;

    #[test]
    fn after_any_jump_the_value_is_past_those_that_were_forgotten() {
        let request =
            Binding { kid: Id::default(), partial_iv: PartialIv::from_bytes(&[1]).unwrap() };
        let (resource, token) = (Observed::Group, Token::default());
        let last = Observer {
            resource,
            token,
            request,
            block: None,
            sequence: 300,
            offset: 77,
            doubt: None,
        };
        assert_eq!(Place::of(556, &last), Place { sequence: 556, offset: 77, doubt: None });
        for jump in (0..1000).map(|n| ROUND / 2 + n * 999_983) {
            let place = Place::of(last.sequence + jump, &last);
            assert_eq!(place.doubt, Some(FORGOTTEN_AFTER));
            for forgotten in [0, 1_000_000] {
                let mut observer = Freshness::default();
                observer.accept(Duration::ZERO, 377 + forgotten);
                let value = (place.sequence + u64::from(place.offset)) % ROUND;
                assert!(observer.accept(Duration::ZERO, value as u32), "after a jump of {jump}");
            }
        }
    }
}
