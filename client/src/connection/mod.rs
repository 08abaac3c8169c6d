//! Requests and observations over a secure channel to the manager.

mod access;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

pub use access::{Access, Edhoc};
use keyfold_member::Event;
use keyfold_protocol::coap::Message;

use crate::engine::{Device, Document, Pending};
use crate::{Error, Network, Options, Result, Store};

/// A client of one manager. It opens a channel with the first request, and another when that is
/// lost. It answers Echo challenges, transfers in blocks, and takes part in key updates.
///
/// A call gives up after about 90 seconds of silence, and may be dropped before that.
pub struct Connection {
    pub(crate) device: Arc<Device>,
}

/// What to replace in the channel to the manager.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Renewal {
    Keys,
    Ids,
    KeysAndIds,
}

impl Connection {
    /// Sends nothing yet. `store` keeps the channel of a pre-shared secret.
    pub fn new(
        manager: SocketAddr,
        access: Access,
        store: Store,
        network: &Network,
    ) -> Result<Self> {
        let (socket, has_claim) = (network.towards(manager, 0)?, access.fingerprint().is_some());
        let options = Options { network: network.clone(), ..Options::default() };
        Ok(Self { device: Device::start(socket, manager, access, store, options, has_claim)? })
    }

    /// The manager's whole, authentic response, whatever its code.
    pub async fn request(&self, request: Message) -> Result<Message> {
        let mut pending = self.start(|member, now| member.request(now, request))?;
        answer(&mut pending, &mut VecDeque::new()).await
    }

    /// As [`Self::request`], but a response that is no success is an error.
    pub async fn call(&self, request: Message) -> Result<Message> {
        successful(self.request(request).await?)
    }

    /// Registers an observation, and gives the first response with it.
    pub async fn observe(&self, request: Message) -> Result<(Message, Observation<'_>)> {
        let mut pending = self.start(|member, now| member.observe(now, request.clone()))?;
        let mut early = VecDeque::new();
        let first = successful(answer(&mut pending, &mut early).await?)?;
        let has_ended = !first.options.has(keyfold_protocol::coap::OptionNumber::OBSERVE);
        Ok((first, Observation { connection: self, request, pending, early, has_ended }))
    }

    /// Renews the channel without a handshake, and returns once both sides have moved.
    /// Observations go on.
    pub async fn renew(&self, what: Renewal) -> Result<()> {
        let what = match what {
            Renewal::Keys => keyfold_member::Renewal::Keys,
            Renewal::Ids => keyfold_member::Renewal::Ids,
            Renewal::KeysAndIds => keyfold_member::Renewal::KeysAndIds,
        };
        self.start(|member, now| member.renew_channel(now, what))?.done().await
    }

    /// Erases what the state directory holds of pre-shared secrets other than this connection's.
    pub fn erase_other_secrets(&self) -> Result<()> {
        let own = self.device.access.fingerprint().unwrap_or_default();
        Document::new(&self.device.store, &own).erase_others()
    }

    /// The smoothed round trip to the manager, in this process or the last. Zero before the first.
    pub fn round_trip(&self) -> Duration {
        Duration::from_millis(self.device.state().member.route().round_trip.into())
    }

    /// Runs `call`, but fails with [`Error::NoAnswer`] once the manager has been silent for `grace`
    /// longer than one answer should take: ACK_TIMEOUT and two round trips. Unlike a timeout, this
    /// lets a call of many steps finish on a slow link.
    pub async fn unless_silent<T>(
        &self,
        grace: Duration,
        call: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let (began, mut call) = (self.device.now(), std::pin::pin!(call));
        loop {
            let end = {
                let member = &self.device.state().member;
                member.heard_at().unwrap_or(began).max(began) + member.route().patience() + grace
            };
            let is_last = end <= self.device.now();
            match tokio::time::timeout_at(self.device.instant(end), &mut call).await {
                Ok(result) => return result,
                Err(_) if is_last => return Err(Error::NoAnswer),
                Err(_) => {}
            }
        }
    }

    fn start(
        &self,
        start: impl FnOnce(
            &mut keyfold_member::Member,
            Duration,
        ) -> keyfold_member::Result<keyfold_member::Ticket>,
    ) -> Result<Pending> {
        Pending::start(&self.device, |state, now| start(&mut state.member, now).map_err(Error::of))
    }
}

/// Part of the released API. The work is done when the last hold on the device goes.
impl Drop for Connection {
    fn drop(&mut self) {}
}

/// An observation at the manager. Once it is dropped, the next notification is reset.
pub struct Observation<'a> {
    connection: &'a Connection,
    request: Message,
    pending: Pending,
    /// What came while the first response was being put together.
    early: VecDeque<Event>,
    has_ended: bool,
}

impl Observation<'_> {
    /// Waits for the next notification, which is authentic, but may be only the first block of
    /// several: pass it to [`Self::complete`]. Nothing is lost if the call is dropped.
    ///
    /// After [`Error::ObservationEnded`], register again.
    pub async fn next(&mut self) -> Result<Message> {
        if !self.has_ended {
            let event = match self.early.pop_front() {
                Some(event) => Ok(event),
                None => self.pending.next().await,
            };
            if let Ok(Event::Notification { result: Ok(notification), .. }) = event {
                return Ok(notification);
            }
        }
        self.has_ended = true;
        Err(Error::ObservationEnded)
    }

    /// Fetches the rest of a notification. One that is no success is an error.
    pub async fn complete(&self, notification: Message) -> Result<Message> {
        let request = self.request.clone();
        let mut pending =
            self.connection.start(|member, now| member.complete(now, request, notification))?;
        successful(answer(&mut pending, &mut VecDeque::new()).await?)
    }
}

async fn answer(pending: &mut Pending, others: &mut VecDeque<Event>) -> Result<Message> {
    loop {
        match pending.next().await? {
            Event::Answer { result, .. } => {
                return result.map_err(|error| pending.device.error(error));
            }
            other => others.push_back(other),
        }
    }
}

fn successful(response: Message) -> Result<Message> {
    if response.code.is_success() { Ok(response) } else { Err(Error::of_response(&response)) }
}
