//! Audit records of refusals, and the findings that they raise,
//! at a rate that no peer can drive up (invariant 9).

use std::num::NonZeroUsize;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use lru::LruCache;

use super::Manager;
use crate::rate::Rate;
use crate::store::{self, Actor, Alarm, DeviceId, Event, GroupId};
use crate::sync::lock;

const EACH: Rate = Rate { burst: 10, interval: Duration::from_secs(6) };
/// All devices together.
const TOTAL: Rate = Rate { burst: 200, interval: Duration::from_millis(50) };
/// How often the operator is reminded of one group that has no Sender IDs left.
const REMINDERS: Rate = Rate { burst: 1, interval: Duration::from_secs(600) };
/// How often one finding is raised anew.
const ALARMS: Rate = Rate { burst: 1, interval: Duration::from_secs(60) };
const TRACKED: NonZeroUsize = NonZeroUsize::new(4096).unwrap();

impl Manager {
    /// Records that a request was refused. Strangers, who have no `device`, share one allowance, so
    /// they cannot crowd out what enrolled devices do.
    pub(crate) async fn note_refusal(&self, device: Option<DeviceId>, event: Event) {
        self.counters.refusals.inc();
        let Some(skipped) = self.refusals.admit(device, Instant::now()) else { return };
        self.note(event.with("unrecorded_before", (skipped > 0).then_some(skipped))).await;
    }

    /// Tells the operator that a group has turned a device away for want of Sender IDs.
    pub(crate) async fn note_exhaustion(&self, group: &str) {
        if self.refusals.remind(group, Instant::now()) {
            tracing::warn!(group, "no Sender IDs are left: move the members to a new group");
            self.note(Actor::system().did("group.sender_ids_exhausted").group(group)).await;
        }
    }

    pub(super) async fn raise(&self, alarm: Alarm) {
        let (key, now) = ((alarm.kind, alarm.group, alarm.device), Instant::now());
        let is_due = ALARMS.take(lock(&self.refusals.alarms).get_or_insert_mut(key, || None), now);
        if is_due && let Err(error) = async { self.db().await?.raise_alarm(&alarm).await }.await {
            lock(&self.refusals.alarms).pop(&key);
            tracing::warn!(%error, kind = alarm.kind, "cannot raise a finding");
        }
    }

    async fn note(&self, event: Event) {
        let write = async {
            let mut tx = self.store.begin().await?;
            tx.record(&[event]).await?;
            tx.commit().await
        };
        let outcome: store::Result<()> = write.await;
        if let Err(error) = outcome {
            tracing::warn!(%error, "cannot record a refusal");
        }
    }
}

pub(super) struct Throttle {
    refusals: Mutex<(Bucket, LruCache<Option<DeviceId>, Bucket>)>,
    reminders: Mutex<LruCache<String, Option<Instant>>>,
    alarms: Mutex<LruCache<AlarmKey, Option<Instant>>>,
}

type AlarmKey = (&'static str, Option<GroupId>, Option<DeviceId>);

impl Throttle {
    pub(super) fn new() -> Self {
        Self {
            refusals: Mutex::new((Bucket::default(), LruCache::new(TRACKED))),
            reminders: Mutex::new(LruCache::new(TRACKED)),
            alarms: Mutex::new(LruCache::new(TRACKED)),
        }
    }

    /// Lets a finding that was cleared be raised again at once.
    pub(super) fn forget_alarm(&self, kind: &'static str, device: DeviceId) {
        lock(&self.alarms).pop(&(kind, None, Some(device)));
    }

    fn remind(&self, group: &str, now: Instant) -> bool {
        let mut reminders = lock(&self.reminders);
        REMINDERS.take(reminders.get_or_insert_mut(group.into(), || None), now)
    }

    /// If this one may be recorded, how many of the same device were not since its last.
    fn admit(&self, device: Option<DeviceId>, now: Instant) -> Option<u64> {
        let (total, each) = &mut *lock(&self.refusals);
        let own = each.get_or_insert_mut(device, Bucket::default);
        if EACH.take(&mut own.whole_at, now) && TOTAL.take(&mut total.whole_at, now) {
            return Some(std::mem::take(&mut own.skipped));
        }
        own.skipped += 1;
        None
    }
}

#[derive(Default)]
struct Bucket {
    whole_at: Option<Instant>,
    skipped: u64,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_counted_and_leaves_room_for_other_devices() {
        let (throttle, start) = (Throttle::new(), Instant::now());
        let recorded = (0..1000).filter_map(|_| throttle.admit(None, start)).count();
        assert_eq!(recorded, EACH.burst as usize);
        assert_eq!(throttle.admit(Some(DeviceId(1)), start), Some(0));
        assert_eq!(throttle.admit(None, start + EACH.interval), Some(990));
    }
}
