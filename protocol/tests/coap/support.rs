use std::iter::from_fn;
use std::time::Duration;

use keyfold_protocol::coap::*;
use rand_chacha::ChaCha8Rng;
use rand_core::SeedableRng;

pub(crate) const PEER: u8 = 1;
pub(crate) const CON: Reliability = Reliability::Confirmable;
pub(crate) const NON: Reliability = Reliability::NonConfirmable;
pub(crate) const START: Duration = Duration::ZERO;

/// An endpoint with its clock, whose peers the test plays.
pub(crate) struct Node {
    pub(crate) endpoint: Endpoint<u8>,
    pub(crate) now: Duration,
    pub(crate) rng: ChaCha8Rng,
}

impl Node {
    pub(crate) fn new() -> Self {
        Self::with(EndpointConfig::default())
    }

    pub(crate) fn with(config: EndpointConfig) -> Self {
        Self { endpoint: Endpoint::new(config), now: START, rng: rng(0) }
    }

    pub(crate) fn feed(&mut self, peer: u8, packet: &Packet) {
        self.endpoint.handle_datagram(self.now, peer, &packet.encode()).unwrap();
    }

    /// Feeds a request that must be delivered.
    pub(crate) fn open(&mut self, peer: u8, packet: &Packet) -> Exchange<u8> {
        self.feed(peer, packet);
        self.exchange()
    }

    pub(crate) fn exchange(&mut self) -> Exchange<u8> {
        match self.endpoint.poll_event() {
            Some(Event::Request { exchange, .. }) => exchange,
            other => panic!("expected a request, got {other:?}"),
        }
    }

    pub(crate) fn respond(&mut self, exchange: Exchange<u8>, body: &[u8], separate: Reliability) {
        self.endpoint.respond(self.now, exchange, content(body), separate, &mut self.rng).unwrap();
    }

    pub(crate) fn send(&mut self, peer: u8, how: Reliability) -> Result<Transmission, SendError> {
        self.endpoint.send(self.now, peer, token(7), content(b"old"), how, &mut self.rng)
    }

    pub(crate) fn sent(&mut self) -> Vec<Packet> {
        let transmits = from_fn(|| self.endpoint.poll_transmit());
        transmits.map(|transmit| Packet::decode(&transmit.datagram).unwrap()).collect()
    }

    pub(crate) fn sent_one(&mut self) -> Packet {
        let [packet] = self.sent().try_into().unwrap();
        packet
    }

    /// The pending events, which must all be outcomes.
    pub(crate) fn outcomes(&mut self) -> Vec<(Transmission, Outcome)> {
        let outcome = |event| match event {
            Event::Finished { transmission, outcome, .. } => (transmission, outcome),
            other => panic!("expected an outcome, got {other:?}"),
        };
        from_fn(|| self.endpoint.poll_event()).map(outcome).collect()
    }

    pub(crate) fn run_next_timer(&mut self) {
        self.now = self.endpoint.poll_timeout().unwrap();
        self.endpoint.handle_timeout(self.now);
    }
}

pub(crate) fn rng(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

pub(crate) fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub(crate) fn token(byte: u8) -> Token {
    Token::new(&[byte]).unwrap()
}

pub(crate) fn get(kind: Kind, id: u16) -> Packet {
    Packet { kind, id, token: token(7), message: request(Code::GET, b"") }
}

pub(crate) fn empty(kind: Kind, id: u16) -> Packet {
    Packet { kind, id, token: Token::default(), message: Message::default() }
}

pub(crate) fn request(method: Code, body: &[u8]) -> Message {
    Message { payload: body.into(), ..Message::request(method, &["key"]) }
}

pub(crate) fn content(body: &[u8]) -> Message {
    Message { payload: body.into(), ..Message::new(Code::CONTENT) }
}

/// Bytes in which a misplaced block shows.
pub(crate) fn pattern(len: usize, version: u8) -> Vec<u8> {
    (0..len).map(|index| (index % 251) as u8 ^ version).collect()
}

pub(crate) fn block(number: u32, more: bool, size: usize) -> Block {
    Block { number, more, size: BlockSize::fitting(size) }
}

pub(crate) fn with_block(mut message: Message, option: OptionNumber, block: Block) -> Message {
    block.write(&mut message.options, option);
    message
}

/// Runs one request through a block-wise server whose budget is 64 bytes.
pub(crate) fn serve(
    server: &mut BlockServer<u8>,
    now: Duration,
    scope: u8,
    request: Message,
    resource: impl FnOnce(Message) -> Message,
) -> Message {
    match server.receive(now, &scope, request) {
        Incoming::Request { request, plan } => {
            server.respond(now, &scope, &plan, resource(request), 64)
        }
        Incoming::Reply(reply) | Incoming::Cached(reply) | Incoming::Miss(reply) => reply,
    }
}
