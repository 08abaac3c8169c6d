//! How fast passwords may be tried, and failures recorded. Each server counts alone, in memory, so
//! a stranger causes no write per attempt (invariant 9).

use std::net::{IpAddr, Ipv6Addr};
use std::num::NonZeroUsize;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use lru::LruCache;

use crate::rate::Rate;
use crate::sync::lock;

/// One source gets less than an account does, so it cannot use up the account's allowance.
const PAIR: Rate = Rate { burst: 5, interval: Duration::from_secs(60) };
const ACCOUNT: Rate = Rate { burst: 15, interval: Duration::from_secs(20) };
const SOURCE: Rate = Rate { burst: 20, interval: Duration::from_secs(10) };
const RECORDS: Rate = Rate { burst: 50, interval: Duration::from_secs(2) };
const TRACKED: NonZeroUsize = NonZeroUsize::new(1 << 16).unwrap();

/// When each allowance will be whole again.
pub(super) struct Attempts(Mutex<LruCache<Key, Instant>>);

#[derive(Clone, Copy)]
pub(super) struct Attempt {
    /// A digest of the name that was tried, whether or not there is such a user.
    pub(super) account: [u8; 32],
    pub(super) source: IpAddr,
    /// The user has logged in from this source before, so guesses elsewhere do not shut it out.
    pub(super) is_known: bool,
}

type Key = (Option<[u8; 32]>, Option<IpAddr>);

impl Attempts {
    pub(super) fn new() -> Self {
        Self(Mutex::new(LruCache::sparse(TRACKED)))
    }

    /// Counts the attempt as a failure before it is made, so parallel guesses gain nothing.
    pub(super) fn admit(&self, attempt: Attempt, now: Instant) -> bool {
        let mut spent = lock(&self.0);
        let charged: Option<Vec<_>> = (attempt.allowances())
            .map(|(key, rate)| Some((key, rate.charge(spent.get(&key).copied(), now)?)))
            .collect();
        let Some(charged) = charged else { return false };
        for (key, whole_at) in charged {
            spent.put(key, whole_at);
        }
        true
    }

    /// Takes back the count of an attempt that did not fail.
    pub(super) fn refund(&self, attempt: Attempt) {
        let mut spent = lock(&self.0);
        for (key, rate) in attempt.allowances() {
            if let Some(whole_at) = spent.get_mut(&key) {
                *whole_at = whole_at.checked_sub(rate.interval).unwrap_or(*whole_at);
            }
        }
    }
}

impl Attempt {
    fn allowances(self) -> impl Iterator<Item = (Key, Rate)> {
        let (account, source) = (Some(self.account), Some(self.source));
        let shared = [((account, None), ACCOUNT), ((None, source), SOURCE)];
        (shared.into_iter().filter(move |_| !self.is_known)).chain([((account, source), PAIR)])
    }
}

/// What counts as one source. An IPv6 host can take any address in its /64.
pub(crate) fn network(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(v6) if !v6.is_loopback() => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
        other => other,
    }
}

#[derive(Default)]
pub(super) struct RecordLimit(Mutex<(Option<Instant>, u64)>);

impl RecordLimit {
    /// If this one may be recorded, how many were not since the last.
    pub(super) fn admit(&self, now: Instant) -> Option<u64> {
        let (whole_at, skipped) = &mut *lock(&self.0);
        if !RECORDS.take(whole_at, now) {
            *skipped += 1;
            return None;
        }
        Some(std::mem::take(skipped))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn attempt(account: u8, host: u8) -> Attempt {
        Attempt { account: [account; 32], source: [192, 0, 2, host].into(), is_known: false }
    }

    #[test]
    fn one_stranger_never_uses_up_an_account() {
        let (attempts, start) = (Attempts::new(), Instant::now());
        let guesses = (0..3600).map(|second| start + Duration::from_secs(second)).filter(|now| {
            assert!(attempts.admit(attempt(1, 2), *now));
            attempts.refund(attempt(1, 2));
            attempts.admit(attempt(1, 1), *now)
        });
        assert_eq!(guesses.count(), 5 + 59);
    }

    #[test]
    fn many_strangers_shut_out_only_new_sources_and_only_for_a_while() {
        let (attempts, now) = (Attempts::new(), Instant::now());
        assert_eq!((0..100).filter(|host| attempts.admit(attempt(1, *host), now)).count(), 15);
        assert!(attempts.admit(Attempt { is_known: true, ..attempt(1, 200) }, now));
        assert!(attempts.admit(attempt(1, 201), now + ACCOUNT.interval));
    }

    #[test]
    fn one_source_cannot_try_a_password_on_every_name() {
        let (attempts, now) = (Attempts::new(), Instant::now());
        assert_eq!((0..100).filter(|name| attempts.admit(attempt(*name, 1), now)).count(), 20);
    }

    #[test]
    fn an_ipv6_prefix_is_one_source() {
        let of = |text: &str| network(text.parse().unwrap());
        assert_eq!(of("2001:db8::1"), of("2001:db8::ffff:2"));
        assert_ne!(of("2001:db8::1"), of("2001:db8:0:1::1"));
        assert_eq!(of("::ffff:192.0.2.1"), of("192.0.2.1"));
    }

    #[test]
    fn a_flood_of_failures_is_counted_in_the_next_record() {
        let (limit, now) = (RecordLimit::default(), Instant::now());
        assert_eq!((0..1000).filter_map(|_| limit.admit(now)).count(), 50);
        assert_eq!(limit.admit(now + RECORDS.interval), Some(950));
    }
}
