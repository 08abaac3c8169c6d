//! Drives the CoAP message layer on a socket.

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::net::SocketAddr;
use std::sync::Mutex;
use std::time::Duration;

use keyfold_protocol::coap::{
    Endpoint, EndpointConfig, Event, Exchange, Message, Outcome, Reliability, SendError, Token,
    Transmission,
};
use prometheus::{IntCounter, IntCounterVec};
use tokio::sync::{Notify, mpsc, oneshot};
use tokio::time::{Instant, sleep, sleep_until};

use super::Route;
use super::socket::{Buffers, Socket};
use crate::metrics::Metrics;
use crate::sync::lock;

/// How long a separate response may follow its empty ACK.
const RESPONSE_WAIT: Duration = Duration::from_secs(30);

pub(crate) struct Transport {
    socket: Socket,
    core: Mutex<Core>,
    work: Notify,
    start: Instant,
    datagrams: IntCounterVec,
    received: IntCounter,
}

struct Core {
    endpoint: Endpoint<Route>,
    /// Who waits for the end of each confirmable message.
    watchers: HashMap<Transmission, mpsc::UnboundedSender<Finished>>,
    /// Who waits for the response to each request.
    callers: BTreeMap<(Route, Token), oneshot::Sender<Message>>,
}

/// A request that awaits its response. Dropping it stops its retransmissions.
pub(crate) struct Pending<'a> {
    transport: &'a Transport,
    key: (Route, Token),
    transmission: Transmission,
    finished: mpsc::UnboundedReceiver<Finished>,
    response: oneshot::Receiver<Message>,
}

/// How a confirmable message ended.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Finished {
    pub(crate) transmission: Transmission,
    pub(crate) outcome: Outcome,
}

impl Transport {
    pub(crate) fn bind(
        address: SocketAddr,
        config: EndpointConfig,
        metrics: &Metrics,
    ) -> io::Result<Self> {
        let datagrams = metrics.counter_by("datagrams_total", "outcome", "CoAP datagrams.");
        Ok(Self {
            socket: Socket::bind(address)?,
            core: Mutex::new(Core {
                endpoint: Endpoint::new(config),
                watchers: HashMap::new(),
                callers: BTreeMap::new(),
            }),
            work: Notify::new(),
            start: Instant::now(),
            received: datagrams.with_label_values(&["received"]),
            datagrams,
        })
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.socket.address()
    }

    /// The time on the protocol's clock.
    pub(crate) fn now(&self) -> Duration {
        self.start.elapsed()
    }

    /// Whether this server can send from the route's local address.
    pub(crate) fn owns(&self, route: Route) -> bool {
        self.socket.owns(route)
    }

    /// How many requests have come and are not yet answered.
    pub(super) fn backlog(&self) -> usize {
        lock(&self.core).endpoint.unanswered()
    }

    /// Ends a request, with a response or without. `late` applies if its ACK has already gone out.
    pub(super) fn answer(
        &self,
        exchange: Exchange<Route>,
        with: Option<Message>,
        late: Reliability,
    ) {
        self.with_core(|core, now| match with {
            Some(response) => {
                let sent = core.endpoint.respond(now, exchange, response, late, &mut rand::rng());
                if let Err(error) = sent {
                    tracing::debug!(%error, "cannot send a response");
                }
            }
            None => core.endpoint.decline(now, exchange),
        });
    }

    /// Ends a request with an empty ACK and a confirmable response, and tells how that fares.
    pub(super) fn answer_separately(
        &self,
        exchange: Exchange<Route>,
        response: Message,
    ) -> impl Future<Output = Outcome> + use<> {
        let (route, token) = (*exchange.peer(), exchange.token());
        let (watcher, mut finished) = mpsc::unbounded_channel();
        self.answer(exchange, None, Reliability::Confirmable);
        if self.send(route, token, response.clone(), None, &watcher).is_err() {
            self.with_core(|Core { endpoint, .. }, now| {
                let once = Reliability::NonConfirmable;
                if let Err(error) =
                    endpoint.send(now, route, token, response, once, &mut rand::rng())
                {
                    tracing::debug!(%error, "cannot send a response");
                }
            });
        }
        async move { finished.recv().await.map_or(Outcome::TimedOut, |end| end.outcome) }
    }

    /// Sends a confirmable message, in the place of `older` if that is still pending. `watcher`
    /// hears how it ends. If a newer one takes its place, it may hear only of that.
    pub(crate) fn send(
        &self,
        route: Route,
        token: Token,
        message: Message,
        older: Option<Transmission>,
        watcher: &mpsc::UnboundedSender<Finished>,
    ) -> Result<Transmission, SendError> {
        self.with_core(|Core { endpoint, watchers, .. }, now| {
            let rng = &mut rand::rng();
            let transmission = match older.map(|o| endpoint.supersede(now, o, message.clone(), rng))
            {
                None | Some(Err(SendError::NotPending)) => {
                    endpoint.send(now, route, token, message, Reliability::Confirmable, rng)
                }
                Some(superseded) => superseded,
            }?;
            watchers.insert(transmission, watcher.clone());
            Ok(transmission)
        })
    }

