//! EDHOC as the Responder: the sequential flow, and the combined request of RFC 9668.

use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use keyfold_protocol::coap::{Code, ContentFormat, Message, OptionNumber};
use keyfold_protocol::edhoc::transport::{self, Request};
use keyfold_protocol::edhoc::{AwaitingMessage3, EadItem, Error, Party, Session, VerifiedMessage3};
use keyfold_protocol::kudos::Support;
use keyfold_protocol::oscore::{Id, ProtectedRequest};
use lru::LruCache;
use prometheus::IntCounterVec;

use super::Channels;
use super::held::Owner;
use super::opening::Basis;
use crate::manager::{Manager, end_of};
use crate::metrics::Metrics;
use crate::resources::unavailable;
use crate::store::{self, Candidate, Origin};
use crate::sync::lock;
use crate::workers::Stage;

/// Unfinished handshakes. Past this, the oldest is dropped (invariant 9).
const MAX_PENDING: usize = 32_768;
/// Past this many, a peer must show with Echo that it receives at its address, before any
/// public-key work is done for it.
const ECHO_THRESHOLD: usize = MAX_PENDING / 2;
/// Longer than a message_3 is retransmitted.
const LIFETIME: Duration = Duration::from_secs(100);
/// When a device that is put off should come back. It varies, so that they do not all come at once.
const RETRY_SECONDS: RangeInclusive<u32> = 1..=3;

