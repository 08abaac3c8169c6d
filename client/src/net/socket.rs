//! A UDP socket with the CoAP message layer on it, driven by one task.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use keyfold_protocol::coap::{
    Code, Endpoint, EndpointConfig, Event, Exchange, Message, Outcome, Reliability, Token,
    Transmission,
};
use socket2::SockRef;
use tokio::net::UdpSocket;
use tokio::sync::{Notify, mpsc};
use tokio::time::Instant;

use super::{Ear, Loss};
use crate::{Error, Result, lock};

/// Responses that wait to be read. A group request gets one from each member.
const MAX_UNREAD: usize = 4096;

pub(crate) struct Socket {
    udp: Arc<UdpSocket>,
    local: SocketAddr,
    wake: Arc<Notify>,
    origin: Instant,
    loss: Loss,
    core: Mutex<Core>,
}

struct Core {
    endpoint: Endpoint<SocketAddr>,
    waiting: HashMap<Token, Waiter>,
    sinks: Vec<Weak<dyn Sink>>,
}

struct Waiter {
    peer: SocketAddr,
    transmission: Transmission,
    arrivals: mpsc::Sender<Box<Arrival>>,
}

/// Something that may want the requests that come to a socket.
pub(crate) trait Sink: Send + Sync {
    /// Gives the call back if it is for someone else.
    fn offer(self: Arc<Self>, call: Call) -> Option<Call>;
}

impl Socket {
    pub(super) fn start(udp: std::net::UdpSocket, loss: Loss) -> io::Result<Arc<Self>> {
        let endpoint = Endpoint::new(EndpointConfig {
            max_open: 256,
            max_remembered: 1024,
            max_remembered_bytes: 1 << 18,
            max_peers: 4096,
            ..EndpointConfig::default()
        });
        let socket = Arc::new(Self {
            local: udp.local_addr()?,
            udp: Arc::new(UdpSocket::from_std(udp)?),
            wake: Arc::default(),
            origin: Instant::now(),
            loss,
            core: Mutex::new(Core { endpoint, waiting: HashMap::new(), sinks: Vec::new() }),
        });
        tokio::spawn(drive(Arc::downgrade(&socket), socket.udp.clone(), socket.wake.clone()));
        Ok(socket)
    }

    pub(crate) fn local(&self) -> SocketAddr {
        self.local
    }

    pub(crate) fn add_sink(&self, sink: Weak<dyn Sink>) {
        let sinks = &mut lock(&self.core).sinks;
        sinks.retain(|sink| sink.strong_count() > 0);
        sinks.push(sink);
    }

    /// Runs `change` and sends what it leaves behind. The second result is that of the sending.
    fn update<T>(&self, change: impl FnOnce(&mut Core, Duration) -> T) -> (T, io::Result<()>) {
        let mut core = lock(&self.core);
        let due = core.endpoint.poll_timeout();
        let result = change(&mut core, self.origin.elapsed());
        let mut sent = Ok(());
        while let Some(transmit) = core.endpoint.poll_transmit() {
            if !self.loss.strikes() {
                let raw = SockRef::from(&*self.udp);
                sent = raw.send_to(&transmit.datagram, &transmit.peer.into()).map(drop);
            }
        }
        if core.endpoint.poll_timeout().is_some_and(|next| due.is_none_or(|due| next < due)) {
            self.wake.notify_one();
        }
        (result, sent)
    }

    /// Gives the endpoint some input, and hands out what comes of it.
    fn feed(self: &Arc<Self>, input: impl FnOnce(&mut Endpoint<SocketAddr>, Duration)) {
        let (requests, _) = self.update(|core, now| {
            input(&mut core.endpoint, now);
            core.route(now)
        });
        for (exchange, message) in requests {
            let (from, multicast) = (*exchange.peer(), exchange.is_multicast());
            let call =
                Call { socket: self.clone(), exchange: Some(exchange), from, multicast, message };
            let sinks: Vec<_> = lock(&self.core).sinks.iter().filter_map(Weak::upgrade).collect();
            if let Some(unclaimed) = sinks.into_iter().try_fold(call, |call, sink| sink.offer(call))
            {
                unclaimed.refuse();
            }
        }
    }
}

impl Ear for Socket {
    fn hear(self: Arc<Self>, from: SocketAddr, datagram: &[u8]) {
        if !self.loss.strikes() {
            self.feed(|endpoint, now| _ = endpoint.handle_multicast(now, from, datagram));
        }
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        self.wake.notify_one();
    }
}

async fn drive(socket: Weak<Socket>, udp: Arc<UdpSocket>, wake: Arc<Notify>) {
    while let Some(socket) = socket.upgrade() {
        super::drain(&udp, |from, datagram| {
            if !socket.loss.strikes() {
                socket.feed(|endpoint, now| _ = endpoint.handle_datagram(now, from, datagram));
            }
        });
        socket.feed(Endpoint::handle_timeout);
        let due = lock(&socket.core).endpoint.poll_timeout().map(|due| socket.origin + due);
        drop(socket);
        tokio::select! {
            ready = udp.readable() => if ready.is_err() { return },
            () = wake.notified() => {}
            () = tokio::time::sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {}
        }
        tokio::task::coop::consume_budget().await;
    }
}

