//! Requests and observations over a secure channel to the manager.

mod access;
mod channel;

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use keyfold_protocol::coap::{Code, Message, Observe, OptionNumber, Reliability, Transfer};
use keyfold_protocol::edhoc::transport::combine;
use keyfold_protocol::oscore::{self, Exchange};

pub use access::{Access, Edhoc};
pub(crate) use channel::{Channel, Inbound};

use crate::net::{Pending, Socket};
use crate::{Error, Network, Result, Store, lock};

/// A request's payload goes in blocks past this size.
const BUDGET: usize = 768;
/// Room for the credentials of a very large group.
const MAX_BODY: usize = 16 << 20;
/// A little over MAX_TRANSMIT_WAIT. It bounds the wait after an empty ACK.
const PATIENCE: Duration = Duration::from_secs(100);
/// A manager that takes over a channel may challenge twice.
const MAX_ECHOES: usize = 3;

/// A client of one manager. It opens a channel with the first request, and another when that is
/// lost. It answers Echo challenges, and transfers in blocks.
///
/// A call gives up after about 90 seconds of silence, and may be dropped before that.
pub struct Connection {
    manager: SocketAddr,
    access: Access,
    store: Store,
    socket: Arc<Socket>,
    channel: Mutex<Option<Arc<Channel>>>,
    /// Held until the manager has confirmed a new channel.
    opening: tokio::sync::Mutex<()>,
}

/// A protected request that has gone out.
struct Flight {
    channel: Arc<Channel>,
    exchange: Exchange,
    pending: Pending,
}

impl Connection {
    /// Sends nothing yet. `store` keeps the sequence numbers of a pre-shared secret.
    pub fn new(
        manager: SocketAddr,
        access: Access,
        store: Store,
        network: &Network,
    ) -> Result<Self> {
        Ok(Self::on(network.towards(manager, 0)?, manager, access, store))
    }

    /// The manager's whole, authentic response, whatever its code.
    pub async fn request(&self, request: Message) -> Result<Message> {
        let transfer = Transfer::new(request, BUDGET, MAX_BODY);
        let (response, _) = self.exchange(transfer.request()).await?;
        self.complete(transfer, response).await
    }

    /// As [`Self::request`], but a response that is no success is an error.
    pub async fn call(&self, request: Message) -> Result<Message> {
        successful(self.request(request).await?)
    }

    /// Registers an observation, and gives the first response with it.
    pub async fn observe(&self, request: Message) -> Result<(Message, Observation<'_>)> {
        let request = request.with_observe(Observe::Register);
        let (first, flight) = self.exchange(request.clone()).await?;
        let observation = Observation { connection: self, request, flight };
        Ok((observation.complete(first).await?, observation))
    }

    pub(crate) fn on(
        socket: Arc<Socket>,
        manager: SocketAddr,
        access: Access,
        store: Store,
    ) -> Self {
        let (channel, opening) = Default::default();
        Self { manager, access, store, socket, channel, opening }
    }

    pub(crate) fn access(&self) -> &Access {
        &self.access
    }

    /// The address that the manager sees, unless there is a NAT in between.
    pub(crate) fn own_address(&self) -> Result<SocketAddr> {
        let local = self.socket.local();
        let route = || {
            let probe = std::net::UdpSocket::bind((local.ip(), 0))?;
            probe.connect(self.manager)?;
            Ok(SocketAddr::new(probe.local_addr()?.ip(), local.port()))
        };
        route().map_err(Error::io(format!("find a route to {}", self.manager)))
    }

    pub(crate) fn channel(&self) -> Option<Arc<Channel>> {
        lock(&self.channel).clone().filter(|channel| !channel.gone.is_cancelled())
    }

    async fn complete(&self, mut transfer: Transfer, mut response: Message) -> Result<Message> {
        loop {
            if let Some(whole) = transfer.handle(response)? {
                return Ok(whole);
            }
            response = self.exchange(transfer.request()).await?.0;
        }
    }

    /// One request and its response. It is boxed, so that a member at rest stays small.
    async fn exchange(&self, request: Message) -> Result<(Message, Flight)> {
        Box::pin(async {
            if let Some(channel) = self.channel() {
                match self.answer_echoes(&channel, request.clone(), None).await {
                    // Nothing proves this, so it costs one handshake and never the group's keys.
                    Err(Error::Unprotected { .. }) => channel.gone.cancel(),
                    result => return result,
                }
            }
            let opening = self.opening.lock().await;
            if let Some(channel) = self.channel() {
                drop(opening);
                return self.answer_echoes(&channel, request, None).await;
            }
            let (channel, message_3) = self.establish().await?;
            let channel = Arc::new(channel);
            let answered = self.answer_echoes(&channel, request, message_3).await?;
            *lock(&self.channel) = Some(channel);
            Ok(answered)
        })
        .await
    }

