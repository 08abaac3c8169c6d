//! Follows each epoch to its end, away from the path of the keys.

use std::collections::HashSet;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use prometheus::{Histogram, IntGauge};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until, timeout_at};

use crate::bus::{Bus, Hint};
use crate::metrics::Metrics;
use crate::store::{self, Actor, Event, GroupId, Store, Verdict};
use crate::sync::lock;

/// How long changes are gathered, so that a large group's members are not counted for each ACK.
const GATHER: Duration = Duration::from_millis(200);
/// After a count that took long, the next waits this many times as long, up to `LONGEST_GATHER`.
const GATHER_PER_COST: u32 = 40;
const LONGEST_GATHER: Duration = Duration::from_secs(2);
/// How often every unfinished epoch is looked at, in case a server died before it did.
const SWEEP: Duration = Duration::from_secs(30);
/// After this, an epoch that some members lack is recorded as overdue.
const OVERDUE: Duration = Duration::from_secs(900);
const SECONDS: [f64; 12] = [0.01, 0.025, 0.05, 0.1, 0.2, 0.5, 1., 5., 30., 120., 900., 3600.];

pub(super) struct Progress {
    store: Store,
    bus: Bus,
    changed: Mutex<HashSet<GroupId>>,
    /// Whether any group may have changed.
    all_changed: AtomicBool,
    work: Notify,
    members_behind: IntGauge,
    under_way: IntGauge,
    durations: Histogram,
}

impl Progress {
    pub(super) fn new(store: Store, bus: Bus, metrics: &Metrics) -> Arc<Self> {
        Arc::new(Self {
            store,
            bus,
            changed: Mutex::default(),
            all_changed: AtomicBool::new(false),
            work: Notify::new(),
            members_behind: metrics.gauge("members_behind", "Members that lack the current key."),
            under_way: metrics.gauge("rekeys_under_way", "Groups with members that are behind."),
            durations: metrics.histogram(
                "rekey_duration_seconds",
                "From an epoch's start until every member has it.",
                &SECONDS,
            ),
        })
    }

    /// The group has new receipts, or a new epoch.
    pub(super) fn touch(&self, group: GroupId) {
        lock(&self.changed).insert(group);
        self.work.notify_one();
    }

    /// As after a rewind, which rekeys every group and gives no hints.
    pub(super) fn touch_all(&self) {
        self.all_changed.store(true, Relaxed);
        self.work.notify_one();
    }

    /// Another server has counted, so the gauges are out of date.
    pub(super) fn refresh(&self) {
        self.work.notify_one();
    }

    pub(super) async fn run(&self) {
        let (mut next_sweep, mut rested_at) = (Instant::now(), Instant::now());
        loop {
            let _ = timeout_at(next_sweep, self.work.notified()).await;
            sleep_until(rested_at.max(Instant::now() + GATHER)).await;
            let began = Instant::now();
            let sweeps = self.all_changed.swap(false, Relaxed) || next_sweep <= began;
            if sweeps {
                next_sweep = began + SWEEP;
            }
            let changed = Vec::from_iter(std::mem::take(&mut *lock(&self.changed)));
            if let Err(error) = self.update(&changed, sweeps).await {
                tracing::debug!(%error, "cannot follow the rekeys");
                lock(&self.changed).extend(changed);
            }
            rested_at = Instant::now() + LONGEST_GATHER.min(began.elapsed() * GATHER_PER_COST);
        }
    }

    async fn update(&self, changed: &[GroupId], sweeps: bool) -> store::Result<()> {
        if sweeps || !changed.is_empty() {
            self.judge(changed.to_vec(), sweeps).await?;
            changed.iter().for_each(|group| self.bus.publish(Hint::Receipts(*group)));
        }
        let groups = self.store.db().await?.incomplete_groups().await?;
        self.members_behind.set(groups.iter().map(|(_, behind)| i64::from(*behind)).sum());
        self.under_way.set(groups.iter().filter(|(_, behind)| *behind > 0).count() as i64);
        Ok(())
    }

    /// The profile's "Logging" asks for the end of each rekey, successful or not.
    async fn judge(&self, mut groups: Vec<GroupId>, sweeps: bool) -> store::Result<()> {
        let mut tx = self.store.begin().await?;
        if sweeps {
            groups.extend(tx.incomplete_groups().await?.into_iter().map(|(group, _)| group));
        }
        let mut completed = tx.complete_epochs(&groups).await?;
        // An epoch that only newcomers got was never under way.
        completed.retain(|verdict| verdict.members > 0);
        completed.sort_by_key(|verdict| verdict.epoch);
        let mut events =
            Vec::from_iter(completed.iter().map(|v| event("group.rekey_completed", "members", v)));
        if sweeps {
            let overdue = tx.mark_overdue(OVERDUE.as_secs_f64()).await?;
            events.extend(overdue.iter().map(|v| event("group.rekey_overdue", "behind", v)));
        }
        tx.record(&events).await?;
        tx.commit().await?;
        completed.iter().for_each(|verdict| self.durations.observe(verdict.seconds));
        Ok(())
    }
}

fn event(action: &'static str, counted: &str, verdict: &Verdict) -> Event {
    (Actor::system().did(action).group(&verdict.group))
        .with("epoch", verdict.epoch)
        .with("gid", hex::encode(&verdict.gid))
        .with("cause", verdict.cause.as_str())
        .with("seconds", verdict.seconds)
        .with(counted, verdict.members)
}
