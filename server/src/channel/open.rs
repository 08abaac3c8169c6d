//! Finding a request's channel, and making sure that the request is authentic and new.

use std::net::SocketAddr;

use keyfold_protocol::coap::{Message, OptionNumber};
use keyfold_protocol::kudos::{self, Incoming, Policy, Reply, Support};
use keyfold_protocol::oscore::{
    Binding, Error, ProtectedRequest, UnprovenRequest, VerifiedRequest,
};

use super::held::Channel;
use super::{Channels, Held, LEASE, unix_time};
use crate::manager::Incident;
use crate::store::{self, Origin, Standing, StoredChannel};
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
    /// Refused, for a cause that the operator should hear of.
    Incident(Error, Incident),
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
        let only_pre_shared = match &stored[..] {
            [only] if only.origin == Origin::PreShared => Some(only.device_name.clone()),
            _ => None,
        };
        let mut loaded = Vec::new();
        for stored in stored {
            let was_tried = known.iter().any(|channel| channel.id == stored.id);
            if !self.has_current_copy(&stored).await || !was_tried {
                let channel = self.load(stored)?;
                loaded.push(lock(&self.table).insert(channel));
            }
        }
        if let Some(opened) = self.try_each(&loaded, request, peer, &mut refusal).await? {
            return Ok(opened);
        }
        let suspect = only_pre_shared.filter(|_| refusal == Error::Decryption);
        Ok(match self.revoked_sender(request).await?.or(suspect.map(Incident::Undecryptable)) {
            Some(incident) => Opened::Incident(refusal, incident),
            None => Opened::Refused(refusal),
        })
    }

    /// The revoked device whose pre-shared secret protects a request, if there is one.
    async fn revoked_sender(
        &self,
        request: &ProtectedRequest<'_>,
    ) -> store::Result<Option<Incident>> {
        let (kid, limit) = (request.kid(), MAX_CANDIDATES as i64);
        let revoked = self.store.db().await?.revoked_channels(kid.as_bytes(), limit).await?;
        Ok(revoked.into_iter().find_map(|revoked| {
            let policy = Policy { limits: None, ..Policy::default() };
            let mut keys = kudos::Channel::restore(revoked.state, 0..0, policy).ok()?;
            let is_authentic = keys.verify_request(request, &mut rand::rng()).is_ok();
            is_authentic.then_some(Incident::Revoked(revoked.device, revoked.device_name))
        }))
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
            if channel.is_crowded() {
                *refusal = Error::Unsaved;
                continue;
            }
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
                Err(Error::Replay) => return Ok(Some(held.refuse_replay())),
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
            Incoming::Fresh(request) => self.count(held, request).await?,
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
            let Some((term, lease)) =
                db.claim_channel(held.id(), held.state.term, 1..=LEASE).await?
            else {
                self.discard(held);
                return Ok(Opened::Outdated);
            };
            drop(db);
            held.start_term(term, lease.numbers().await);
        }
        let recovery = format!("{:?} {:?}", held.id(), held.state.term).into_bytes();
        let mut proof = Message::default();
        proof.options.set(OptionNumber::ECHO, request.echo().unwrap_or_default());
        if !self.echo.verify(self.now(), &recovery, &proof) {
            let challenge = self.echo.challenge(self.now(), &recovery);
            return Ok(Opened::Challenge(held, request.binding(), challenge));
        }
        if self.has_gone_back(&held, request.binding()).await? {
            return Ok(held.refuse_replay());
        }
        Ok(match held.state.keys.accept_as_fresh(request) {
            Ok(request) => self.count(held, request).await?,
            Err(error) => Opened::Refused(error),
        })
    }
}
