use std::time::Duration;

use crate::Error;

const FIRST: Duration = Duration::from_secs(1);
const LONGEST: Duration = Duration::from_secs(60);

/// Pauses that double, with jitter so that a floor of devices does not come back at once.
#[derive(Clone, Debug, Default)]
pub struct Backoff {
    failures: u32,
}

impl Backoff {
    /// How long to wait after `error`. It is never less than the manager asked for.
    pub fn after(&mut self, error: &Error) -> Duration {
        let ceiling = FIRST.saturating_mul(2u32.saturating_pow(self.failures)).min(LONGEST);
        self.failures = self.failures.saturating_add(1);
        let asked = match error {
            Error::Busy { retry_after } => LONGEST.min(*retry_after),
            _ => Duration::ZERO,
        };
        let share = rand::random_range(0.25..1.0);
        ceiling.mul_f64(share).max(asked + FIRST.mul_f64(share))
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
        let retry_after = Duration::from_secs(9);
        assert!(Backoff::default().after(&Error::Busy { retry_after }) > retry_after);
    }
}
