//! A peer that drives its channel as the module's documentation says, and has a disk to crash to.

pub(crate) use keyfold_protocol::coap::{Code, Message, OptionNumber};
pub(crate) use keyfold_protocol::kudos::{self, Channel, Incoming, Phase, Policy, State, Support};
pub(crate) use keyfold_protocol::oscore::{
    Binding, Error, Exchange, Id, Material, OscoreOption, ProtectedRequest, UnprovenRequest,
};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

const LEASE: u64 = 8;

pub(crate) struct Peer {
    pub(crate) channel: Channel,
    pub(crate) rng: ChaCha8Rng,
    pub(crate) policy: Policy,
    /// The stored state. A peer without one starts from `pre_shared`.
    pub(crate) disk: Option<Vec<u8>>,
    pre_shared: Material,
    leased: u64,
    life: u32,
    /// The requests that reached the application.
    pub(crate) served: Vec<Message>,
    /// The stored observation of the other peer.
    pub(crate) observer: Option<Binding>,
}

/// The client's side.
pub(crate) fn material() -> Material {
    let [sender, recipient] = [1, 0].map(|id| Id::new(&[id]).unwrap());
    Material::new(vec![0x5e; 16].into(), sender, recipient)
}

/// A client and a server just after EDHOC, each knowing that the other is capable.
pub(crate) fn capable_pair() -> (Peer, Peer) {
    pair_with(Policy::default(), Support::Full)
}

pub(crate) fn pair_with(policy: Policy, support: Support) -> (Peer, Peer) {
    let peer = |material, seed| Peer::new(State::new(material, support, 0), policy, seed);
    (peer(material(), 1), peer(material().mirrored(), 2))
}

/// A device without storage, and a peer that has stored its pre-shared secret.
pub(crate) fn stateless_pair(known: Support) -> (Peer, Peer) {
    let stored = State::pre_shared(material().mirrored(), known, 0);
    (Peer::stateless(material(), 1), Peer::new(stored, Policy::default(), 2))
}

impl Peer {
    pub(crate) fn new(state: State, policy: Policy, seed: u64) -> Self {
        Self {
            disk: Some(state.encode().expose().to_vec()),
            pre_shared: state.material().clone(),
            channel: Channel::new(state, 0..LEASE, policy).unwrap(),
            rng: ChaCha8Rng::seed_from_u64(seed),
            policy,
            leased: LEASE,
            life: 0,
            served: Vec::new(),
            observer: None,
        }
    }

    pub(crate) fn stateless(material: Material, seed: u64) -> Self {
        let state = State::new(material, Support::None, 0);
        let mut peer = Self { disk: None, ..Self::new(state, Policy::default(), seed) };
        peer.crash();
        peer
    }

    pub(crate) fn crash(&mut self) {
        self.life += 1;
        self.channel = match &self.disk {
            Some(disk) => {
                let none = self.leased..self.leased;
                Channel::restore(State::decode(disk).unwrap(), none, self.policy)
            }
            None => Channel::stateless(self.pre_shared.clone(), self.policy, 0, &mut self.rng),
        }
        .unwrap();
    }

    pub(crate) fn save(&mut self) {
        if let Some(unsaved) = self.channel.unsaved() {
            self.disk = Some(unsaved.state.encode().expose().to_vec());
            self.observer.take_if(|_| unsaved.ends_observations);
            self.channel.saved(&unsaved);
        }
        if self.channel.remaining().is_empty() {
            self.channel.lease(self.leased..self.leased + LEASE);
            self.leased += LEASE;
        }
    }

    pub(crate) fn start(&mut self) {
        self.channel.start_key_update(&mut self.rng).unwrap();
    }

    pub(crate) fn send(&mut self, request: &Message) -> (Message, Exchange) {
        self.save();
        self.channel.protect_request(request).unwrap()
    }

    pub(crate) fn verify(&mut self, outer: &Message) -> Result<Incoming, Error> {
        self.channel.verify_request(&ProtectedRequest::parse(outer)?, &mut self.rng)
    }

