//! How often one device may join a group, renew its Sender ID there or replace its credential. Each
//! of these costs the other members something. Leaving is never counted.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use lru::LruCache;

use super::{Access, Manager, Refusal};
use crate::rate::Rate;
use crate::store::{DeviceId, GroupId};
use crate::sync::lock;

const INTERVAL: Duration = Duration::from_secs(600);
/// In a group that has only 255 Sender IDs.
const SCARCE_INTERVAL: Duration = Duration::from_secs(86_400);
/// Past this, the longest idle is forgotten.
const TRACKED: usize = 250_000;

type Key = (GroupId, DeviceId);

/// When each allowance that is partly spent is whole again.
pub(super) struct Allowances(Mutex<LruCache<Key, Instant>>);

impl Manager {
    /// Does `work` if the caller has some of its allowance left. Only what succeeds is counted.
    pub(super) async fn within_allowance<T>(
        &self,
        access: &Access,
        work: impl Future<Output = Result<T, Refusal>>,
    ) -> Result<T, Refusal> {
        let (group, burst) = (&access.group, self.rules.join_allowance);
        if burst == 0 {
            return work.await;
        }
        let is_scarce = group.parameters.max_sender_id_len() == 1;
        let rate = Rate { burst, interval: if is_scarce { SCARCE_INTERVAL } else { INTERVAL } };
        let key = (group.id, access.caller.device);
        if let Some(wait) = self.allowances.wait(key, rate, Instant::now()) {
            self.note_overactive(access, wait).await;
            return Err(Refusal::TooOften(wait));
        }
        let done = work.await?;
        self.allowances.spend(key, rate, Instant::now());
        Ok(done)
    }
}

impl Allowances {
    pub(super) fn new() -> Self {
        Self(Mutex::new(LruCache::unbounded()))
    }

    fn wait(&self, key: Key, rate: Rate, now: Instant) -> Option<Duration> {
        rate.wait(lock(&self.0).get(&key).copied(), now)
    }

    fn spend(&self, key: Key, rate: Rate, now: Instant) {
        let mut all = lock(&self.0);
        while all.len() >= TRACKED || all.peek_lru().is_some_and(|(_, whole_at)| *whole_at <= now) {
            all.pop_lru();
        }
        if let Some(whole_at) = rate.charge(all.peek(&key).copied(), now) {
            all.put(key, whole_at);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spent_allowance_says_how_long_to_wait_and_is_one_devices_in_one_group() {
        let (allowances, start) = (Allowances::new(), Instant::now());
        let (key, rate) = ((GroupId(1), DeviceId(1)), Rate { burst: 3, interval: INTERVAL });
        for _ in 0..3 {
            assert_eq!(allowances.wait(key, rate, start), None);
            allowances.spend(key, rate, start);
        }
        assert_eq!(allowances.wait(key, rate, start + INTERVAL / 4), Some(INTERVAL * 3 / 4));
        assert_eq!(allowances.wait(key, rate, start + INTERVAL), None);
        for other in [(GroupId(2), DeviceId(1)), (GroupId(1), DeviceId(2))] {
            assert_eq!(allowances.wait(other, rate, start), None);
        }
    }
}
