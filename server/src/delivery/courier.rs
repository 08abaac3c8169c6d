//! The task that looks after one group's members, for as long as it has work.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc::{self, UnboundedReceiver};
use tokio::time::{Instant, sleep_until};

use super::evidence::Evidence;
use super::round::{Round, route};
use super::{Delivered, Delivery};
use crate::bus::Hint;
use crate::store::{self, Due, GroupId};
use crate::sync::lock;

/// How long results are gathered, so that a burst of ACKs costs one write.
const GATHER: Duration = Duration::from_millis(5);
/// The same while members wait their turn, since nothing is sent during the write.
const GATHER_WHILE_SENDING: Duration = Duration::from_millis(100);
/// The wait for a channel that is serving a request.
const BUSY_RETRY: Duration = Duration::from_millis(20);
/// How soon a member's `control_uri` stands in for its failed observation.
const FALLBACK: Duration = Duration::from_millis(500);
const FAILURE_RETRY: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub(super) enum Errand {
    /// Something may be due.
    Look,
    Note(Delivered, Evidence),
}

struct Courier {
    delivery: Arc<Delivery>,
    group: GroupId,
    round: Round,
    /// When to look for what is due.
    looks: BTreeSet<Instant>,
    save_at: Option<Instant>,
    send_at: Option<Instant>,
    /// Whether a member was passed over. It is looked for once the others have had their turn.
    passed_over: bool,
}

pub(super) async fn run(
    delivery: Arc<Delivery>,
    group: GroupId,
    first: Errand,
    mut errands: UnboundedReceiver<Errand>,
) {
    let (watcher, mut finished) = mpsc::unbounded_channel();
    let mut courier = Courier {
        delivery: delivery.clone(),
        group,
        round: Round::new(delivery.clone(), watcher),
        looks: BTreeSet::new(),
        save_at: None,
        send_at: None,
        passed_over: false,
    };
    courier.take(first);
    let mut counted = 0;
    loop {
        let in_flight = courier.round.in_flight() as i64;
        delivery.in_flight.add(in_flight - std::mem::replace(&mut counted, in_flight));
        let times = [courier.looks.first().copied(), courier.save_at, courier.send_at];
        let next = times.into_iter().flatten().min();
        if next.is_none() && in_flight == 0 {
            // Errands are sent under this lock, so none can slip in unseen.
            let mut couriers = lock(&delivery.couriers);
            if errands.is_empty() {
                couriers.remove(&group);
                lock(&delivery.deleted).remove(&group);
                return;
            }
        }
        tokio::select! {
            biased;
            Some(end) = finished.recv() => {
                courier.round.finish_notification(end);
                courier.note_result();
            }
            Some(end) = courier.round.calls.next() => {
                courier.round.finish_call(end);
                courier.note_result();
            }
            Some(errand) = errands.recv() => courier.take(errand),
            () = delivery.stopping.cancelled() => {
                if let Err(error) = courier.save().await {
                    tracing::warn!(%error, "cannot save what was delivered");
                }
                return;
            }
            () = wait_for(next) => courier.work().await,
        }
    }
}

/// Unlike a timer, this is ready at once when its time has come.
async fn wait_for(time: Option<Instant>) {
    match time {
        Some(time) if time <= Instant::now() => {}
        Some(time) => sleep_until(time).await,
        None => std::future::pending().await,
    }
}

impl Courier {
    fn take(&mut self, errand: Errand) {
        match errand {
            Errand::Look => self.look_in(Duration::ZERO),
            Errand::Note(delivered, evidence) => {
                self.round.flights.results.add_evidence(delivered, evidence);
                self.note_result();
            }
        }
    }

    fn note_result(&mut self) {
        let now = Instant::now();
        if self.round.has_waiting() {
            self.send_at = Some(now);
        }
        let gather = if self.round.has_waiting() { GATHER_WHILE_SENDING } else { GATHER };
        self.save_at = self.save_at.into_iter().chain([now + gather]).min();
    }

    async fn work(&mut self) {
        if let Err(error) = self.try_work().await {
            tracing::debug!(%error, "cannot deliver");
            self.look_in(FAILURE_RETRY);
        }
        let now = self.delivery.transport.now();
        let turn = self.round.window.next_turn(now);
        self.send_at = turn.map(|turn| Instant::now() + turn.saturating_sub(now));
    }

