//! The ways in: how a channel to the manager comes about.

use std::sync::Arc;

use keyfold_protocol::ace::{InputMaterial, TokenRequest, TokenResponse};
use keyfold_protocol::coap::{Code, ContentFormat, Message};
use keyfold_protocol::cose::{Curve, PrivateKey};
use keyfold_protocol::credential::{Credential, Identity};
use keyfold_protocol::edhoc::transport::Request;
use keyfold_protocol::edhoc::{Method, Party, Profile, Suite, Transfer};
use keyfold_protocol::kudos::{self, Policy, State, Support};
use keyfold_protocol::oscore::{Id, Material, PartialIv};

use super::stored::{self, Document};
use super::{Channel, Connection};
use crate::{Error, Result, unix_time};

/// A longer message_3 goes by itself, so that the combined request fits one datagram.
const MAX_COMBINED_LEN: usize = 300;

/// How a device authenticates to its manager.
#[derive(Clone, Debug)]
pub enum Access {
    Edhoc(Edhoc),
    /// An OSCORE secret that the operator enrolled, as the device holds it. A state directory takes
    /// it over, and key updates replace it there. With a store in memory, each start runs KUDOS
    /// without forward secrecy.
    PreShared(Material),
    /// What has become of the pre-shared secret with this [`Access::fingerprint`] in the state
    /// directory. For forward secrecy, use this and erase every other copy of the secret.
    Stored(String),
    /// What an Authorization Server issued under the OSCORE profile of ACE (RFC 9203).
    Token {
        access_token: Vec<u8>,
        material: InputMaterial,
    },
}

impl Access {
    /// The name of a pre-shared secret.
    pub fn fingerprint(&self) -> Option<String> {
        match self {
            Self::PreShared(material) => Some(stored::fingerprint(material)),
            Self::Stored(fingerprint) => Some(fingerprint.clone()),
            Self::Edhoc(_) | Self::Token { .. } => None,
        }
    }
}

/// The device's side of an EDHOC handshake.
#[derive(Clone, Debug)]
pub struct Edhoc {
    pub identity: Identity,
    /// The manager's credential for this method and suite. No other is accepted.
    pub manager: Credential,
    pub method: Method,
    pub suite: Suite,
    pub transfer: Transfer,
    /// Whether message_3 travels with the first request (RFC 9668), which saves a round trip.
    pub combined: bool,
}

impl Edhoc {
    /// Method 3 with suite 2, by reference, with the combined request.
    pub fn new(identity: Identity, manager: Credential) -> Self {
        let (method, suite) = (Method::StaticStatic, Suite::CcmP256);
        Self { identity, manager, method, suite, transfer: Transfer::ByReference, combined: true }
    }

    /// A new key in a CCS, with a random `kid`. The defaults need [`Curve::P256`].
    pub fn generate_identity(curve: Curve) -> Identity {
        let key = PrivateKey::generate(curve, &mut rand::rng());
        Identity::with_ccs(key, None, Some(&rand::random::<[u8; 4]>()), None)
    }
}

impl Connection {
    /// Erases what the state directory holds of pre-shared secrets other than this connection's.
    pub fn erase_other_secrets(&self) -> Result<()> {
        Document::new(&self.store, &self.access.fingerprint().unwrap_or_default()).erase_others()
    }

    /// A new channel, with the message_3 that its first request must carry, if any.
    pub(super) async fn establish(&self) -> Result<(Arc<Channel>, Option<Vec<u8>>)> {
        match &self.access {
            Access::Edhoc(edhoc) => self.handshake(edhoc).await,
            Access::PreShared(material) => Ok((self.pre_shared(Some(material))?, None)),
            Access::Stored(_) => Ok((self.pre_shared(None)?, None)),
            Access::Token { access_token, material } => {
                Ok((self.post_token(access_token, material).await?, None))
            }
        }
    }

    fn pre_shared(&self, material: Option<&Material>) -> Result<Arc<Channel>> {
        let (link, policy) = (self.link.clone(), self.policy());
        if !self.store.is_durable() {
            let material = material.ok_or(Error::Unsuitable("a store in memory has no channel"))?;
            let keys =
                kudos::Channel::stateless(material.clone(), policy, unix_time(), &mut rand::rng())?;
            return Ok(Channel::new(link, keys, None, true));
        }
        let document = Document::new(&self.store, &self.access.fingerprint().unwrap_or_default());
        let keys = kudos::Channel::restore(document.load(material)?, 0..0, policy)?;
        Ok(Channel::new(link, keys, Some(document), true))
    }

    /// For keys that were agreed just now, and are never stored.
    fn ephemeral(&self, material: Material, peer: Support, policy: Policy) -> Result<Arc<Channel>> {
        let state = State::new(material, peer, unix_time());
        let keys = kudos::Channel::new(state, 0..PartialIv::MAX + 1, policy)?;
        Ok(Channel::new(self.link.clone(), keys, None, false))
    }

    fn policy(&self) -> Policy {
        Policy { limits: Some(self.limits), ..Policy::default() }
    }

    async fn handshake(&self, edhoc: &Edhoc) -> Result<(Arc<Channel>, Option<Vec<u8>>)> {
        let (method, suite, identity) = (edhoc.method, edhoc.suite, edhoc.identity.clone());
        let party = Party::new(vec![Profile { method, suite, identity }]);
        let (waiting, message_1) =
            party.initiate(random_id(), None, &[Support::ask()], &mut rand::rng())?;
        let message_2 = self.link.unprotected(Request::Message1(&message_1).to_message()).await?;
        let unverified = waiting.read_message_2(&message_2.payload)?;
        let c_r = unverified.responder_id();
        let peer = Support::announced(unverified.ead());
        // Keys from a handshake need no storage for forward secrecy: a restart brings new ones.
        let ead = (peer != Support::None).then(|| Support::Full.announce());
        let (waiting, message_3) =
            unverified.verify([&edhoc.manager])?.reply(edhoc.transfer, ead.as_slice())?;
        if edhoc.combined && message_3.len() <= MAX_COMBINED_LEN {
            let material = waiting.without_message_4().oscore()?;
            return Ok((self.ephemeral(material, peer, self.policy())?, Some(message_3)));
        }
        let message_4 =
            self.link.unprotected(Request::Message3(c_r, &message_3).to_message()).await?;
        let session = match message_4.payload.as_slice() {
            [] => waiting.without_message_4(),
            message_4 => waiting.read_message_4(message_4)?.0,
        };
        Ok((self.ephemeral(session.oscore()?, peer, self.policy())?, None))
    }

    /// RFC 9203, section 4.1. Fresh nonces give fresh keys each time the token is posted.
    async fn post_token(
        &self,
        access_token: &[u8],
        material: &InputMaterial,
    ) -> Result<Arc<Channel>> {
        let request = TokenRequest {
            access_token: access_token.into(),
            nonce1: Some(rand::random::<[u8; 8]>().into()),
            client_recipient_id: Some(random_id()),
            ..TokenRequest::default()
        };
        let post = Message::request(Code::POST, &["authz-info"]);
        let post = post.with_body(ContentFormat::ACE_CBOR, request.encode());
        let response = TokenResponse::decode(&self.link.unprotected(post).await?.payload)?;
        let policy = Policy { update_keys: false, update_ids: false, ..self.policy() };
        self.ephemeral(material.client_material(&request, &response)?, Support::None, policy)
    }
}

/// Long enough to tell apart the members that share a socket.
fn random_id() -> Id {
    Id::new(&rand::random::<[u8; 2]>()).unwrap_or_default()
}
