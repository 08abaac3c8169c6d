//! Sending one group's messages, as fast as its window allows.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;

use keyfold_protocol::coap::Outcome;
use tokio::sync::mpsc::UnboundedSender;

use super::Delivery;
use super::control::{self, Calls};
use super::flights::Flights;
use super::notification::{Messages, news};
use super::order::Place;
use super::results::{Answer, Cargo, Flight, News};
use super::window::Window;
use crate::channel::{Held, Wanted};
use crate::coap::{Finished, Route};
use crate::store::{self, Due, Group, ObservationId, Observer, Way};

/// The messages that are under way, and those that wait their turn.
pub(super) struct Round {
    delivery: Arc<Delivery>,
    watcher: UnboundedSender<Finished>,
    pub(super) flights: Flights,
    pub(super) calls: Calls,
    pub(super) window: Window,
    /// Taken over from another server, whose Partial IVs the next message must overtake.
    adopted: HashSet<ObservationId>,
    /// Dropped, and the key with it, once no one waits (invariant 7).
    waiting: Option<(Messages, VecDeque<Due>)>,
}

impl Round {
    pub(super) fn new(delivery: Arc<Delivery>, watcher: UnboundedSender<Finished>) -> Self {
        let (window, (flights, calls)) = (Window::new(delivery.slots.clone()), Default::default());
        Self { delivery, watcher, flights, calls, window, adopted: HashSet::new(), waiting: None }
    }

    pub(super) fn in_flight(&self) -> usize {
        self.flights.len() + self.calls.len()
    }

    pub(super) fn has_waiting(&self) -> bool {
        self.waiting.is_some()
    }

    /// Gives up what was sent before these went to another server. It could not be answered here,
    /// and its back-off would hold up the next message.
    pub(super) fn adopt(&mut self, ids: HashSet<ObservationId>) {
        ids.iter().for_each(|id| self.delivery.transport.cancel(self.flights.abandon(*id)));
        self.calls.retain(|id, _| !ids.contains(&id));
        self.adopted.extend(ids);
    }

    /// Replaces those who wait by what is due now.
    pub(super) async fn plan(&mut self, found: Option<(Group, Vec<Due>)>) -> store::Result<()> {
        self.waiting = None;
        let Some((group, mut due)) = found else {
            self.calls.retain(|_, _| false);
            return Ok(());
        };
        let owed: HashMap<_, _> = due.iter().map(|to| (to.id, news(&group, to))).collect();
        self.calls.retain(|id, news| owed.get(&id) == Some(&news));
        due.retain(|to| {
            let sent = self.flights.newest(to.id).map(|(_, sent)| sent).or(self.calls.news(to.id));
            sent != Some(news(&group, to))
        });
        for removed in due.iter().filter(|to| to.ended) {
            self.delivery.transport.cancel(self.flights.abandon(removed.id));
        }
        let messages = Messages::new(&self.delivery.manager, group, &mut due).await?;
        self.waiting = (!due.is_empty()).then(|| (messages, due.into()));
        Ok(())
    }

    /// Sends to those whose turn it is. False if one had to be passed over, and is due still.
    pub(super) async fn send(&mut self) -> store::Result<bool> {
        let now = self.delivery.transport.now();
        let Some((mut messages, mut queue)) = self.waiting.take() else {
            self.window.admit(now, std::iter::empty());
            return Ok(true);
        };
        let admitted = self.window.admit(now, queue.iter().map(|to| to.id));
        let mut batch: Vec<_> = queue.drain(..admitted).collect();
        let mut wanted = HashMap::new();
        for to in &batch {
            // A request may have been refused as a replay of another server's.
            let overtake = self.adopted.contains(&to.id)
                || matches!(to.way, Way::Control(_)) && to.failures > 0;
            wanted.entry(to.channel).or_insert(Wanted { term: to.term, overtake }).overtake |=
                overtake;
        }
        let mut channels = self.delivery.channels.hold_for_sending(&wanted).await?;
        // A call takes its channel along, so the notifications on that channel go first.
        batch.sort_by_key(|to| matches!(to.way, Way::Control(_)));
        let mut all_sent = true;
        for to in &batch {
            let sent = match &to.way {
                Way::Observe(observer) => (channels.get_mut(&to.channel))
                    .is_some_and(|held| self.notify((to, observer), held, &mut messages)),
                Way::Control(uri) => channels.remove(&to.channel).is_some_and(|held| {
                    let (request, cargo) = messages.request(to, uri);
                    let flight = flight(to, messages.news(to), cargo, Place::default());
                    let call = control::call(self.delivery.clone(), held, route(to), request);
                    self.calls.start(to.id, flight, call);
                    self.delivery.requests.with_label_values(&["sent"]).inc();
                    true
                }),
            };
            if sent {
                self.adopted.remove(&to.id);
            } else {
                self.window.release(to.id);
                all_sent = false;
            }
        }
        self.waiting = (!queue.is_empty()).then_some((messages, queue));
        Ok(all_sent)
    }

    pub(super) fn finish_notification(&mut self, Finished { transmission, outcome }: Finished) {
        self.flights.observation(transmission).into_iter().for_each(|id| self.window.release(id));
        self.delivery.transport.cancel(self.flights.finish(transmission, outcome));
        let outcome = match outcome {
            Outcome::Acknowledged => "acknowledged",
            Outcome::Reset => "reset",
            Outcome::TimedOut => "timed_out",
        };
        self.delivery.notifications.with_label_values(&[outcome]).inc();
    }

    pub(super) fn finish_call(&mut self, (id, flight, answer): (ObservationId, Flight, Answer)) {
        self.window.release(id);
        self.flights.results.add_call(id, &flight, answer);
        let outcome = match answer {
            Answer::Accepted => "accepted",
            Answer::Refused => "refused",
            Answer::Silence => "timed_out",
        };
        self.delivery.requests.with_label_values(&[outcome]).inc();
    }

    fn notify(&mut self, whom: (&Due, &Observer), held: &mut Held, from: &mut Messages) -> bool {
        let ((to, observer), delivery) = (whom, &self.delivery);
        let place = Place::of(held.next_sequence(), observer);
        let (message, cargo) = from.notification(whom, place, &delivery.channels, held);
        let flight = flight(to, from.news(to), cargo, place);
        let Ok(message) = held.protect(observer.request, message) else {
            // Its sequence numbers are spent for good, so the device must open another channel.
            self.flights.results.ended.push(to.id);
            return false;
        };
        let older = self.flights.newest(to.id).map(|(transmission, _)| transmission);
        let sent =
            delivery.transport.send(route(to), observer.token, message, older, &self.watcher);
        sent.is_ok_and(|sent| {
            self.flights.start(to.id, sent, flight);
            delivery.notifications.with_label_values(&["sent"]).inc();
            true
        })
    }
}

fn flight(to: &Due, news: News, cargo: Cargo, place: Place) -> Flight {
    let is_repeat = news == News::Version(to.version);
    Flight { news, cargo, place, is_repeat, failures: to.failures }
}

pub(super) fn route(to: &Due) -> Route {
    Route::new(to.peer, to.local)
}