pub(crate) struct Handshakes {
    party: Party,
    manager: Arc<Manager>,
    channels: Arc<Channels>,
    pending: Mutex<LruCache<Id, (Instant, AwaitingMessage3)>>,
    outcomes: IntCounterVec,
}

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    Edhoc(#[from] Error),
    #[error(transparent)]
    Store(#[from] store::Error),
}

impl Handshakes {
    pub(crate) fn new(manager: Arc<Manager>, channels: Arc<Channels>, metrics: &Metrics) -> Self {
        Self {
            party: Party::new(manager.identities().edhoc().to_vec())
                .understanding(&[EadItem::CREDENTIAL_BY_VALUE]),
            manager,
            channels,
            pending: Mutex::new(LruCache::unbounded()),
            outcomes: metrics.counter_by("handshakes_total", "outcome", "EDHOC handshakes."),
        }
    }

    /// Answers a POST to the EDHOC resource. `None` asks for the address to be `verified` first.
    /// `backlog` is how many requests the server has yet to answer.
    pub(crate) async fn step(
        &self,
        request: &Message,
        peer: SocketAddr,
        verified: bool,
        backlog: usize,
    ) -> Option<Message> {
        // Stock aiocoap sends none.
        if request.content_format().is_some_and(|format| format != ContentFormat::CID_EDHOC) {
            return Some(Message::new(Code::UNSUPPORTED_CONTENT_FORMAT));
        }
        let outcome = match Request::parse(&request.payload) {
            Err(error) => Err(error.into()),
            Ok(Request::Message1(_)) if self.count_pending() >= ECHO_THRESHOLD && !verified => {
                return None;
            }
            Ok(Request::Message1(_)) if backlog > self.channels.settings.max_backlog as usize => {
                return Some(self.put_off());
            }
            Ok(Request::Message1(message)) => self.begin(message).await,
            Ok(Request::Message3(c_r, message)) => self.finish(c_r, message, peer).await,
        };
        Some(
            outcome.map_or_else(|f| self.refuse(f, transport::error_response), transport::response),
        )
    }

    /// Completes the handshake within a combined request, and gives the OSCORE request that is left,
    /// or else the response.
    pub(crate) async fn combined(
        &self,
        request: Message,
        peer: SocketAddr,
    ) -> Result<Message, Message> {
        let refuse = |failure| self.refuse(failure, transport::combined_error_response);
        let (message_3, request) = transport::split(request).map_err(|e| refuse(e.into()))?;
        let c_r = ProtectedRequest::parse(&request).map_err(|error| error.to_response())?.kid();
        let (device, kudos, verified) =
            self.authenticate(c_r, &message_3, peer).await.map_err(refuse)?;
        self.establish(&device, kudos, &verified.without_message_4(), peer)
            .await
            .map_err(refuse)?;
        Ok(request)
    }

    async fn begin(&self, message_1: &[u8]) -> Result<Vec<u8>, Failure> {
        let received = self.party.read_message_1(message_1)?;
        let c_r = self.channels.ids.next(received.initiator_id()).await?;
        let transfer = received.requested_transfer();
        let ead = Support::is_asked(received.ead()).then(|| Support::Full.announce());
        let reply = move || received.reply(c_r, transfer, ead.as_slice(), &mut rand::rng());
        let (state, message_2) = self.manager.workers().run(Stage::Starting, reply).await?;
        let mut pending = lock(&self.pending);
        if pending.len() >= MAX_PENDING {
            pending.pop_lru();
        }
        pending.put(c_r, (Instant::now(), state));
        self.outcomes.with_label_values(&["started"]).inc();
        Ok(message_2)
    }

    async fn finish(
        &self,
        c_r: Id,
        message_3: &[u8],
        peer: SocketAddr,
    ) -> Result<Vec<u8>, Failure> {
        let (device, kudos, verified) = self.authenticate(c_r, message_3, peer).await?;
        let (session, message_4) = verified.reply(&[])?;
        self.establish(&device, kudos, &session, peer).await?;
        Ok(message_4)
    }

    async fn authenticate(
        &self,
        c_r: Id,
        message_3: &[u8],
        peer: SocketAddr,
    ) -> Result<(Candidate, Support, VerifiedMessage3), Failure> {
        let state = lock(&self.pending).pop(&c_r).filter(|(began, _)| began.elapsed() < LIFETIME);
        match state.ok_or(Error::UnknownConnection)?.1.read_message_3(message_3) {
            Ok(message) => {
                // Without forward secrecy, KUDOS needs a pre-shared secret, which EDHOC does not give.
                let is_capable = Support::announced(message.ead()) == Support::Full;
                let (device, verified) = self.manager.authenticate(message, peer).await??;
                Ok((device, if is_capable { Support::Full } else { Support::None }, verified))
            }
            Err(error) => {
                self.manager.note_failed_handshake(&error, peer).await;
                Err(error.into())
            }
        }
    }

    /// Invariant 1: the channel is durable before anything that confirms it is sent.
    async fn establish(
        &self,
        device: &Candidate,
        kudos: Support,
        session: &Session,
        peer: SocketAddr,
    ) -> Result<(), Failure> {
        let proven_key = Some(session.peer().public_key().agreement_coordinate().to_vec());
        let basis = Basis {
            owner: Owner { device: device.id, name: device.name.clone(), proven_key },
            peer,
            material: session.oscore()?,
            origin: Origin::Edhoc,
            kudos,
            expires_at: end_of(session.peer()),
        };
        if !self.channels.establish(basis).await? {
            return Err(Error::UntrustedCredential.into());
        }
        self.outcomes.with_label_values(&["completed"]).inc();
        Ok(())
    }

    /// Load is shed before any work is spent on a device, so what has begun is finished.
    fn put_off(&self) -> Message {
        self.outcomes.with_label_values(&["put_off"]).inc();
        let mut response = Message::new(Code::SERVICE_UNAVAILABLE);
        response.options.set_uint(OptionNumber::MAX_AGE, rand::random_range(RETRY_SECONDS));
        response
    }

    fn refuse(&self, failure: Failure, response: fn(&Error) -> Message) -> Message {
        self.outcomes.with_label_values(&["failed"]).inc();
        match failure {
            Failure::Edhoc(error) => {
                tracing::debug!(%error, "a handshake failed");
                response(&error)
            }
            Failure::Store(error) => unavailable(error),
        }
    }

    /// Drops the expired ones first.
    fn count_pending(&self) -> usize {
        let mut pending = lock(&self.pending);
        while pending.peek_lru().is_some_and(|(_, (began, _))| began.elapsed() >= LIFETIME) {
            pending.pop_lru();
        }
        pending.len()
    }
}
