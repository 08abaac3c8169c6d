//! The OSCORE context shared with the manager. Nothing else in the crate touches it.

use std::ops::Range;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use keyfold_protocol::coap::{Echo, Message, OptionNumber};
use keyfold_protocol::oscore::{
    self, Binding, Context, Exchange, Material, PartialIv, ProtectedRequest, Received,
    VerifiedRequest,
};
use tokio_util::sync::CancellationToken;

use crate::{Error, Result, Store, lock};

/// The document with the first sequence number that no process has leased.
const SEQUENCE: &str = "sequence";
const LEASE: u64 = 256;
const ECHO_LIFETIME: Duration = Duration::from_secs(60);

pub(crate) struct Channel {
    context: Mutex<Context>,
    /// Set if the keys outlive the process, and so need leases.
    store: Option<Store>,
    echo: Echo,
    opened: Instant,
    /// Cancelled when the manager seems to have lost its side.
    pub(super) gone: CancellationToken,
}

/// An authentic request from the manager.
pub(crate) enum Inbound {
    Fresh(VerifiedRequest),
    /// It may be a replay. This protected response asks for it again.
    Challenge(Message),
}

impl Channel {
    /// For keys that were agreed just now, and are never stored.
    pub(super) fn ephemeral(material: &Material) -> Result<Self> {
        Ok(Self::new(Context::new(material, 0..PartialIv::MAX + 1)?, None))
    }

    pub(super) fn pre_shared(material: &Material, store: &Store) -> Result<Self> {
        if !store.is_durable() {
            return Err(Error::Unsuitable("a pre-shared secret needs a state directory"));
        }
        Ok(Self::new(Context::restore(material, 0..0)?, Some(store.clone())))
    }

    pub(super) fn protect_request(&self, request: &Message) -> Result<(Message, Exchange)> {
        self.sending(|context| context.protect_request(request))
    }

    pub(super) fn verify_response(
        &self,
        exchange: &mut Exchange,
        outer: &Message,
    ) -> Result<Message, oscore::Error> {
        Ok(lock(&self.context).verify_response(exchange, outer)?.message)
    }

    pub(crate) fn verify_request(&self, outer: &Message) -> Result<Inbound> {
        let received = lock(&self.context).verify_request(&ProtectedRequest::parse(outer)?)?;
        let unproven = match received {
            Received::Fresh(request) => return Ok(Inbound::Fresh(request)),
            Received::FreshnessUnknown(unproven) => unproven,
        };
        let (now, mut echoed) = (self.opened.elapsed(), Message::default());
        if let Some(value) = unproven.echo() {
            echoed.options.add(OptionNumber::ECHO, value);
        }
        if self.echo.verify(now, &[], &echoed) {
            return Ok(Inbound::Fresh(lock(&self.context).accept_as_fresh(unproven)?));
        }
        let challenge = self.echo.challenge(now, &[]);
        self.protect_response(unproven.binding(), &challenge).map(Inbound::Challenge)
    }

    pub(crate) fn protect_response(&self, request: Binding, response: &Message) -> Result<Message> {
        self.sending(|context| context.protect_response(request, response))
    }

    fn new(context: Context, store: Option<Store>) -> Self {
        Self {
            context: Mutex::new(context),
            store,
            echo: Echo::new(ECHO_LIFETIME, &mut rand::rng()),
            opened: Instant::now(),
            gone: CancellationToken::new(),
        }
    }

    fn sending<T>(&self, send: impl FnOnce(&mut Context) -> Result<T, oscore::Error>) -> Result<T> {
        let mut context = lock(&self.context);
        if let Some(store) = self.store.as_ref().filter(|_| context.remaining().is_empty()) {
            context.lease(lease(store)?);
        }
        Ok(send(&mut context)?)
    }
}

/// Invariant 2: one count serves every pre-shared secret that the directory ever has.
fn lease(store: &Store) -> Result<Range<u64>> {
    let start: u64 = store.advance(SEQUENCE, LEASE)?;
    Ok(start..start.saturating_add(LEASE))
}
