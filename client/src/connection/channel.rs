//! The OSCORE contexts shared with the manager. Nothing else in the crate touches them.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use keyfold_protocol::coap::{Echo, Message, OptionNumber};
use keyfold_protocol::kudos::{self, Health, Incoming};
use keyfold_protocol::oscore::{self, Binding, Exchange, ProtectedRequest, VerifiedRequest};
use tokio_util::sync::CancellationToken;

use super::Link;
use super::stored::Document;
use crate::{Error, Result, lock, unix_time};

const ECHO_LIFETIME: Duration = Duration::from_secs(60);

pub(crate) struct Channel {
    pub(super) link: Link,
    core: Mutex<Core>,
    /// Set if the keys outlive the process.
    document: Option<Document>,
    /// Whether no handshake can take its place.
    pub(super) is_pre_shared: bool,
    echo: Echo,
    opened: Instant,
    /// Cancelled when the manager seems to have lost its side, or the connection is dropped.
    pub(super) gone: CancellationToken,
    /// Held by whoever sends the requests that an update needs.
    pub(super) settling: tokio::sync::Mutex<()>,
}

struct Core {
    keys: kudos::Channel,
    /// Cancelled when the observations of this term end.
    observations: (u32, CancellationToken),
}

/// An authentic request from the manager.
pub(crate) enum Inbound {
    Fresh(VerifiedRequest),
    /// It may be a replay, or only moves an update along. This protected response answers it.
    Challenge(Message),
}

impl Channel {
    pub(super) fn new(
        link: Link,
        keys: kudos::Channel,
        document: Option<Document>,
        is_pre_shared: bool,
    ) -> Arc<Self> {
        let gone = CancellationToken::new();
        let observations = (keys.observation_term(), gone.child_token());
        Arc::new(Self {
            link,
            core: Mutex::new(Core { keys, observations }),
            document,
            is_pre_shared,
            echo: Echo::new(ECHO_LIFETIME, &mut rand::rng()),
            opened: Instant::now(),
            gone,
            settling: Default::default(),
        })
    }

    /// With the token that is cancelled when an observation that the request registers has ended.
    pub(super) fn protect_request(
        &self,
        request: &Message,
    ) -> Result<(Message, Exchange, CancellationToken)> {
        let observations = lock(&self.core).observations.1.clone();
        let (outer, exchange) = self.sending(|keys| keys.protect_request(request))?;
        Ok((outer, exchange, observations))
    }

    pub(super) fn verify_response(
        &self,
        exchange: &mut Exchange,
        outer: &Message,
    ) -> Result<Message> {
        Ok(self.with(|keys| keys.verify_response(exchange, outer, &mut rand::rng()))?.message)
    }

    pub(crate) fn verify_request(self: &Arc<Self>, outer: &Message) -> Result<Inbound> {
        let request = ProtectedRequest::parse(outer)?;
        let incoming = self.with(|keys| keys.verify_request(&request, &mut rand::rng()));
        if !matches!(incoming, Err(Error::Channel(oscore::Error::UnknownContext))) {
            self.settle_in_background();
        }
        let unproven = match incoming? {
            Incoming::Fresh(request) => return Ok(Inbound::Fresh(request)),
            Incoming::Reply(reply) => {
                return self.sending(|keys| keys.protect_reply(&reply)).map(Inbound::Challenge);
            }
            Incoming::FreshnessUnknown(unproven) => unproven,
        };
        let (now, mut echoed) = (self.opened.elapsed(), Message::default());
        if let Some(value) = unproven.echo() {
            echoed.options.add(OptionNumber::ECHO, value);
        }
        if self.echo.verify(now, &[], &echoed) {
            return self.with(|keys| keys.accept_as_fresh(unproven)).map(Inbound::Fresh);
        }
        let challenge = self.echo.challenge(now, &[]);
        self.protect_response(unproven.binding(), &challenge).map(Inbound::Challenge)
    }

    pub(crate) fn protect_response(&self, request: Binding, response: &Message) -> Result<Message> {
        self.sending(|keys| keys.protect_response(request, response))
    }

    /// Acts on the keys, and saves whatever changed before anyone can act on the result.
    pub(super) fn with<T>(
        &self,
        action: impl FnOnce(&mut kudos::Channel) -> Result<T, oscore::Error>,
    ) -> Result<T> {
        let mut core = lock(&self.core);
        core.keys.set_time(unix_time());
        let result = action(&mut core.keys);
        self.maintain(&mut core)?;
        Ok(result?)
    }

    fn sending<T>(
        &self,
        send: impl FnOnce(&mut kudos::Channel) -> Result<T, oscore::Error>,
    ) -> Result<T> {
        let mut core = lock(&self.core);
        self.maintain(&mut core)?;
        if let Some(document) = self.document.as_ref().filter(|_| core.keys.remaining().is_empty())
        {
            core.keys.lease(document.lease()?);
        }
        Ok(send(&mut core.keys)?)
    }

    /// Starts an update that is due, and makes the state durable (invariant 1).
    fn maintain(&self, Core { keys, observations }: &mut Core) -> Result<()> {
        if keys.maintain(unix_time(), &mut rand::rng()) != Health::Sound && !self.is_pre_shared {
            self.gone.cancel();
        }
        if observations.0 != keys.observation_term() {
            let next = (keys.observation_term(), self.gone.child_token());
            std::mem::replace(observations, next).1.cancel();
        }
        let Some(unsaved) = keys.unsaved() else { return Ok(()) };
        match &self.document {
            // The next connection may have loaded the document by now.
            Some(_) if self.gone.is_cancelled() => return Err(oscore::Error::Unsaved.into()),
            Some(document) => document.save(&unsaved.state)?,
            None => {}
        }
        keys.saved(&unsaved);
        Ok(())
    }
}
