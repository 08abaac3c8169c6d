use core::time::Duration;

use crate::Error;
use crate::io::Io;
use crate::time::{Millis, SECOND, duration, millis};

const FIRST: Millis = SECOND;
const LONGEST: Millis = 60 * SECOND;
/// A busy manager doubles the pause only every so many times. It is working through its devices,
/// and would stand idle while the last ones sat out long pauses.
const STEPS_TO_DOUBLE: u8 = 3;

/// Pauses that double, with jitter so that a floor of devices does not come back at once.
#[derive(Clone, Debug, Default)]
pub struct Backoff {
    steps: u8,
}

impl Backoff {
    /// The next pause. It is never less than a busy manager has `asked` for.
    pub fn pause(&mut self, asked: Option<Duration>, random: u32) -> Duration {
        duration(self.next(asked.map(millis), random))
    }

    /// When to try again after `error`.
    pub(crate) fn after(&mut self, error: &Error, io: &mut Io) -> Millis {
        let asked = match error {
            Error::Busy { retry_after } => Some(millis(*retry_after)),
            _ => None,
        };
        io.now + self.next(asked, io.random())
    }

    fn next(&mut self, asked: Option<Millis>, random: u32) -> Millis {
        let ceiling = (FIRST << (self.steps / STEPS_TO_DOUBLE).min(8)).min(LONGEST);
        self.steps = self.steps.saturating_add(if asked.is_some() { 1 } else { STEPS_TO_DOUBLE });
        // From a quarter to the whole.
        let share = |whole: Millis| whole * Millis::from(256 + random % 768) / 1024;
        share(ceiling).max(asked.unwrap_or(0) + share(FIRST))
    }
}