impl Core {
    /// Passes responses to those who wait for them, and returns the requests.
    fn route(&mut self, now: Duration) -> Vec<(Exchange<SocketAddr>, Message)> {
        let mut requests = Vec::new();
        while let Some(event) = self.endpoint.poll_event() {
            match event {
                Event::Request { exchange, message } => requests.push((exchange, message)),
                Event::Response { receipt, message } => {
                    let (from, token) = (*receipt.peer(), receipt.token());
                    match self.waiting.get(&token).filter(|waiter| waiter.hears(from)) {
                        Some(waiter) => {
                            self.endpoint.cancel(waiter.transmission);
                            waiter.tell(Arrival { token, from, response: Some(message) });
                            self.endpoint.accept(now, receipt);
                        }
                        None => self.endpoint.reject(now, receipt),
                    }
                }
                Event::Finished { outcome: Outcome::Acknowledged, .. } => {}
                Event::Finished { token, peer: from, .. } => {
                    if let Some(waiter) = self.waiting.get(&token) {
                        waiter.tell(Arrival { token, from, response: None });
                    }
                }
            }
        }
        requests
    }
}

impl Waiter {
    fn hears(&self, from: SocketAddr) -> bool {
        self.peer.ip().is_multicast()
            || (self.peer.ip(), self.peer.port()) == (from.ip(), from.port())
    }

    /// A full queue loses the response, as a full socket buffer would.
    fn tell(&self, arrival: Arrival) {
        _ = self.arrivals.try_send(Box::new(arrival));
    }
}

/// What became of a request.
pub(crate) struct Arrival {
    pub(crate) token: Token,
    pub(crate) from: SocketAddr,
    /// `None` if the request was reset or never acknowledged.
    pub(crate) response: Option<Message>,
}

/// Requests whose responses are wanted. Dropping it ends their retransmission.
pub(crate) struct Pending {
    socket: Arc<Socket>,
    tokens: Vec<Token>,
    sender: mpsc::Sender<Box<Arrival>>,
    arrivals: mpsc::Receiver<Box<Arrival>>,
}

impl Pending {
    pub(crate) fn new(socket: Arc<Socket>) -> Self {
        let (sender, arrivals) = mpsc::channel(MAX_UNREAD);
        Self { socket, tokens: Vec::new(), sender, arrivals }
    }

    pub(crate) fn send(
        &mut self,
        peer: SocketAddr,
        request: Message,
        reliability: Reliability,
    ) -> Result<Token> {
        // The 32 bits that RFC 7252, section 5.3.1 asks for. Each further byte costs two on the air.
        let token = Token::new(&rand::random::<[u8; 4]>()).unwrap_or_default();
        let (queued, sent) = self.socket.update(|core, now| {
            let queued =
                core.endpoint.send(now, peer, token, request, reliability, &mut rand::rng());
            queued.map(|transmission| {
                let waiter = Waiter { peer, transmission, arrivals: self.sender.clone() };
                core.waiting.insert(token, waiter);
            })
        });
        queued?;
        self.tokens.push(token);
        // A confirmable request is sent again, and the network may be back by then.
        if reliability == Reliability::NonConfirmable {
            sent.map_err(Error::io(format!("send to {peer}")))?;
        }
        Ok(token)
    }

    pub(crate) async fn next(&mut self) -> Arrival {
        match self.arrivals.recv().await {
            Some(arrival) => *arrival,
            None => std::future::pending().await,
        }
    }
}

impl Drop for Pending {
    fn drop(&mut self) {
        let mut core = lock(&self.socket.core);
        for token in &self.tokens {
            if let Some(waiter) = core.waiting.remove(token) {
                core.endpoint.cancel(waiter.transmission);
            }
        }
    }
}

/// A request that came in. Dropping it gives no response.
pub(crate) struct Call {
    socket: Arc<Socket>,
    exchange: Option<Exchange<SocketAddr>>,
    pub(crate) from: SocketAddr,
    pub(crate) multicast: bool,
    pub(crate) message: Message,
}

impl Call {
    pub(crate) fn respond(mut self, response: Message) -> Result<()> {
        let Some(exchange) = self.exchange.take() else { return Ok(()) };
        let (queued, sent) = self.socket.update(|core, now| {
            let late = Reliability::NonConfirmable;
            core.endpoint.respond(now, exchange, response, late, &mut rand::rng())
        });
        queued?;
        sent.map_err(Error::io(format!("send to {}", self.from)))
    }

    /// Tells a sender that waits that it has no context here. Multicast never waits.
    pub(crate) fn refuse(self) {
        if self.exchange.as_ref().is_some_and(Exchange::is_confirmable) {
            _ = self.respond(Message::new(Code::UNAUTHORIZED));
        }
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        if let Some(exchange) = self.exchange.take() {
            _ = self.socket.update(|core, now| core.endpoint.decline(now, exchange));
        }
    }
}
