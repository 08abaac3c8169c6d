//! An Initiator and a Responder that can be run to any step.

use keyfold_protocol::cose::{Curve, PrivateKey};
use keyfold_protocol::credential::{Credential, Identity};
use keyfold_protocol::edhoc::{
    AwaitingMessage2, AwaitingMessage3, AwaitingMessage4, EadItem, Error, Method, Party, Profile,
    Session, Suite, Transfer, UnverifiedMessage3,
};
use keyfold_protocol::oscore::Id;
use rand_chacha::ChaCha8Rng;
use rand_core::SeedableRng;

/// Its ephemeral keys come from seeds, so each run repeats the same messages.
pub(crate) struct Pair {
    pub(crate) initiator: Party,
    pub(crate) responder: Party,
    pub(crate) c_i: Id,
    pub(crate) c_r: Id,
    pub(crate) transfer: Transfer,
    pub(crate) ead: [Vec<EadItem>; 4],
}

impl Pair {
    pub(crate) fn new(method: Method, suite: Suite) -> Self {
        let initiator = identity(suite.curve(method.initiator_signs()), 1);
        Self::of(method, suite, initiator, identity(suite.curve(method.responder_signs()), 2))
    }

    /// What aiocoap speaks.
    pub(crate) fn usual() -> Self {
        Self::new(Method::StaticStatic, Suite::CcmP256)
    }

    pub(crate) fn of(
        method: Method,
        suite: Suite,
        initiator: Identity,
        responder: Identity,
    ) -> Self {
        let party = |identity| Party::new(vec![Profile { method, suite, identity }]);
        Self {
            initiator: party(initiator),
            responder: party(responder),
            c_i: id(&[0x05]),
            c_r: id(&[0xc0, 0xde]),
            transfer: Transfer::ByReference,
            ead: Default::default(),
        }
    }

    pub(crate) fn message_1(&self) -> Result<(AwaitingMessage2, Vec<u8>), Error> {
        self.initiator.initiate(self.c_i, None, &self.ead[0], &mut rng(11))
    }

    pub(crate) fn message_2(&self) -> Result<(AwaitingMessage2, AwaitingMessage3, Vec<u8>), Error> {
        let (initiator, message) = self.message_1()?;
        let received = self.responder.read_message_1(&message)?;
        let (responder, message) =
            received.reply(self.c_r, self.transfer, &self.ead[1], &mut rng(12))?;
        Ok((initiator, responder, message))
    }

    pub(crate) fn message_3(&self) -> Result<(AwaitingMessage4, AwaitingMessage3, Vec<u8>), Error> {
        let (initiator, responder, message) = self.message_2()?;
        let verified = initiator.read_message_2(&message)?.verify(credentials(&self.responder))?;
        let (initiator, message) = verified.reply(self.transfer, &self.ead[2])?;
        Ok((initiator, responder, message))
    }

    pub(crate) fn unverified_3(&self) -> UnverifiedMessage3 {
        let (_, responder, message) = self.message_3().unwrap();
        responder.read_message_3(&message).unwrap()
    }

    pub(crate) fn message_4(&self) -> Result<(AwaitingMessage4, Session, Vec<u8>), Error> {
        let (initiator, responder, message) = self.message_3()?;
        let verified = responder.read_message_3(&message)?.verify(credentials(&self.initiator))?;
        let (responder, message) = verified.reply(&self.ead[3])?;
        Ok((initiator, responder, message))
    }

    /// Runs to the end, and checks that both sides agree.
    pub(crate) fn complete(&self) -> Result<Session, Error> {
        let (initiator, responder, message) = self.message_4()?;
        let (initiator, _) = initiator.read_message_4(&message)?;
        assert_eq!(initiator.oscore()?, responder.oscore()?.mirrored());
        assert_eq!(initiator.export(32768, b"use", 40)?, responder.export(32768, b"use", 40)?);
        Ok(initiator)
    }
}

/// All of these share one `kid`.
pub(crate) fn identity(curve: Curve, seed: u64) -> Identity {
    Identity::with_ccs(PrivateKey::generate(curve, &mut rng(seed)), Some("lamp"), Some(&[7]), None)
}

pub(crate) fn credentials(party: &Party) -> impl Iterator<Item = &Credential> {
    party.profiles().iter().map(|profile| profile.identity.credential())
}

pub(crate) fn rng(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

pub(crate) fn id(bytes: &[u8]) -> Id {
    Id::new(bytes).unwrap()
}

pub(crate) fn bytes(hex: &str) -> Vec<u8> {
    hex::decode(hex).unwrap()
}