    async fn answer_echoes(
        &self,
        channel: &Arc<Channel>,
        mut request: Message,
        mut message_3: Option<Vec<u8>>,
    ) -> Result<(Message, Flight)> {
        let mut outer_echo = None;
        for _ in 0..=MAX_ECHOES {
            let (mut outer, exchange) = channel.protect_request(&request)?;
            if let Some(message_3) = &message_3 {
                outer = combine(message_3, outer);
            }
            if let Some(echo) = outer_echo.take() {
                outer.options.set(OptionNumber::ECHO, echo);
            }
            let pending = self.send(outer)?;
            let mut flight = Flight { channel: channel.clone(), exchange, pending };
            let answer = tokio::time::timeout(PATIENCE, flight.next()).await;
            match answer.map_err(|_| Error::NoAnswer)?? {
                Ok(response) => match challenge(&response) {
                    Some(echo) => request.options.set(OptionNumber::ECHO, echo),
                    None => return Ok((response, flight)),
                },
                Err(plain) => {
                    let echo = challenge(&plain).ok_or_else(|| Error::of_unprotected(&plain))?;
                    outer_echo = Some(echo);
                    continue;
                }
            }
            message_3 = None;
        }
        Err(Error::Busy { retry_after: Duration::ZERO })
    }

    /// A request outside any channel, which must succeed.
    async fn unprotected(&self, request: Message) -> Result<Message> {
        let mut transfer = Transfer::new(request, BUDGET, keyfold_protocol::edhoc::MAX_MESSAGE_LEN);
        let (mut echo, mut echoes) = (None::<Vec<u8>>, 0);
        loop {
            let mut request = transfer.request();
            if let Some(echo) = &echo {
                request.options.set(OptionNumber::ECHO, echo.clone());
            }
            let arrival = tokio::time::timeout(PATIENCE, self.send(request)?.next()).await;
            let response = arrival.ok().and_then(|a| a.response).ok_or(Error::NoAnswer)?;
            if let Some(asked) = challenge(&response).filter(|_| echoes < MAX_ECHOES) {
                (echo, echoes) = (Some(asked), echoes + 1);
                continue;
            }
            match transfer.handle(response)? {
                Some(whole) if whole.code.is_success() => return Ok(whole),
                Some(whole) => return Err(Error::of_unprotected(&whole)),
                None => {}
            }
        }
    }

    fn send(&self, request: Message) -> Result<Pending> {
        let mut pending = Pending::new(self.socket.clone());
        pending.send(self.manager, request, Reliability::Confirmable)?;
        Ok(pending)
    }
}

impl Flight {
    /// The next authentic response, or else an unprotected one. Forgeries are passed over.
    async fn next(&mut self) -> Result<Result<Message, Message>> {
        loop {
            let outer = self.pending.next().await.response.ok_or(Error::NoAnswer)?;
            match self.channel.verify_response(&mut self.exchange, &outer) {
                Ok(response) => return Ok(Ok(response)),
                Err(oscore::Error::NotProtected) => return Ok(Err(outer)),
                Err(reason) => tracing::debug!(%reason, "dropped a response from the manager"),
            }
        }
    }
}

/// An observation at the manager. Once it is dropped, the next notification is reset.
pub struct Observation<'a> {
    connection: &'a Connection,
    request: Message,
    flight: Flight,
}

impl Observation<'_> {
    /// Waits for the next notification, which is authentic, but may be only the first block of
    /// several: pass it to [`Self::complete`]. Nothing is lost if the call is dropped.
    ///
    /// After [`Error::ObservationEnded`], register again.
    pub async fn next(&mut self) -> Result<Message> {
        let gone = self.flight.channel.gone.clone();
        if self.flight.exchange.is_finished() {
            return Err(Error::ObservationEnded);
        }
        match gone.run_until_cancelled(self.flight.next()).await {
            Some(Ok(Ok(notification))) => Ok(notification),
            _ => Err(Error::ObservationEnded),
        }
    }

    /// Fetches the rest of a notification. One that is no success is an error.
    pub async fn complete(&self, notification: Message) -> Result<Message> {
        let transfer = Transfer::for_notification(self.request.clone(), BUDGET, MAX_BODY);
        successful(self.connection.complete(transfer, notification).await?)
    }
}

/// The value to repeat, if the response is an Echo challenge (RFC 9175, section 2.3).
pub(crate) fn challenge(response: &Message) -> Option<Vec<u8>> {
    let echo = response.options.get(OptionNumber::ECHO)?;
    (response.code == Code::UNAUTHORIZED).then(|| echo.into())
}

fn successful(response: Message) -> Result<Message> {
    if response.code.is_success() { Ok(response) } else { Err(Error::of_response(&response)) }
}
