use std::time::Duration;

use crate::Error;

const FIRST: Duration = Duration::from_secs(1);
const LONGEST: Duration = Duration::from_secs(60);
/// A busy manager doubles the pause only every so many times. It is working through its devices,
/// and would stand idle while the last ones sat out long pauses.
const STEPS_TO_DOUBLE: u32 = 3;

/// Pauses that double, with jitter so that a floor of devices does not come back at once.
#[derive(Clone, Debug, Default)]
pub struct Backoff {
    steps: u32,
}

impl Backoff {
    /// How long to wait after `error`. It is never less than the manager asked for.
    pub fn after(&mut self, error: &Error) -> Duration {
        let factor = 2u32.saturating_pow(self.steps / STEPS_TO_DOUBLE);
        let ceiling = FIRST.saturating_mul(factor).min(LONGEST);
        let (asked, steps) = match error {
            Error::Busy { retry_after } => (*retry_after, 1),
            _ => (Duration::ZERO, STEPS_TO_DOUBLE),
        };
        self.steps = self.steps.saturating_add(steps);
        let share = rand::random_range(0.25..1.0);
        ceiling.mul_f64(share).max(asked.saturating_add(FIRST.mul_f64(share)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_grow_to_a_limit_and_honour_max_age() {
        let mut backoff = Backoff::default();
        let pauses: Vec<_> = (0..100).map(|_| backoff.after(&Error::NoAnswer)).collect();
        assert!(pauses[0] <= FIRST);
        assert!(pauses[6..].iter().all(|pause| (LONGEST / 4..=LONGEST).contains(pause)));
        let retry_after = Duration::from_secs(900);
        assert!(Backoff::default().after(&Error::Busy { retry_after }) > retry_after);
    }

    #[test]
    fn pauses_grow_more_slowly_while_the_manager_is_busy() {
        let (mut backoff, busy) = (Backoff::default(), Error::Busy { retry_after: FIRST });
        let pauses: Vec<_> = (0..30).map(|_| backoff.after(&busy)).collect();
        assert!(pauses[..9].iter().all(|pause| *pause <= 4 * FIRST));
        assert!(pauses[29] >= LONGEST / 4);
    }
}
