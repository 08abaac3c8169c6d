//! The ways in: how a channel to the manager comes about.

use alloc::vec::Vec;

use keyfold_protocol::Secret;
use keyfold_protocol::ace::{TokenRequest, TokenResponse};
use keyfold_protocol::coap::{Code, ContentFormat, Message};
use keyfold_protocol::cose::CryptoError;
use keyfold_protocol::edhoc::transport::Request;
use keyfold_protocol::edhoc::{
    self, AwaitingMessage2, AwaitingMessage4, DraftMessage3, Party, Profile,
};
use keyfold_protocol::kudos::{self, Policy, State, Support};
use keyfold_protocol::oscore::{Id, Material, PartialIv};

use super::{Call, Channel, Connection, Owner};
use crate::io::Io;
use crate::key_holder::Asker;
use crate::time::SECOND;
use crate::{Access, Config, Error, Result};

/// A longer message_3 goes by itself, so that the combined request fits one datagram.
const MAX_COMBINED_LEN: usize = 300;

/// What the opening of a channel waits for.
#[allow(clippy::large_enum_variant, reason = "it is boxed as a whole")]
pub(super) enum Opening {
    Message2(AwaitingMessage2),
    /// With C_R, and what the manager has said of KUDOS.
    Proof(DraftMessage3, Id, Support),
    Message4(AwaitingMessage4, Support),
    Token(TokenRequest),
}

impl Connection {
    /// Takes the channel of a pre-shared secret from storage.
    pub(crate) fn restore(&mut self, state: State, config: &Config) -> Result<()> {
        let keys = kudos::Channel::restore(state, 0..0, policy(config))?;
        self.channel = Some(Channel::new(keys, true, true));
        Ok(())
    }

    #[inline(never)]
    pub(super) fn open(&mut self, config: &Config, io: &mut Io) -> Result<()> {
        let now = io.now / SECOND;
        match &config.access {
            Access::Edhoc(edhoc) => {
                let (method, suite, identity) = (edhoc.method, edhoc.suite, edhoc.identity.clone());
                let party = Party::new([Profile { method, suite, identity }].into());
                let (waiting, message_1) =
                    party.initiate(random_id(io), None, &[Support::ask()], &mut io.rng)?;
                self.post(
                    Opening::Message2(waiting),
                    Request::Message1(&message_1).to_message(),
                    io,
                );
            }
            Access::PreShared(material) if cfg!(feature = "pre-shared") && config.durable => {
                self.restore(State::pre_shared(material.clone(), Support::Full, now), config)?;
                self.unsaved_state = true;
            }
            Access::PreShared(material) if cfg!(feature = "pre-shared") => {
                let keys =
                    kudos::Channel::stateless(material.clone(), policy(config), now, &mut io.rng)?;
                self.channel = Some(Channel::new(keys, true, false));
            }
            Access::Stored => return Err(Error::NoStoredChannel),
            // RFC 9203, section 4.1. Fresh nonces give fresh keys each time the token is posted.
            Access::Token { access_token, .. } if cfg!(feature = "tokens") => {
                let request = TokenRequest {
                    access_token: access_token.clone(),
                    nonce1: Some(io.nonce().into()),
                    client_recipient_id: Some(random_id(io)),
                    ..TokenRequest::default()
                };
                let post = Message::request(Code::POST, &["authz-info"]);
                let post = post.with_body(ContentFormat::ACE_CBOR, request.encode());
                self.post(Opening::Token(request), post, io);
            }
            Access::PreShared(_) | Access::Token { .. } => return Err(Error::LEFT_OUT),
        }
        Ok(())
    }

    /// Takes the response to an unprotected request, which must be a success.
    #[inline(never)]
    pub(super) fn go_on(&mut self, response: Message, config: &Config, io: &mut Io) -> Result<()> {
        if !response.code.is_success() {
            return Err(Error::of_unprotected(response));
        }
        let (payload, policy) = (response.payload.as_slice(), policy(config));
        match (self.opening.take().map(|opening| *opening), &config.access) {
            (Some(Opening::Message2(waiting)), Access::Edhoc(edhoc)) => {
                let unverified = waiting.read_message_2(payload)?;
                let (c_r, peer) = (unverified.responder_id(), Support::announced(unverified.ead()));
                // Keys from a handshake need no storage for forward secrecy: a restart brings new ones.
                let ead = (peer != Support::None).then(|| Support::Full.announce());
                let verified = unverified.verify([&edhoc.manager])?;
                let draft = verified.draft_reply(edhoc.transfer, ead.as_slice())?;
                io.ask(edhoc.identity.key(), draft.operation().clone(), Asker::Handshake);
                self.opening = Some(Opening::Proof(draft, c_r, peer).into());
                Ok(())
            }
            (Some(Opening::Message4(waiting, peer)), _) => {
                let session = match payload {
                    [] => waiting.without_message_4(),
                    message_4 => waiting.read_message_4(message_4)?.0,
                };
                self.agreed(session.oscore()?, peer, policy, None, io)
            }
            (Some(Opening::Token(request)), Access::Token { material, .. })
                if cfg!(feature = "tokens") =>
            {
                let material =
                    material.client_material(&request, &TokenResponse::decode(payload)?)?;
                let policy = Policy { update_keys: false, update_ids: false, ..policy };
                self.agreed(material, Support::None, policy, None, io)
            }
            _ => Ok(()),
        }
    }

    /// Takes the private key's part in message_3.
    #[inline(never)]
    pub(crate) fn take_proof(
        &mut self,
        answer: Result<Secret, CryptoError>,
        config: &Config,
        io: &mut Io,
    ) {
        if let Err(error) = self.send_message_3(answer, config, io) {
            self.fail_all(&error, io);
        }
    }

    fn send_message_3(
        &mut self,
        answer: Result<Secret, CryptoError>,
        config: &Config,
        io: &mut Io,
    ) -> Result<()> {
        let (Some(Opening::Proof(draft, c_r, peer)), Access::Edhoc(edhoc)) =
            (self.opening.take().map(|opening| *opening), &config.access)
        else {
            return Ok(());
        };
        let (waiting, message_3) = draft.finish(&answer.map_err(edhoc::Error::Crypto)?)?;
        let room = MAX_COMBINED_LEN.min(io.link.route.block_size.bytes());
        if edhoc.combined && message_3.len() <= room {
            let material = waiting.without_message_4().oscore()?;
            return self.agreed(material, peer, policy(config), Some(message_3), io);
        }
        let request = Request::Message3(c_r, &message_3).to_message();
        self.post(Opening::Message4(waiting, peer), request, io);
        Ok(())
    }

    /// For keys that were agreed just now, and are never stored.
    fn agreed(
        &mut self,
        material: Material,
        peer: Support,
        policy: Policy,
        message_3: Option<Vec<u8>>,
        io: &Io,
    ) -> Result<()> {
        let state = State::new(material, peer, io.now / SECOND);
        let keys = kudos::Channel::new(state, 0..PartialIv::MAX + 1, policy)?;
        self.channel.insert(Channel::new(keys, false, false)).message_3 = message_3;
        Ok(())
    }

    fn post(&mut self, opening: Opening, request: Message, io: &Io) {
        self.opening = Some(opening.into());
        self.start(Call::new(Owner::Opening, request, io));
    }
}

fn policy(config: &Config) -> Policy {
    Policy { limits: Some(config.channel_limits), ..Policy::default() }
}

/// Long enough to tell apart the members that share a socket.
fn random_id(io: &mut Io) -> Id {
    Id::new(&(io.random() as u16).to_be_bytes()).unwrap_or_default()
}
