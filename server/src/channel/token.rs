//! Channels from access tokens (RFC 9203). One exists only in memory until its first request.

use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use keyfold_protocol::ace::{Confirmation, TokenRequest, TokenResponse};
use keyfold_protocol::coap::Message;
use keyfold_protocol::kudos::Support;
use keyfold_protocol::oscore::{Context, Error, Id, Material, ProtectedRequest};
use lru::LruCache;

use super::Channels;
use super::held::Owner;
use super::opening::Basis;
use crate::manager::{Manager, Token, TokenRefusal};
use crate::resources::{authz_info, unavailable};
use crate::store::{Actor, Origin};
use crate::sync::lock;

/// Contexts that no request has used yet. Past this, the oldest is dropped (invariant 9).
const MAX_OFFERS: NonZeroUsize = NonZeroUsize::new(8192).unwrap();
/// Past this many, a peer must show with Echo that it receives at its address.
const ECHO_THRESHOLD: usize = MAX_OFFERS.get() / 2;
const LIFETIME: Duration = Duration::from_secs(300);
const NONCE_LEN: usize = 8;
const MAX_NONCE_LEN: usize = 64;

pub(crate) struct TokenChannels {
    manager: Arc<Manager>,
    channels: Arc<Channels>,
    offers: Mutex<LruCache<Id, (Instant, Slot)>>,
}

/// Requests that arrive together wait here while the first of them stores the channel.
type Slot = Arc<tokio::sync::Mutex<Option<Offer>>>;

struct Offer {
    token: Token,
    material: Material,
    challenge: Vec<u8>,
}

impl TokenChannels {
    pub(crate) fn new(manager: Arc<Manager>, channels: Arc<Channels>) -> Arc<Self> {
        Arc::new(Self { manager, channels, offers: Mutex::new(LruCache::new(MAX_OFFERS)) })
    }

    /// Wipes the keys of offers that nobody took up (invariant 7).
    pub(crate) async fn run(self: Arc<Self>) {
        loop {
            tokio::time::sleep(super::EXPIRY_INTERVAL).await;
            self.count_offers();
        }
    }

    /// Answers an unprotected request to `/authz-info`. `None` asks for the address to be
    /// `verified` first.
    pub(crate) async fn post(
        &self,
        message: &Message,
        peer: SocketAddr,
        verified: bool,
    ) -> Option<Message> {
        if let Some(refusal) = authz_info::unsuitable(message) {
            return Some(refusal);
        }
        if !verified && self.count_offers() >= ECHO_THRESHOLD {
            return None;
        }
        let mut subject = None;
        Some(match self.offer(&message.payload, &mut subject).await {
            Ok(response) => response,
            Err(refusal) => self.refuse(&refusal, subject.as_deref(), peer).await,
        })
    }

    /// If `request` is the first under an offered context, it proves possession: the token is
    /// accepted and the channel stored. An error is the unprotected response.
    pub(crate) async fn confirm(
        &self,
        request: &ProtectedRequest<'_>,
        peer: SocketAddr,
    ) -> Result<(), Message> {
        let slot = lock(&self.offers).peek(&request.kid()).map(|(_, slot)| slot.clone());
        let Some(slot) = slot else { return Ok(()) };
        let mut slot = slot.lock().await;
        let proves = |offer: &mut Offer| {
            let context = Context::new(&offer.material, 0..0);
            context.is_ok_and(|mut context| context.verify_request(request).is_ok())
        };
        // Invariant 2: taken whatever follows, so the same keys are never stored twice.
        let Some(offer) = slot.take_if(proves) else { return Ok(()) };
        let outcome = Box::pin(self.establish(&offer, peer)).await;
        lock(&self.offers).pop(&request.kid());
        match outcome {
            Ok(()) => Ok(()),
            Err(TokenRefusal::Store(error)) => Err(unavailable(error)),
            Err(refusal) => {
                self.refuse(&refusal, Some(offer.token.subject()), peer).await;
                Err(Error::UnknownContext.to_response())
            }
        }
    }

    async fn offer(
        &self,
        payload: &[u8],
        subject: &mut Option<String>,
    ) -> Result<Message, TokenRefusal> {
        let request = TokenRequest::decode(payload).map_err(unusable)?;
        let token = self.manager.open_token(&request.access_token).await?;
        *subject = Some(token.subject().into());
        let Confirmation::Material(input) = &token.claims.confirmation else {
            return Err(unusable("a token that updates rights must be posted over its channel"));
        };
        let (Some(nonce1), Some(peer_id)) = (&request.nonce1, request.client_recipient_id) else {
            return Err(unusable("nonce1 or ace_client_recipientid is missing"));
        };
        if nonce1.len() > MAX_NONCE_LEN {
            return Err(unusable(format!("nonce1 is longer than {MAX_NONCE_LEN} bytes")));
        }
        let info = self.manager.preview_token(&token).await?;
        let (id, challenge) = (self.channels.ids.next(peer_id).await?, nonce());
        let response = TokenResponse {
            nonce2: Some(nonce()),
            server_recipient_id: Some(id),
            challenge: Some(challenge.clone()),
            info,
        };
        let material = input.server_material(&request, &response).map_err(unusable)?;
        Context::new(&material, 0..0).map_err(unusable)?;
        let slot = Arc::new(Some(Offer { token, material, challenge }).into());
        lock(&self.offers).put(id, (Instant::now(), slot));
        Ok(authz_info::created(&response, &request))
    }

    /// Invariant 1: rights, challenge and channel are durable together, before any reply.
    async fn establish(&self, offer: &Offer, peer: SocketAddr) -> Result<(), TokenRefusal> {
        let mut accepted = self.manager.accept_token(&offer.token, peer, None).await?;
        let (tx, device) = (&mut accepted.tx, &accepted.device);
        tx.set_challenge(device.id, &offer.challenge).await?;
        let basis = Basis {
            owner: Owner { device: device.id, name: device.name.clone(), proven_key: None },
            peer,
            material: offer.material.clone(),
            origin: Origin::Token,
            kudos: Support::None,
            expires_at: accepted.expires_at,
        };
        // The device is locked, so it cannot have been deleted.
        let opening = self.channels.store_new(tx, vec![basis]).await?;
        self.manager.commit_token(accepted).await?;
        self.channels.take_up(opening);
        Ok(())
    }

    async fn refuse(&self, why: &TokenRefusal, subject: Option<&str>, peer: SocketAddr) -> Message {
        authz_info::refuse(&self.manager, why, &Actor::stranger(peer), subject, None).await
    }

    /// Drops the old ones first.
    fn count_offers(&self) -> usize {
        let mut offers = lock(&self.offers);
        while offers.peek_lru().is_some_and(|(_, (made, _))| made.elapsed() >= LIFETIME) {
            offers.pop_lru();
        }
        offers.len()
    }
}

fn nonce() -> Vec<u8> {
    rand::random::<[u8; NONCE_LEN]>().into()
}

fn unusable(reason: impl ToString) -> TokenRefusal {
    TokenRefusal::Unusable(reason.to_string())
}
