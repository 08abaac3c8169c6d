//! Notices when a wall clock is set, mends what that leaves behind, and tells the operator.
//!
//! Keys that are dated ahead are replaced by the manager's schedule. docs/clock.md has the rest.

mod rules;

use std::time::{Duration, Instant};

use time::OffsetDateTime;

use self::rules::{LEEWAY, Reading, Steps};
use crate::audit::findings::{FindingKind, Severity};
use crate::bus::{Bus, Hint};
use crate::store::{self, Actor, Alarm, Db, Store, Tx};

const READ_EVERY: Duration = Duration::from_secs(1);
const SAVE_EVERY: Duration = Duration::from_secs(30);
/// A reading that took longer says too little about when it was made.
const SLOWEST_READING: Duration = Duration::from_secs(2);
/// How long a finding about a step stands.
pub(crate) const NOTICE: Duration = Duration::from_secs(86_400);

pub(crate) struct Watch {
    store: Store,
    bus: Bus,
    last: Option<Reading>,
    saved_at: Instant,
    /// How far this server is ahead of the database, as it last said.
    skew: Option<time::Duration>,
}

/// The present time, or an earlier one while a jump ahead is in doubt. For what cannot be undone.
pub(crate) async fn cautious_now(db: &mut Db) -> store::Result<OffsetDateTime> {
    Ok(OffsetDateTime::now_utc().min(db.trusted_time().await? + LEEWAY))
}

impl Watch {
    /// Mends what happened while no server ran, and notices every step from now on.
    pub(crate) async fn start(store: Store, bus: Bus) -> store::Result<Self> {
        let mut watch = Self { store, bus, last: None, saved_at: Instant::now(), skew: None };
        watch.check().await?;
        Ok(watch)
    }

    pub(crate) async fn run(mut self) {
        loop {
            tokio::time::sleep(READ_EVERY).await;
            if let Err(error) = self.check().await {
                tracing::debug!(%error, "cannot check the clock");
            }
        }
    }

    /// A reading is kept only once it has been acted on, so that a failure loses no step.
    async fn check(&mut self) -> store::Result<()> {
        let Some(reading) = read(&mut self.store.db().await?).await? else { return Ok(()) };
        let steps = self.last.map(|last| reading.steps_since(&last));
        // Twice in a row, since both clocks may be set between one's reading and the other's.
        let skew = self.last.and_then(|last| last.skew()).and(reading.skew());
        let is_calm = steps == Some(Steps::default()) && skew.is_some() == self.skew.is_some();
        if !is_calm || self.saved_at.elapsed() >= SAVE_EVERY {
            self.act(steps.unwrap_or_default(), skew).await?;
            (self.saved_at, self.skew) = (Instant::now(), skew);
        }
        self.last = Some(reading);
        Ok(())
    }

    async fn act(&self, mut steps: Steps, skew: Option<time::Duration>) -> store::Result<()> {
        let mut tx = self.store.begin().await?;
        let (before, now) = tx.lock_clock().await?;
        let record = before.advanced_to(now);
        tx.save_clock(&record).await?;
        // The record shows a step to only one server, and also one that was made while none ran.
        if let Some(step) = before.step_back_to(now) {
            tx.shorten_waits(-step).await?;
            steps.database = steps.database.or(self.last.is_none().then_some(step));
        }
        let named = steps.named();
        let went_back = named.iter().any(|(_, step)| step.is_negative());
        if !record.is_behind() && (went_back || tx.has_epochs_after(now + LEEWAY).await?) {
            tx.redate(now + LEEWAY).await?;
        }
        for (whose, step) in &named {
            let event = Actor::system().did("clock.stepped").with("clock", *whose);
            tx.record(&[event.with("seconds", seconds(*step))]).await?;
            let alarm = alarm(FindingKind::ClockStepped, *step, NOTICE);
            tx.raise_alarm(&Alarm { reason: Some((*whose).into()), ..alarm }).await?;
        }
        self.report_skew(&mut tx, skew).await?;
        tx.commit().await?;
        for (clock, step) in named {
            tracing::warn!(clock, seconds = seconds(step), "the clock was set");
        }
        if went_back {
            self.bus.publish(Hint::Everything);
        }
        Ok(())
    }

    /// The finding is renewed for as long as it holds, so it also ends if this server does.
    async fn report_skew(&self, tx: &mut Tx, skew: Option<time::Duration>) -> store::Result<()> {
        let kind = FindingKind::ClocksDisagree;
        match (skew, self.skew) {
            (Some(skew), known) => {
                if known.is_none() {
                    let event = Actor::system().did("clock.disagreed");
                    tx.record(&[event.with("seconds", seconds(skew))]).await?;
                }
                tx.raise_alarm(&alarm(kind, skew, 3 * SAVE_EVERY)).await
            }
            (None, Some(_)) => tx.clear_alarm(kind.name(), None, None).await.map(drop),
            (None, None) => Ok(()),
        }
    }
}

/// `None` if it took too long.
async fn read(db: &mut Db) -> store::Result<Option<Reading>> {
    let began = Instant::now();
    let database = db.time().await?;
    let (server, at) = (OffsetDateTime::now_utc(), Instant::now());
    Ok((at - began <= SLOWEST_READING).then_some(Reading { at, server, database }))
}

/// A warning about the whole installation.
pub(crate) fn alarm(kind: FindingKind, amount: time::Duration, lasts: Duration) -> Alarm {
    Alarm {
        kind: kind.name(),
        urgency: Severity::Warning as i32,
        group: None,
        device: None,
        amount: Some(seconds(amount)),
        reason: None,
        lasts: Some(lasts),
    }
}

fn seconds(span: time::Duration) -> i64 {
    span.as_seconds_f64().round() as i64
}
