use std::time::Duration;

use crate::Error;

/// Pauses that double, with jitter so that a floor of devices does not come back at once.
#[derive(Clone, Debug, Default)]
pub struct Backoff {
    pauses: keyfold_member::Backoff,
}

impl Backoff {
    /// How long to wait after `error`. It is never less than the manager asked for.
    pub fn after(&mut self, error: &Error) -> Duration {
        let asked = match error {
            Error::Busy { retry_after } => Some(*retry_after),
            _ => None,
        };
        self.pauses.pause(asked, rand::random())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FIRST: Duration = Duration::from_secs(1);
    const LONGEST: Duration = Duration::from_secs(60);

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
