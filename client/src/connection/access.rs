//! The ways in: how a channel to the manager comes about.

use keyfold_protocol::ace::{InputMaterial, TokenRequest, TokenResponse};
use keyfold_protocol::coap::{Code, ContentFormat, Message};
use keyfold_protocol::cose::{Curve, PrivateKey};
use keyfold_protocol::credential::{Credential, Identity};
use keyfold_protocol::edhoc::transport::Request;
use keyfold_protocol::edhoc::{Method, Party, Profile, Suite, Transfer};
use keyfold_protocol::oscore::{Id, Material};

use super::{Channel, Connection};
use crate::Result;

/// A longer message_3 goes by itself, so that the combined request fits one datagram.
const MAX_COMBINED_LEN: usize = 300;

/// How a device authenticates to its manager.
#[derive(Clone, Debug)]
pub enum Access {
    Edhoc(Edhoc),
    /// An OSCORE secret that the operator enrolled, as the device holds it.
    PreShared(Material),
    /// What an Authorization Server issued under the OSCORE profile of ACE (RFC 9203).
    Token {
        access_token: Vec<u8>,
        material: InputMaterial,
    },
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
    /// A new channel, with the message_3 that its first request must carry, if any.
    pub(super) async fn establish(&self) -> Result<(Channel, Option<Vec<u8>>)> {
        match &self.access {
            Access::Edhoc(edhoc) => self.handshake(edhoc).await,
            Access::PreShared(material) => Ok((Channel::pre_shared(material, &self.store)?, None)),
            Access::Token { access_token, material } => {
                Ok((self.post_token(access_token, material).await?, None))
            }
        }
    }

    async fn handshake(&self, edhoc: &Edhoc) -> Result<(Channel, Option<Vec<u8>>)> {
        let (method, suite, identity) = (edhoc.method, edhoc.suite, edhoc.identity.clone());
        let party = Party::new(vec![Profile { method, suite, identity }]);
        let (waiting, message_1) = party.initiate(random_id(), None, &[], &mut rand::rng())?;
        let message_2 = self.unprotected(Request::Message1(&message_1).to_message()).await?;
        let unverified = waiting.read_message_2(&message_2.payload)?;
        let c_r = unverified.responder_id();
        let (waiting, message_3) =
            unverified.verify([&edhoc.manager])?.reply(edhoc.transfer, &[])?;
        if edhoc.combined && message_3.len() <= MAX_COMBINED_LEN {
            let material = waiting.without_message_4().oscore()?;
            return Ok((Channel::ephemeral(&material)?, Some(message_3)));
        }
        let message_4 = self.unprotected(Request::Message3(c_r, &message_3).to_message()).await?;
        let session = match message_4.payload.as_slice() {
            [] => waiting.without_message_4(),
            message_4 => waiting.read_message_4(message_4)?.0,
        };
        Ok((Channel::ephemeral(&session.oscore()?)?, None))
    }

    /// RFC 9203, section 4.1. Fresh nonces give fresh keys each time the token is posted.
    async fn post_token(&self, access_token: &[u8], material: &InputMaterial) -> Result<Channel> {
        let request = TokenRequest {
            access_token: access_token.into(),
            nonce1: Some(rand::random::<[u8; 8]>().into()),
            client_recipient_id: Some(random_id()),
            ..TokenRequest::default()
        };
        let post = Message::request(Code::POST, &["authz-info"]);
        let post = post.with_body(ContentFormat::ACE_CBOR, request.encode());
        let response = TokenResponse::decode(&self.unprotected(post).await?.payload)?;
        Channel::ephemeral(&material.client_material(&request, &response)?)
    }
}

/// Long enough to tell apart the members that share a socket.
fn random_id() -> Id {
    Id::new(&rand::random::<[u8; 2]>()).unwrap_or_default()
}
