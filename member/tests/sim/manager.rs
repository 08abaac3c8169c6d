//! A small Group Manager on the protocol crate: its message layer, channels and observers.

use std::net::SocketAddr;
use std::time::Duration;

use keyfold_protocol::coap::{
    BlockLimits, BlockServer, Endpoint, EndpointConfig, Event, Incoming, Message, Observe,
    OptionNumber, Reliability, ResponsePlan, Token,
};
use keyfold_protocol::credential::{Credential, Identity};
use keyfold_protocol::edhoc::transport::{self, Request};
use keyfold_protocol::edhoc::{AwaitingMessage3, Method, Party, Profile, Suite, Transfer};
use keyfold_protocol::oscore::{self, Binding, Context, Id, ProtectedRequest, Received};
use rand_chacha::ChaCha8Rng;

use crate::rooms::Rooms;

const BUDGET: usize = 1024;

pub(crate) struct Manager {
    pub(crate) endpoint: Endpoint<SocketAddr>,
    pub(crate) state: Rooms,
    /// By device. A device that is pending has none yet.
    pub(crate) enrolled: Vec<Option<Credential>>,
    pub(crate) observers: Vec<Observer>,
    pub(crate) handshakes: u16,
    pub(crate) requests: usize,
    waiting: Vec<(Id, AwaitingMessage3)>,
    /// Each with its device.
    channels: Vec<(Context, usize)>,
    blocks: BlockServer<usize>,
    rng: ChaCha8Rng,
}

pub(crate) struct Observer {
    channel: usize,
    from: SocketAddr,
    token: Token,
    binding: Binding,
    request: Message,
    plan: ResponsePlan,
    latest: Message,
}

impl Manager {
    pub(crate) fn new(identity: Identity, rng: ChaCha8Rng) -> Self {
        Self {
            endpoint: Endpoint::new(EndpointConfig::default()),
            state: Rooms {
                identity,
                rooms: Default::default(),
                busy: None,
                join_requests: 0,
                issued: 0,
            },
            enrolled: Vec::new(),
            observers: Vec::new(),
            handshakes: 0,
            requests: 0,
            waiting: Vec::new(),
            channels: Vec::new(),
            blocks: BlockServer::new(&BlockLimits::default()),
            rng,
        }
    }

    /// Answers what has come, and notifies those whose resource has changed.
    pub(crate) fn work(&mut self, now: Duration) {
        self.endpoint.handle_timeout(now);
        while let Some(event) = self.endpoint.poll_event() {
            if let Event::Request { exchange, message } = event {
                let response = self.answer(now, *exchange.peer(), exchange.token(), message);
                let late = Reliability::Confirmable;
                self.endpoint.respond(now, exchange, response, late, &mut self.rng).unwrap();
            }
        }
        self.observers.retain_mut(|observer| {
            let (context, device) = &mut self.channels[observer.channel];
            let mut news = self.state.answer(*device, &observer.request, &mut self.rng);
            if std::mem::replace(&mut observer.latest, news.clone()) == news {
                return true;
            }
            let goes_on = news.code.is_success();
            if goes_on {
                news = self.blocks.respond(
                    now,
                    &observer.channel,
                    &observer.plan,
                    news.with_sequence(1),
                    BUDGET,
                );
            }
            let outer = context.protect_response(observer.binding, &news).unwrap();
            let (to, how) = (observer.from, Reliability::Confirmable);
            self.endpoint.send(now, to, observer.token, outer, how, &mut self.rng).unwrap();
            goes_on
        });
    }

    fn answer(
        &mut self,
        now: Duration,
        from: SocketAddr,
        token: Token,
        mut outer: Message,
    ) -> Message {
        if !outer.options.has(OptionNumber::OSCORE) {
            return self.handshake(&outer.payload);
        }
        if outer.options.has(OptionNumber::EDHOC) {
            let message_3;
            (message_3, outer) = transport::split(outer).unwrap();
            if let Err(refusal) =
                self.finish(ProtectedRequest::parse(&outer).unwrap().kid(), &message_3)
            {
                return refusal;
            }
        }
        let request = ProtectedRequest::parse(&outer).unwrap();
        let Some(channel) =
            self.channels.iter().position(|(c, _)| c.recipient_id() == request.kid())
        else {
            return oscore::Error::UnknownContext.to_response();
        };
        let (context, device) = &mut self.channels[channel];
        let Ok(Received::Fresh(verified)) = context.verify_request(&request) else {
            return oscore::Error::Replay.to_response();
        };
        let (binding, device) = (verified.binding, *device);
        self.requests += 1;
        let response = match self.blocks.receive(now, &channel, verified.message) {
            Incoming::Reply(reply) | Incoming::Cached(reply) | Incoming::Miss(reply) => reply,
            Incoming::Request { request, plan } => {
                let mut response = self.state.answer(device, &request, &mut self.rng);
                if request.observe() == Some(Observe::Register) && response.code.is_success() {
                    self.observers
                        .retain(|old| old.from != from || old.request.path() != request.path());
                    let (plan, latest) = (plan.for_notifications(), response.clone());
                    self.observers.push(Observer {
                        channel,
                        from,
                        token,
                        binding,
                        request,
                        plan,
                        latest,
                    });
                    response = response.with_sequence(0);
                }
                self.blocks.respond(now, &channel, &plan, response, BUDGET)
            }
        };
        self.channels[channel].0.protect_response(binding, &response).unwrap()
    }

    fn handshake(&mut self, payload: &[u8]) -> Message {
        let message_1 = match Request::parse(payload).unwrap() {
            Request::Message1(message_1) => message_1,
            Request::Message3(c_r, message_3) => {
                return self
                    .finish(c_r, message_3)
                    .err()
                    .unwrap_or(transport::response(Vec::new()));
            }
        };
        let (method, suite, identity) =
            (Method::StaticStatic, Suite::CcmP256, self.state.identity.clone());
        let received =
            Party::new(vec![Profile { method, suite, identity }]).read_message_1(message_1);
        self.handshakes += 1;
        let c_r = Id::new(&[&[9][..], &self.handshakes.to_be_bytes()].concat()).unwrap();
        let (waiting, message_2) =
            received.unwrap().reply(c_r, Transfer::ByReference, &[], &mut self.rng).unwrap();
        self.waiting.push((c_r, waiting));
        transport::response(message_2)
    }

    fn finish(&mut self, c_r: Id, message_3: &[u8]) -> Result<(), Message> {
        let (_, waiting) =
            self.waiting.remove(self.waiting.iter().position(|(id, _)| *id == c_r).unwrap());
        let unverified = waiting.read_message_3(message_3).unwrap();
        let named = |known: &&Credential| {
            *unverified.id_cred()
                == keyfold_protocol::edhoc::IdCred::Kid(known.kid().unwrap().into())
        };
        let candidate = self.enrolled.iter().flatten().find(named);
        let verified = unverified
            .verify(candidate)
            .map_err(|error| transport::combined_error_response(&error))?;
        let device =
            self.enrolled.iter().position(|known| known.as_ref() == Some(verified.peer())).unwrap();
        let material = verified.without_message_4().oscore().unwrap();
        self.channels.push((Context::new(&material, 0..1 << 40).unwrap(), device));
        Ok(())
    }
}
