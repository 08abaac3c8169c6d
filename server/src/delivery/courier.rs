//! The task that looks after one group's observers, for as long as it has work.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use keyfold_protocol::coap::Outcome;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::time::{Instant, sleep_until};

use super::flights::{Flight, Flights, News, Results};
use super::notification::Notifications;
use super::{Delivered, Delivery};
use crate::bus::Hint;
use crate::channel::{Held, Wanted};
use crate::coap::{Finished, Route};
use crate::store::{self, GroupId, Observation};
use crate::sync::lock;

/// How long results are gathered, so that a burst of ACKs costs one write.
const GATHER: Duration = Duration::from_millis(5);
/// The wait for a channel that is serving a request.
const BUSY_RETRY: Duration = Duration::from_millis(20);
const FAILURE_RETRY: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub(super) enum Errand {
    /// Something may be due.
    Look,
    Exchanged(Delivered),
}

struct Courier {
    delivery: Arc<Delivery>,
    group: GroupId,
    flights: Flights,
    watcher: UnboundedSender<Finished>,
    /// When to look for due observations.
    looks: BTreeSet<Instant>,
    save_at: Option<Instant>,
}

pub(super) async fn run(
    delivery: Arc<Delivery>,
    group: GroupId,
    first: Errand,
    mut errands: UnboundedReceiver<Errand>,
) {
    let (watcher, mut finished) = mpsc::unbounded_channel();
    let (flights, looks) = (Flights::default(), BTreeSet::new());
    let mut courier =
        Courier { delivery: delivery.clone(), group, flights, watcher, looks, save_at: None };
    courier.take(first);
    loop {
        let next = courier.looks.first().copied().into_iter().chain(courier.save_at).min();
        if next.is_none() && courier.flights.len() == 0 {
            // Errands are sent under this lock, so none can slip in unseen.
            let mut couriers = lock(&delivery.couriers);
            if errands.is_empty() {
                couriers.remove(&group);
                return;
            }
        }
        tokio::select! {
            biased;
            Some(end) = finished.recv() => courier.finish(end),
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
            Errand::Exchanged(delivered) => {
                self.flights.results.exchanged(delivered);
                self.save_at.get_or_insert_with(|| Instant::now() + GATHER);
            }
        }
    }

    fn finish(&mut self, Finished { transmission, outcome }: Finished) {
        let before = self.flights.len();
        self.delivery.transport.cancel(self.flights.finish(transmission, outcome));
        self.delivery.in_flight.sub((before - self.flights.len()) as i64);
        self.count(match outcome {
            Outcome::Acknowledged => "acknowledged",
            Outcome::Reset => "reset",
            Outcome::TimedOut => "timed_out",
        });
        self.save_at.get_or_insert_with(|| Instant::now() + GATHER);
    }

    /// Results are saved first, or what has just been acknowledged would look due again.
    async fn work(&mut self) {
        let delivery = self.delivery.clone();
        let _turn = delivery.database.acquire().await;
        let later = self.looks.split_off(&Instant::now());
        let is_time_to_look = !std::mem::replace(&mut self.looks, later).is_empty();
        let before = self.flights.len();
        let mut outcome = self.save().await;
        if outcome.is_ok() && is_time_to_look {
            outcome = self.look().await;
        }
        delivery.in_flight.add(self.flights.len() as i64 - before as i64);
        if let Err(error) = outcome {
            tracing::debug!(%error, "cannot deliver");
            self.look_in(FAILURE_RETRY);
        }
    }

    async fn save(&mut self) -> store::Result<()> {
        self.save_at = None;
        if self.flights.results.is_empty() {
            return Ok(());
        }
        let mut db = self.delivery.manager.db().await?;
        let Results { notified, silent, ended, receipts } = &self.flights.results;
        if !receipts.is_empty() {
            db.add_receipts(&Vec::from_iter(receipts.iter().map(|(m, r)| (*m, *r)))).await?;
        }
        if !notified.is_empty() {
            db.mark_notified(&Vec::from_iter(notified.iter().map(|(o, v)| (*o, *v)))).await?;
        }
        if !silent.is_empty() {
            db.mark_silent(&Vec::from_iter(silent.iter().map(|(o, w)| (*o, w.as_secs_f64()))))
                .await?;
        }
        if !ended.is_empty() {
            db.end_observations(ended).await?;
        }
        let waits: HashSet<_> =
            std::mem::take(&mut self.flights.results).silent.into_values().collect();
        waits.into_iter().for_each(|wait| self.look_in(wait));
        Ok(())
    }

    async fn look(&mut self) -> store::Result<()> {
        let delivery = self.delivery.clone();
        let found =
            delivery.manager.db().await?.due_observations(self.group, delivery.server).await?;
        let Some((group, mut due)) = found else { return Ok(()) };
        let news = |o: &Observation| match o.ended {
            true => News::Removed,
            false => News::Version(o.registration.resource.version(&group)),
        };
        due.retain(|o| self.flights.newest(o.id).is_none_or(|(_, sent)| sent != news(o)));
        let mut due = self.reachable(due).await?;
        if due.is_empty() {
            return Ok(());
        }
        let mut notifications = Notifications::new(&delivery.manager, &group, &due).await?;

        let mut wanted = HashMap::new();
        for o in &due {
            let entry = wanted.entry(o.registration.channel);
            entry.or_insert(Wanted { term: o.term, overtake: false }).overtake |= o.orphaned;
        }
        let mut channels = delivery.channels.hold_for_sending(&wanted).await?;
        let count = due.len();
        due.retain(|o| channels.contains_key(&o.registration.channel));
        self.adopt(&mut due).await?;
        if due.len() < count {
            self.look_in(BUSY_RETRY);
        }
        for observation in &due {
            if let Some(held) = channels.get_mut(&observation.registration.channel) {
                self.notify(observation, news(observation), held, &mut notifications);
            }
        }
        Ok(())
    }

    /// Keeps the observations whose address this server has. Those of its own whose address has
    /// moved are left to the server that has it now.
    async fn reachable(&self, due: Vec<Observation>) -> store::Result<Vec<Observation>> {
        let mut owned = HashMap::new();
        let (here, elsewhere): (Vec<_>, Vec<_>) = due.into_iter().partition(|o| {
            *owned
                .entry(o.registration.local)
                .or_insert_with(|| self.delivery.transport.owns(route(o)))
        });
        let lost: Vec<_> = elsewhere.iter().filter(|o| !o.orphaned).map(|o| o.id).collect();
        if !lost.is_empty() {
            self.delivery.manager.db().await?.release_observations(&lost).await?;
            self.delivery.bus.publish(Hint::Everything);
        }
        Ok(here)
    }

    /// Takes over the orphans, and drops from the list those that another server got first.
    async fn adopt(&self, due: &mut Vec<Observation>) -> store::Result<()> {
        let orphans: Vec<_> = due.iter().filter(|o| o.orphaned).map(|o| o.id).collect();
        if !orphans.is_empty() {
            let mut db = self.delivery.manager.db().await?;
            let adopted = db.adopt_observations(&orphans, self.delivery.server).await?;
            let adopted: HashSet<_> = adopted.into_iter().collect();
            due.retain(|o| !o.orphaned || adopted.contains(&o.id));
        }
        Ok(())
    }

    fn notify(
        &mut self,
        to: &Observation,
        news: News,
        held: &mut Held,
        from: &mut Notifications<'_>,
    ) {
        let transport = &self.delivery.transport;
        if news == News::Removed {
            transport.cancel(self.flights.abandon(to.id));
        }
        let (message, delivers) = from.write(to, &self.delivery.channels, held);
        let Ok(message) = held.protect(to.registration.request, message) else {
            // Its sequence numbers are spent for good, so the device must open another channel.
            self.flights.results.ended.push(to.id);
            self.save_at.get_or_insert_with(Instant::now);
            return;
        };
        let older = self.flights.newest(to.id).map(|(transmission, _)| transmission);
        match transport.send(route(to), to.registration.token, message, older, &self.watcher) {
            Ok(sent) => {
                self.flights.start(to.id, sent, Flight { news, delivers, failures: to.failures });
                self.count("sent");
            }
            Err(_) => self.look_in(FAILURE_RETRY),
        }
    }

    /// A look that is planned for about that time already will do.
    fn look_in(&mut self, wait: Duration) {
        let time = Instant::now() + wait;
        if self.looks.range(time..=time + wait / 8).next().is_none() {
            self.looks.insert(time + wait / 8);
        }
    }

    fn count(&self, outcome: &str) {
        self.delivery.notifications.with_label_values(&[outcome]).inc();
    }
}

fn route(observation: &Observation) -> Route {
    Route { peer: observation.registration.peer, local: observation.registration.local }
}