    /// Sends a confirmable request.
    pub(crate) fn request(&self, route: Route, message: Message) -> Result<Pending<'_>, SendError> {
        let token = Token::new(&rand::random::<[u8; 4]>()).unwrap_or_default();
        let ((caller, response), (watcher, finished)) =
            (oneshot::channel(), mpsc::unbounded_channel());
        let key = (route, token);
        lock(&self.core).callers.insert(key, caller);
        let transmission = (self.send(route, token, message, None, &watcher))
            .inspect_err(|_| drop(lock(&self.core).callers.remove(&key)))?;
        Ok(Pending { transport: self, key, transmission, finished, response })
    }

    /// Stops retransmitting messages, and stops watching them.
    pub(crate) fn cancel(&self, transmissions: impl IntoIterator<Item = Transmission>) {
        let core = &mut *lock(&self.core);
        for transmission in transmissions {
            core.endpoint.cancel(transmission);
            core.watchers.remove(&transmission);
        }
    }

    /// Moves datagrams for ever, and hands each new request to `serve`.
    pub(super) async fn run(&self, mut serve: impl FnMut(Exchange<Route>, Message)) {
        let mut buffers = Buffers::new();
        let [sent, unsent] = ["sent", "unsent"].map(|o| self.datagrams.with_label_values(&[o]));
        let (mut requests, mut transmits) = (Vec::new(), Vec::new());
        loop {
            let timeout = {
                let core = &mut *lock(&self.core);
                core.endpoint.handle_timeout(self.now());
                core.dispatch(self.now(), &mut requests);
                transmits.extend(std::iter::from_fn(|| core.endpoint.poll_transmit()));
                core.endpoint.poll_timeout()
            };
            requests.drain(..).for_each(|(exchange, message)| serve(exchange, message));
            for transmit in transmits.drain(..) {
                match self.socket.send(transmit.peer, &transmit.datagram).await {
                    Ok(()) => sent.inc(),
                    Err(error) => {
                        unsent.inc();
                        tracing::debug!(%error, peer = %transmit.peer.peer(), "cannot send");
                    }
                }
            }
            let deadline = self.start + timeout.unwrap_or(self.now() + Duration::from_secs(60));
            tokio::select! {
                result = self.socket.receive(&mut buffers, |route, bytes| self.take(route, bytes)) => {
                    if let Err(error) = result {
                        tracing::debug!(%error, "cannot receive");
                    }
                }
                () = self.work.notified() => {}
                () = sleep_until(deadline) => {}
            }
        }
    }

    fn take(&self, route: Route, datagram: &[u8]) {
        // The manager serves nothing by multicast, so such a request gets silence, good or bad.
        let outcome = if route.local().ip().is_multicast() {
            "multicast"
        } else {
            match lock(&self.core).endpoint.handle_datagram(self.now(), route, datagram) {
                Ok(()) => return self.received.inc(),
                Err(_) => "malformed",
            }
        };
        self.datagrams.with_label_values(&[outcome]).inc();
    }

    fn with_core<T>(&self, act: impl FnOnce(&mut Core, Duration) -> T) -> T {
        let mut core = lock(&self.core);
        // The clock is read under the lock, so that the endpoint never sees it go back.
        let result = act(&mut core, self.now());
        drop(core);
        self.work.notify_one();
        result
    }
}

impl Pending<'_> {
    /// The response, or else how the request ended.
    pub(crate) async fn response(mut self) -> Result<Message, Outcome> {
        let failure = async {
            let outcome = self.finished.recv().await.map_or(Outcome::TimedOut, |end| end.outcome);
            if outcome == Outcome::Acknowledged {
                sleep(RESPONSE_WAIT).await;
            }
            outcome
        };
        tokio::select! {
            Ok(response) = &mut self.response => Ok(response),
            outcome = failure => Err(outcome),
        }
    }
}

impl Drop for Pending<'_> {
    fn drop(&mut self) {
        self.transport.cancel([self.transmission]);
        lock(&self.transport.core).callers.remove(&self.key);
    }
}

impl Core {
    fn dispatch(&mut self, now: Duration, requests: &mut Vec<(Exchange<Route>, Message)>) {
        while let Some(event) = self.endpoint.poll_event() {
            match event {
                Event::Request { exchange, message } => requests.push((exchange, message)),
                Event::Response { receipt, message } => {
                    let caller = self.callers.remove(&(*receipt.peer(), receipt.token()));
                    match caller.is_some_and(|caller| caller.send(message).is_ok()) {
                        true => self.endpoint.accept(now, receipt),
                        false => self.endpoint.reject(now, receipt),
                    }
                }
                Event::Finished { transmission, outcome, .. } => {
                    if let Some(watcher) = self.watchers.remove(&transmission) {
                        // A watcher that has gone no longer cares.
                        let _ = watcher.send(Finished { transmission, outcome });
                    }
                }
            }
        }
    }
}
