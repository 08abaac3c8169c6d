//! How often someone who has no keys may make a channel do something costly (invariant 9).

use std::time::Duration;

const BURST: u32 = 64;

/// Allows a burst, and then one each second. It holds the second at which all that is spent is back.
#[derive(Clone, Copy, Default)]
pub(super) struct Allowance(u32);

impl Allowance {
    pub(super) fn is_left(self, now: Duration) -> bool {
        self.0 < seconds(now).saturating_add(BURST)
    }

    pub(super) fn spend(&mut self, now: Duration) {
        self.0 = self.0.max(seconds(now)).saturating_add(1);
    }
}

fn seconds(time: Duration) -> u32 {
    time.as_secs().try_into().unwrap_or(u32::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_is_followed_by_one_each_second() {
        let mut allowance = Allowance::default();
        let mut drain = |second| {
            let now = Duration::from_secs(second);
            std::iter::from_fn(|| allowance.is_left(now).then(|| allowance.spend(now))).count()
        };
        assert_eq!([1000, 1000, 1003, 5000].map(&mut drain), [64, 0, 3, 64]);
    }
}
