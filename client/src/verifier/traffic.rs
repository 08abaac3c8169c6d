//! What a verifier remembers of the messages before this one.

use std::net::SocketAddr;
use std::num::NonZeroUsize;

use keyfold_protocol::coap::Token;
use keyfold_protocol::group::{Epoch, Header, SenderId};
use lru::LruCache;

use super::{Claim, Datagram, Reason, Verdict};

const MAX_REQUESTS: NonZeroUsize = NonZeroUsize::new(16_384).expect("it is not zero");
const MAX_SEEN: NonZeroUsize = NonZeroUsize::new(131_072).expect("it is not zero");

pub(super) struct Traffic {
    /// By the client's address and token (RFC 7252, section 5.3.2).
    requests: LruCache<(SocketAddr, Token), Header>,
    /// Authentic messages, each with the source and the Message ID of its first copy.
    seen: LruCache<Identity, (SocketAddr, u16)>,
}

/// What no two messages may share. The signature would not do: ECDSA's can be altered.
#[derive(PartialEq, Eq, Hash)]
struct Identity {
    group: String,
    epoch: Epoch,
    sender: SenderId,
    /// Who made the nonce, and its number. A response may use its request's.
    nonce: (SenderId, u64),
}

impl Traffic {
    pub(super) fn new() -> Self {
        Self { requests: LruCache::new(MAX_REQUESTS), seen: LruCache::new(MAX_SEEN) }
    }

    pub(super) fn request_of(&mut self, claim: &Claim, datagram: &Datagram) -> Option<Header> {
        let key = (datagram.to, claim.packet.token);
        if claim.is_request() { None } else { self.requests.get(&key).cloned() }
    }

    /// Remembers a message, and changes the verdict on one that was seen before.
    pub(super) fn note(&mut self, claim: &Claim, datagram: &Datagram, verdict: &mut Verdict) {
        let key = (datagram.from, claim.packet.token);
        // A forgery must not take the place of the request whose token it borrows.
        let is_forged = verdict.reason == Some(Reason::BadSignature);
        if claim.is_request() && !(is_forged && self.requests.contains(&key)) {
            self.requests.put(key, claim.header.clone());
        }
        let Some(identity) = Identity::of(claim, verdict) else { return };
        let copy = (datagram.from, claim.packet.id);
        let Some(first) = self.seen.get(&identity) else {
            self.seen.put(identity, copy);
            return;
        };
        // What is wrong with its sender matters more than that it came twice.
        if matches!(verdict.reason, None | Some(Reason::OldEpoch)) {
            verdict.reason = Some(Reason::Duplicate);
            verdict.detail = match *first == copy {
                true => "the signature holds, but it repeats an earlier datagram".into(),
                false => format!("the signature holds, but it replays a message from {}", first.0),
            };
        }
    }
}

impl Identity {
    /// `None` unless the signature holds, so that a forgery makes no later message a duplicate.
    fn of(claim: &Claim, verdict: &Verdict) -> Option<Self> {
        verdict.signer.as_ref()?;
        let nonce = |header: &Header| Some((header.sender.clone()?, header.partial_iv?.value()));
        Some(Self {
            group: verdict.group.clone()?,
            epoch: verdict.epoch?,
            sender: claim.header.sender.clone()?,
            nonce: nonce(&claim.header).or_else(|| nonce(claim.request.as_ref()?))?,
        })
    }
}