    pub(crate) fn serve(&mut self, outer: &Message) -> Result<Message, Error> {
        let incoming = self.verify(outer)?;
        self.save();
        let echo = self.life.to_be_bytes();
        let request = match incoming {
            Incoming::Reply(reply) => return self.channel.protect_reply(&reply),
            Incoming::Fresh(request) => request,
            Incoming::FreshnessUnknown(request) if request.echo() == Some(&echo) => {
                self.channel.accept_as_fresh(request)?
            }
            Incoming::FreshnessUnknown(request) => {
                let challenge = UnprovenRequest::challenge(&echo);
                return self.channel.protect_response(request.binding(), &challenge);
            }
        };
        let observes = request.message.options.has(OptionNumber::OBSERVE);
        self.served.push(request.message);
        if observes {
            self.observer = Some(request.binding);
            return Ok(self.notify());
        }
        self.channel.protect_response(request.binding, &content())
    }

    pub(crate) fn notify(&mut self) -> Message {
        self.save();
        self.channel.protect_response(self.observer.unwrap(), &observing(content())).unwrap()
    }

    pub(crate) fn take(
        &mut self,
        exchange: &mut Exchange,
        outer: &Message,
    ) -> Result<Message, Error> {
        let response = self.channel.verify_response(exchange, outer, &mut self.rng)?;
        self.save();
        Ok(response.message)
    }

    /// One undisturbed round trip.
    pub(crate) fn ask(&mut self, server: &mut Self, request: &Message) -> Result<Message, Error> {
        let (outer, mut exchange) = self.send(request);
        self.take(&mut exchange, &server.serve(&outer)?)
    }

    /// Reads a resource, following up to two Echo challenges.
    pub(crate) fn read(&mut self, server: &mut Self, mut request: Message) -> Result<(), Error> {
        for _ in 0..3 {
            let response = self.ask(server, &request)?;
            match response.options.get(OptionNumber::ECHO) {
                Some(echo) => request.options.set(OptionNumber::ECHO, echo),
                None if response == content() => return Ok(()),
                None => assert_eq!(response.code, Code::SERVICE_UNAVAILABLE),
            }
        }
        panic!("the server never served the request");
    }

    pub(crate) fn observe(&mut self, server: &mut Self) -> Exchange {
        let (outer, mut exchange) = self.send(&observing(get()));
        self.take(&mut exchange, &server.serve(&outer).unwrap()).unwrap();
        exchange
    }

    /// Sends what the channel asks for, and returns the number of round trips.
    pub(crate) fn settle(&mut self, server: &mut Self) -> usize {
        for round_trips in 0..40 {
            if !self.channel.wants_exchange() {
                return round_trips;
            }
            self.ask(server, &kudos::request()).unwrap();
        }
        panic!("the channel never settled");
    }

    pub(crate) fn material(&self) -> Material {
        self.channel.state().material().clone()
    }

    pub(crate) fn stores(&self, secret: &[u8]) -> bool {
        self.disk.as_ref().unwrap().windows(secret.len()).any(|window| window == secret)
    }
}

pub(crate) fn get() -> Message {
    Message { payload: vec![0; 64], ..Message::request(Code::FETCH, &["temp"]) }
}

pub(crate) fn content() -> Message {
    Message { payload: vec![0; 64], ..Message::new(Code::CONTENT) }
}

pub(crate) fn observing(mut message: Message) -> Message {
    message.options.set_uint(OptionNumber::OBSERVE, 0);
    message
}

/// The `x` byte and the nonce of a KUDOS message.
pub(crate) fn field(outer: &Message) -> Vec<u8> {
    OscoreOption::of(outer).unwrap().kudos.unwrap().as_bytes().to_vec()
}

/// The `x` byte, if this is a KUDOS message.
pub(crate) fn x(outer: &Message) -> Option<u8> {
    OscoreOption::of(outer).unwrap().kudos.map(|field| field.x())
}

pub(crate) fn phases(a: &Peer, b: &Peer) -> [Phase; 2] {
    [a.channel.phase(), b.channel.phase()]
}

/// Both are idle, share a new secret, and exchange plain OSCORE messages under it.
#[track_caller]
pub(crate) fn assert_renewed(client: &mut Peer, server: &mut Peer) {
    client.read(server, get()).unwrap();
    assert_eq!(phases(client, server), [Phase::Idle; 2]);
    assert_eq!(client.material(), server.material().mirrored());
    assert_ne!(client.material().master_secret, material().master_secret);
    let (request, _) = client.send(&get());
    assert_eq!([x(&request), x(&server.serve(&request).unwrap())], [None, None]);
}
