//! The way of a request from the message layer inward, as far as it is not protected.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use keyfold_protocol::coap::{
    BlockLimits, BlockServer, Code, Echo, Exchange, Incoming, Message, OptionNumber as N,
    Reliability, ResponsePlan,
};
use keyfold_protocol::edhoc::transport as edhoc;
use tokio::task::JoinSet;

use super::{Route, Transport};
use crate::audit::Contacts;
use crate::channel::{Channels, Handshakes, Held, TokenChannels};
use crate::delivery::Delivered;
use crate::resources::{Resources, authz_info, unavailable};
use crate::sync::lock;

/// The critical options that a request may have, outside OSCORE and inside.
pub(super) const UNDERSTOOD: &[N] = &[
    N::URI_HOST,
    N::URI_PORT,
    N::OSCORE,
    N::URI_PATH,
    N::URI_QUERY,
    N::ACCEPT,
    N::EDHOC,
    N::BLOCK2,
    N::BLOCK1,
    N::PROXY_URI,
    N::PROXY_SCHEME,
];

/// What anyone can fill, by address (invariant 9).
const STRANGERS_BLOCKS: BlockLimits = BlockLimits {
    max_body: 16 << 10,
    max_uploads: 4096,
    max_upload_bytes: 4 << 20,
    max_downloads: 4096,
    max_download_bytes: 4 << 20,
    lifetime: Duration::from_secs(100),
};
const ECHO_LIFETIME: Duration = Duration::from_secs(120);
/// The largest payload of a datagram whose receiver is known to want it.
const FULL_PAYLOAD: usize = 1152;
/// The most that a header, a token and the options of a block take in an unprotected response.
const BLOCK_OVERHEAD: usize = 40;
/// Ethernet, IPv6 and UDP headers, which count towards amplification (RFC 9175, section 2.4).
const FRAMING: usize = 62;

pub(crate) struct Service {
    pub(super) transport: Arc<Transport>,
    pub(super) channels: Arc<Channels>,
    pub(super) resources: Resources,
    pub(super) contacts: Arc<Contacts>,
    pub(super) tokens: Arc<TokenChannels>,
    handshakes: Handshakes,
    blocks: Mutex<BlockServer<Route>>,
    echo: Echo,
}

/// How a request ends.
pub(super) enum Answer {
    Silence,
    Plain(Message),
    /// The channel stays held until the response is on its way, so that no notification with a
    /// later Partial IV overtakes it. With a key, the response is one whose ACK would confirm that.
    Protected(Message, Held, Option<Delivered>),
}

impl Service {
    pub(crate) fn new(
        transport: Arc<Transport>,
        channels: Arc<Channels>,
        contacts: Arc<Contacts>,
        handshakes: Handshakes,
        tokens: Arc<TokenChannels>,
        resources: Resources,
    ) -> Arc<Self> {
        let blocks = Mutex::new(BlockServer::new(&STRANGERS_BLOCKS));
        let echo = Echo::new(ECHO_LIFETIME, &mut rand::rng());
        Arc::new(Self {
            transport,
            channels,
            contacts,
            resources,
            tokens,
            handshakes,
            blocks,
            echo,
        })
    }

    pub(crate) async fn run(self: Arc<Self>) {
        let serve = |exchange, request| drop(tokio::spawn(self.clone().serve(exchange, request)));
        let grants = self.resources.grants.clone();
        let mut notifier = JoinSet::new();
        notifier.spawn(grants.notify(self.channels.clone(), self.transport.clone()));
        tokio::select! {
            () = self.transport.run(serve) => {}
            _ = notifier.join_next() => {}
        }
    }

