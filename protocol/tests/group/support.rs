//! A group whose members and keys follow from small numbers.

use std::time::Duration;

use keyfold_protocol::coap::{Code, Message, OptionNumber};
use keyfold_protocol::cose::{Curve, PrivateKey, SignAlg};
use keyfold_protocol::credential::{Credential, Identity};
use keyfold_protocol::group::*;
use rand_chacha::ChaCha8Rng;
use rand_core::SeedableRng;

pub(crate) const NOW: Duration = Duration::ZERO;
pub(crate) const MANAGER: u8 = 0x7f;
pub(crate) const MODES: [Mode; 2] = [Mode::Group, Mode::Pairwise];

pub(crate) struct Group {
    pub(crate) parameters: Parameters,
    pub(crate) curve: Curve,
    pub(crate) policy: Policy,
    pub(crate) history: History,
}

impl Default for Group {
    fn default() -> Self {
        Self::new(SignAlg::EdDsa)
    }
}

impl Group {
    pub(crate) fn new(signature: SignAlg) -> Self {
        Self {
            parameters: Parameters::new(signature),
            curve: signature.curve(),
            policy: Policy::default(),
            history: History::Fresh,
        }
    }

    pub(crate) fn sender(&self, n: u8) -> Sender {
        let key = PrivateKey::from_bytes(self.curve, &[n; 32]).unwrap();
        let identity = Identity::with_ccs(key, None, None, None);
        Sender { id: id(n), identity, roles: Roles::SENDERS }
    }

    pub(crate) fn credential(&self, n: u8) -> Credential {
        self.sender(n).identity.credential().clone()
    }

    pub(crate) fn setup(&self, n: u8) -> Setup {
        Setup {
            parameters: self.parameters,
            material: material(0),
            manager: self.credential(MANAGER),
            sender: Some(self.sender(n)),
            history: self.history,
            policy: self.policy,
        }
    }

    /// A context that knows members 1 to 4, and has no lease.
    pub(crate) fn start(&self, setup: Setup) -> GroupContext {
        let mut context = create(setup).unwrap();
        for n in 1..=4 {
            context.add_peer(id(n), self.credential(n), Roles::SENDERS).unwrap();
        }
        context
    }

    pub(crate) fn member(&self, n: u8) -> GroupContext {
        let mut context = self.start(self.setup(n));
        context.lease(0..1000);
        context
    }

    pub(crate) fn members<const N: usize>(&self) -> [GroupContext; N] {
        std::array::from_fn(|i| self.member(i as u8 + 1))
    }

    /// Member `n` after a restart.
    pub(crate) fn restarted(&self, n: u8) -> GroupContext {
        let mut context = self.start(Setup { history: History::Unknown, ..self.setup(n) });
        context.lease(1000..2000);
        context
    }

    /// Gives member `n` the Sender ID `new`, and tells `peer`.
    pub(crate) fn renew(&self, n: u8, new: u8, [member, peer]: [&mut GroupContext; 2]) {
        member.set_sender(Sender { id: id(new), ..self.sender(n) }).unwrap();
        member.lease(0..1000);
        peer.add_peer(id(new), self.credential(n), Roles::SENDERS).unwrap();
    }
}

pub(crate) fn create(setup: Setup) -> Result<GroupContext, SetupError> {
    let seed = setup.sender.as_ref().map_or(0, |sender| sender.identity.key().public_key().x()[0]);
    GroupContext::new(setup, &mut ChaCha8Rng::seed_from_u64(seed.into()))
}

pub(crate) fn id(n: u8) -> SenderId {
    SenderId::new(&[n]).unwrap()
}

pub(crate) fn material(epoch: u8) -> KeyMaterial {
    KeyMaterial {
        epoch: Epoch(epoch.into()),
        gid: Gid::new(&[0x44, 0x61, 0x6c + epoch]).unwrap(),
        master_secret: vec![epoch; 32].into(),
        master_salt: vec![9; 8],
    }
}

pub(crate) fn rekey(context: &mut GroupContext, epoch: u8) {
    context.rekey(material(epoch), NOW).unwrap();
    context.lease(0..1000);
}

pub(crate) fn request() -> Message {
    Message { payload: b"on".into(), ..Message::request(Code::PUT, &["lamp"]) }
}

pub(crate) fn response() -> Message {
    Message { payload: b"done".into(), ..Message::new(Code::CONTENT) }
}

pub(crate) fn with(mut message: Message, number: OptionNumber, value: &[u8]) -> Message {
    message.options.set(number, value);
    message
}

pub(crate) fn observing(message: Message) -> Message {
    with(message, OptionNumber::OBSERVE, &[])
}

/// Protects a request, which in pairwise mode is for member 2.
pub(crate) fn ask(client: &mut GroupContext, mode: Mode, request: &Message) -> (Message, Exchange) {
    match mode {
        Mode::Group => client.protect_group_request(request).unwrap(),
        Mode::Pairwise => client.protect_pairwise_request(request, &id(2)).unwrap(),
    }
}

pub(crate) fn sent(client: &mut GroupContext) -> Message {
    ask(client, Mode::Group, &request()).0
}

pub(crate) fn accept(server: &mut GroupContext, request: &Message) -> Incoming {
    server.unprotect_request(request, NOW).unwrap().1
}

pub(crate) fn refusal(server: &mut GroupContext, request: &Message) -> Refusal {
    server.unprotect_request(request, NOW).unwrap_err()
}

pub(crate) fn answer(server: &mut GroupContext, incoming: &mut Incoming, mode: Mode) -> Message {
    server.protect_response(&response(), incoming, mode).unwrap()
}

pub(crate) fn read(
    client: &mut GroupContext,
    response: &Message,
    exchange: &mut Exchange,
) -> Result<Message, Refusal> {
    client.unprotect_response(response, exchange, NOW).map(|response| response.message)
}

pub(crate) fn number(message: &Message) -> Option<u64> {
    Header::parse(message).unwrap().partial_iv.map(|partial_iv| partial_iv.value())
}
