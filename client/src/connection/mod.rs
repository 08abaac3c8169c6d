//! Requests and observations over a secure channel to the manager.

mod access;
mod channel;
mod flight;
mod renewal;
mod stored;

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use keyfold_protocol::coap::{Code, Message, Observe, OptionNumber, Transfer};
use keyfold_protocol::kudos::Limits;
use keyfold_protocol::oscore;

pub use access::{Access, Edhoc};
pub(crate) use channel::{Channel, Inbound};
use flight::{Answer, Flight, Link};
pub use renewal::Renewal;

use crate::net::Socket;
use crate::{Error, Network, Result, Store, lock};

/// A request's payload goes in blocks past this size.
const BUDGET: usize = 768;
/// Room for the credentials of a very large group.
const MAX_BODY: usize = 16 << 20;

/// A client of one manager. It opens a channel with the first request, and another when that is
/// lost. It answers Echo challenges, transfers in blocks, and takes part in key updates.
///
/// A call gives up after about 90 seconds of silence, and may be dropped before that.
pub struct Connection {
    link: Link,
    access: Access,
    store: Store,
    /// Whether it is this that keeps others in the process from the store.
    has_claim: bool,
    limits: Limits,
    channel: Mutex<Option<Arc<Channel>>>,
    /// Held until the manager has confirmed a new channel.
    opening: tokio::sync::Mutex<()>,
}

impl Connection {
    /// Sends nothing yet. `store` keeps the channel of a pre-shared secret.
    pub fn new(
        manager: SocketAddr,
        access: Access,
        store: Store,
        network: &Network,
    ) -> Result<Self> {
        let socket = network.towards(manager, 0)?;
        let mut connection = Self::on(socket, manager, access, store, Limits::default());
        if connection.access.fingerprint().is_some() {
            connection.store.claim()?;
            connection.has_claim = true;
        }
        Ok(connection)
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
        limits: Limits,
    ) -> Self {
        let (channel, opening) = Default::default();
        let link = Link { manager, socket };
        Self { link, access, store, has_claim: false, limits, channel, opening }
    }

    pub(crate) fn access(&self) -> &Access {
        &self.access
    }

    /// The address that the manager sees, unless there is a NAT in between.
    pub(crate) fn own_address(&self) -> Result<SocketAddr> {
        let (local, manager) = (self.link.socket.local(), self.link.manager);
        let route = || {
            let probe = std::net::UdpSocket::bind((local.ip(), 0))?;
            probe.connect(manager)?;
            Ok(SocketAddr::new(probe.local_addr()?.ip(), local.port()))
        };
        route().map_err(Error::io(format!("find a route to {manager}")))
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
        let answered = Box::pin(self.exchange_or_reopen(request)).await?;
        answered.1.channel.settle_in_background();
        Ok(answered)
    }

    async fn exchange_or_reopen(&self, request: Message) -> Result<(Message, Flight)> {
        if let Some(channel) = self.channel() {
            match channel.exchange(request.clone(), None).await {
                result if channel.is_pre_shared => {
                    return self.mend(&channel, request, result).await;
                }
                // Nothing proves this, so it costs one handshake and never the group's keys.
                Err(Error::Unprotected { .. } | Error::Channel(oscore::Error::Expired)) => {
                    channel.gone.cancel();
                }
                result => return result,
            }
        }
        let opening = self.opening.lock().await;
        let (channel, message_3) = match self.channel() {
            Some(channel) => (channel, None),
            None => self.establish().await?,
        };
        if !channel.is_pre_shared && self.channel().is_none() {
            let answered = channel.exchange(request, message_3).await?;
            *lock(&self.channel) = Some(channel);
            return Ok(answered);
        }
        // A pre-shared channel is kept whatever comes: a second copy would overwrite its state.
        *lock(&self.channel) = Some(channel.clone());
        drop(opening);
        let result = channel.exchange(request.clone(), None).await;
        self.mend(&channel, request, result).await
    }

    /// Where no handshake is possible, KUDOS is the way back to a manager that has stopped taking
    /// the keys.
    async fn mend(
        &self,
        channel: &Arc<Channel>,
        request: Message,
        result: Result<(Message, Flight)>,
    ) -> Result<(Message, Flight)> {
        let refusals = [Code::BAD_REQUEST, Code::UNAUTHORIZED];
        let refused =
            matches!(&result, Err(Error::Unprotected { code, .. }) if refusals.contains(code));
        if !refused || !channel.is_pre_shared {
            return result;
        }
        drop(result);
        let _alone = self.opening.lock().await;
        channel.with(|keys| keys.start_key_update(&mut rand::rng()))?;
        channel.exchange(request, None).await
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.channel().iter().for_each(|channel| channel.gone.cancel());
        if self.has_claim {
            self.store.release();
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
        let ended = self.flight.ended.clone();
        if self.flight.exchange.is_finished() {
            return Err(Error::ObservationEnded);
        }
        let answer = ended.run_until_cancelled(self.flight.next()).await;
        self.flight.channel.settle_in_background();
        match answer {
            Some(Ok(Answer::Authentic(notification))) => Ok(notification),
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