    async fn serve(self: Arc<Self>, exchange: Exchange<Route>, mut request: Message) {
        let (route, now) = (*exchange.peer(), self.transport.now());
        let checked = request.options.validate(UNDERSTOOD);
        let verified = request.options.has(N::ECHO)
            && self.echo.verify(now, route.peer().to_string().as_bytes(), &request);
        let wishes = Message { options: request.options.clone(), ..Message::default() };
        let incoming = match checked {
            Err(_) if !exchange.is_confirmable() => None,
            Err(bad) => Some(Incoming::Reply(bad.response())),
            Ok(()) => Some(lock(&self.blocks).receive(now, &route, request)),
        };
        let answer = match incoming {
            None => Answer::Silence,
            Some(Incoming::Reply(reply) | Incoming::Cached(reply) | Incoming::Miss(reply)) => {
                Answer::Plain(reply)
            }
            Some(Incoming::Request { request, plan }) => {
                self.answer(&exchange, request, &plan, verified).await
            }
        };
        match answer {
            Answer::Protected(response, _held, Some(key)) => {
                let outcome = self.transport.answer_separately(exchange, response);
                self.resources.delivery().await_ack(key, outcome);
            }
            Answer::Protected(response, _held, None) => {
                self.transport.answer(exchange, Some(response), Reliability::Confirmable);
            }
            Answer::Plain(mut response) if !wishes.suppresses(response.code) => {
                // Invariant 9: an address that may be forged gets neither bulk nor repeats.
                let len = response.to_plaintext().len() + 3 + exchange.token().as_bytes().len();
                if !verified && FRAMING + len > 3 * (FRAMING + exchange.datagram_len()) {
                    response = self.demand_echo(route);
                }
                self.transport.answer(exchange, Some(response), Reliability::NonConfirmable);
            }
            _ => self.transport.answer(exchange, None, Reliability::NonConfirmable),
        }
    }

    /// Answers a request whose outer blocks are put together.
    async fn answer(
        &self,
        exchange: &Exchange<Route>,
        request: Message,
        plan: &ResponsePlan,
        verified: bool,
    ) -> Answer {
        let route = *exchange.peer();
        let mut budget = FULL_PAYLOAD;
        let answer = if let Some(refusal) = refuse_proxying(&request) {
            Answer::Plain(refusal)
        } else if request.options.has(N::EDHOC) {
            match self.handshakes.combined(request, route.peer()).await {
                Ok(request) => self.protected(exchange, &request).await,
                Err(response) => Answer::Plain(response),
            }
        } else if request.options.has(N::OSCORE) {
            self.protected(exchange, &request).await
        } else if request.path().is_some_and(|path| path == edhoc::PATH) {
            Answer::Plain(self.handshake(route, &request, verified).await)
        } else if request.path().is_some_and(|path| path == authz_info::PATH) {
            let response = self.tokens.post(&request, route.peer(), verified).await;
            Answer::Plain(response.unwrap_or_else(|| self.demand_echo(route)))
        } else {
            if !verified {
                // Small blocks serve any client, where a demand for Echo would stop some.
                budget = (3 * exchange.datagram_len()).clamp(136, 1024) - BLOCK_OVERHEAD;
            }
            Answer::Plain(self.resources.public(&request).await.unwrap_or_else(unavailable))
        };
        let cut = |response| {
            lock(&self.blocks).respond(self.transport.now(), &route, plan, response, budget)
        };
        match answer {
            Answer::Silence => Answer::Silence,
            Answer::Plain(response) => Answer::Plain(cut(response)),
            Answer::Protected(response, held, key) => {
                let (length, first) = (response.payload.len(), cut(response));
                let key = key.filter(|_| first.payload.len() == length);
                Answer::Protected(first, held, key)
            }
        }
    }

    async fn handshake(&self, route: Route, request: &Message, verified: bool) -> Message {
        if request.code != Code::POST {
            return Message::new(Code::METHOD_NOT_ALLOWED);
        }
        let backlog = self.transport.backlog();
        let response = self.handshakes.step(request, route.peer(), verified, backlog).await;
        response.unwrap_or_else(|| self.demand_echo(route))
    }

    fn demand_echo(&self, route: Route) -> Message {
        self.echo.challenge(self.transport.now(), route.peer().to_string().as_bytes())
    }
}

pub(super) fn refuse_proxying(request: &Message) -> Option<Message> {
    let asked = request.options.has(N::PROXY_URI) || request.options.has(N::PROXY_SCHEME);
    asked.then(|| Message::new(Code::PROXYING_NOT_SUPPORTED))
}
