//! Finding a request's channel, and making sure that the request is authentic and new.

use std::net::SocketAddr;

use keyfold_protocol::coap::{Message, OptionNumber};
use keyfold_protocol::kudos::{self, Incoming, Reply, Support};
use keyfold_protocol::oscore::{
    Binding, Error, ProtectedRequest, UnprovenRequest, VerifiedRequest,
};

use super::held::Channel;
use super::{Channels, Held, LEASE, unix_time};
use crate::store::{self, Standing, StoredChannel};
use crate::sync::lock;

/// How many channels may share a Recipient ID and an ID Context. Each costs a trial decryption.
pub(crate) const MAX_CANDIDATES: usize = 64;

pub(crate) enum Opened {
    Request(Held, VerifiedRequest),
    /// The request may be a replay: answer it with this demand for Echo.
    Challenge(Held, Binding, Message),
    /// The request only moves an update along, and the channel answers it.
    Reply(Held, Reply),
    Refused(Error),
    /// The copy in memory was out of date, and has been dropped.
    Outdated,
}

impl Channels {
    /// Invariant 9: nothing is written until a request has proved authentic, but for the end of a
    /// channel that has had all the failed decryptions that it may.
    pub(crate) async fn open(
        &self,
        request: &ProtectedRequest<'_>,
        peer: SocketAddr,
    ) -> store::Result<Opened> {
        let known = lock(&self.table).with_recipient(request.kid(), MAX_CANDIDATES);
        let mut refusal = Error::UnknownContext;
        if let Some(opened) = self.try_each(&known, request, peer, &mut refusal).await? {
            return Ok(opened);
        }
        let (kid, limit) = (request.kid(), MAX_CANDIDATES as i64);
        let mut db = self.store.db().await?;
        let stored = db.channels_by_recipient(kid.as_bytes(), request.kid_context(), limit).await?;
        drop(db);
        let mut loaded = Vec::new();
        for stored in stored {
            let was_tried = known.iter().any(|channel| channel.id == stored.id);
            if !self.has_current_copy(&stored).await || !was_tried {
                let channel = self.load(stored)?;
                loaded.push(lock(&self.table).insert(channel));
            }
        }
        let opened = self.try_each(&loaded, request, peer, &mut refusal).await?;
        Ok(opened.unwrap_or(Opened::Refused(refusal)))
    }

    /// Where the channel's device stands towards `group`. `None` if the channel is gone, or if
    /// another server has started a term since, and may have seen this request.
    pub(crate) async fn standing(
        &self,
        held: &Held,
        group: Option<&str>,
    ) -> store::Result<Option<Standing>> {
        let standing = self.store.standing(held.id(), group).await?;
        Ok(standing.filter(|standing| standing.term == held.state.term))
    }

    /// Drops a copy that is out of date.
    pub(crate) fn discard(&self, held: Held) {
        lock(&self.table).remove_copy(&held);
    }

    /// Drops a copy from an earlier term: another server may have changed the keys or the IDs since.
    async fn has_current_copy(&self, stored: &StoredChannel) -> bool {
        let Some(copy) = lock(&self.table).get(stored.id) else { return false };
        let held = copy.hold().await;
        let is_current = held.state.term >= stored.term;
        if !is_current {
            self.discard(held);
        }
        is_current
    }

    async fn try_each(
        &self,
        candidates: &[Channel],
        request: &ProtectedRequest<'_>,
        peer: SocketAddr,
        refusal: &mut Error,
    ) -> store::Result<Option<Opened>> {
        let is_divergent = kudos::is_divergent(request);
        for channel in candidates {
            let mut held = channel.hold().await;
            let state = &mut *held.state;
            // Failures wear keys out, so strangers get few tries. A device that is turned away for
            // their sake still has a handshake or KUDOS.
            let is_rationed =
                state.peer != Some(peer) && state.keys.policy().limits.is_some() && !is_divergent;
            if is_rationed && !state.failures.is_left(self.now()) {
                continue;
            }
            state.keys.set_time(unix_time());
            let verified = state.keys.verify_request(request, &mut rand::rng());
            match verified {
                Ok(incoming) => {
                    state.peer = Some(peer);
                    return self.admit(held, incoming, is_divergent).await.map(Some);
                }
                Err(Error::UnknownContext) => {}
                Err(Error::Decryption) => {
                    *refusal = Error::Decryption;
                    if is_rationed {
                        state.failures.spend(self.now());
                    }
                    if state.keys.state().peer() == Support::None {
                        self.maintain(&mut held).await?;
                    }
                }
                // Nothing was decrypted, so the request may be for another channel with this ID.
                Err(error @ (Error::Expired | Error::Downgrade | Error::Malformed(_))) => {
                    *refusal = error;
                }
                Err(error) => return Ok(Some(Opened::Refused(error))),
            }
        }
        Ok(None)
    }

    /// Invariant 1: what an authentic request did to the keys is durable before it is answered.
    async fn admit(
        &self,
        mut held: Held,
        incoming: Incoming,
        is_divergent: bool,
    ) -> store::Result<Opened> {
        if is_divergent && held.state.keys.unsaved().is_some() {
            if !held.state.starts.is_left(self.now()) {
                return Ok(Opened::Refused(Error::Unsaved));
            }
            held.state.starts.spend(self.now());
        }
        if !self.settle(&mut held).await? {
            self.discard(held);
            return Ok(Opened::Outdated);
        }
        Ok(match incoming {
            Incoming::Fresh(request) => Opened::Request(held, request),
            Incoming::FreshnessUnknown(request) => self.recover(held, request).await?,
            Incoming::Reply(reply) if self.standing(&held, None).await?.is_some() => {
                Opened::Reply(held, reply)
            }
            Incoming::Reply(_) => {
                self.discard(held);
                Opened::Outdated
            }
        })
    }

    /// The term starts before the challenge is sent, and the Echo value is bound to it. So no other
    /// server can have acted on the request that answers it, or on any later one.
    async fn recover(&self, mut held: Held, request: UnprovenRequest) -> store::Result<Opened> {
        if !held.state.claimed {
            let mut db = self.store.db().await?;
            let Some((term, lease)) = db.claim_channel(held.id(), held.state.term, LEASE).await?
            else {
                self.discard(held);
                return Ok(Opened::Outdated);
            };
            held.start_term(term, lease);
        }
        let recovery = format!("{:?} {:?}", held.id(), held.state.term).into_bytes();
        let mut proof = Message::default();
        proof.options.set(OptionNumber::ECHO, request.echo().unwrap_or_default());
        if !self.echo.verify(self.now(), &recovery, &proof) {
            let challenge = self.echo.challenge(self.now(), &recovery);
            return Ok(Opened::Challenge(held, request.binding(), challenge));
        }
        Ok(match held.state.keys.accept_as_fresh(request) {
            Ok(request) => Opened::Request(held, request),
            Err(error) => Opened::Refused(error),
        })
    }
}