    /// Results are saved first, or what has just been acknowledged would look due again.
    async fn try_work(&mut self) -> store::Result<()> {
        // Sending comes even after a failure, because it also gives back the slots that are over.
        let read = self.save_and_look().await;
        self.passed_over |= !self.round.send().await?;
        if !self.round.has_waiting() && std::mem::take(&mut self.passed_over) {
            self.look_in(BUSY_RETRY);
        }
        read
    }

    async fn save_and_look(&mut self) -> store::Result<()> {
        let now = Instant::now();
        if self.looks.first().into_iter().chain(&self.save_at).all(|time| *time > now) {
            return Ok(());
        }
        let later = self.looks.split_off(&Instant::now());
        let is_time_to_look = !std::mem::replace(&mut self.looks, later).is_empty();
        self.save().await?;
        if is_time_to_look { self.look().await } else { Ok(()) }
    }

    async fn save(&mut self) -> store::Result<()> {
        self.save_at = None;
        if self.round.flights.results.is_empty() {
            return Ok(());
        }
        let saved = Arc::new(std::mem::take(&mut self.round.flights.results));
        if let Err(error) = self.delivery.hot.save_outcomes(saved.clone()).await {
            self.round.flights.results = Arc::unwrap_or_clone(saved);
            return Err(error);
        }
        if !saved.receipts.is_empty() {
            self.delivery.progress.touch(self.group);
        }
        // A member that has fetched its key needs no more attempts at its `control_uri`.
        if self.round.calls.len() > 0 && saved.receipts.values().any(|receipt| receipt.answered) {
            self.look_in(FALLBACK);
        }
        let fallback = (!saved.silent.is_empty() || !saved.ended.is_empty()).then_some(FALLBACK);
        let repeats = saved.notified.values().filter_map(|notified| notified.repeat);
        let waits: HashSet<_> =
            saved.silent.values().copied().chain(repeats).chain(fallback).collect();
        waits.into_iter().for_each(|wait| self.look_in(wait));
        Ok(())
    }

    async fn look(&mut self) -> store::Result<()> {
        let delivery = self.delivery.clone();
        let mut outlook = delivery.hot.outlook(self.group).await?;
        if outlook.has_announcements {
            let _turn = delivery.database.acquire().await;
            delivery.announce(self.group).await?;
            // If it could not be sent, its members are due now.
            outlook = delivery.hot.outlook(self.group).await?;
        }
        self.round.window.set_pace(outlook.pace);
        outlook.next_deadline.into_iter().for_each(|wait| self.look_in(wait));
        let Some((group, due)) = &mut outlook.due else { return self.round.plan(None).await };
        // A join that came since the read has not woken this courier.
        if group.deleted && lock(&delivery.deleted).insert(self.group) {
            self.look_in(Duration::ZERO);
        }
        self.keep_reachable(due).await?;
        self.adopt(due).await?;
        self.round.plan(outlook.due).await
    }

    /// Keeps those whose address this server has. Those of its own whose address has moved are left
    /// to the server that has it now.
    async fn keep_reachable(&self, due: &mut Vec<Due>) -> store::Result<()> {
        let mut owned = HashMap::new();
        let elsewhere = due.extract_if(.., |to| {
            !*owned.entry(to.local).or_insert_with(|| self.delivery.transport.owns(route(to)))
        });
        let lost: Vec<_> = elsewhere.filter(|to| !to.orphaned).map(|to| to.id).collect();
        if !lost.is_empty() {
            let _turn = self.delivery.database.acquire().await;
            self.delivery.hot.db().await?.release_observations(&lost).await?;
            self.delivery.bus.publish(Hint::Everything);
        }
        Ok(())
    }

    /// Takes over the orphans, and drops from the list those that another server got first.
    async fn adopt(&mut self, due: &mut Vec<Due>) -> store::Result<()> {
        let orphans: Vec<_> = due.iter().filter(|to| to.orphaned).map(|to| to.id).collect();
        if !orphans.is_empty() {
            let _turn = self.delivery.database.acquire().await;
            let mut db = self.delivery.hot.db().await?;
            let adopted = db.adopt_observations(&orphans, self.delivery.server).await?;
            let adopted: HashSet<_> = adopted.into_iter().collect();
            due.retain(|to| !to.orphaned || adopted.contains(&to.id));
            self.round.adopt(adopted);
        }
        Ok(())
    }

    /// A look that is planned for about that time already will do.
    fn look_in(&mut self, wait: Duration) {
        let time = Instant::now() + wait;
        if self.looks.range(time..=time + wait / 8).next().is_none() {
            self.looks.insert(time + wait / 8);
        }
    }
}
