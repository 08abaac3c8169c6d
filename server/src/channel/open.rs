//! Finding a request's channel, and making sure that the request is authentic and new.

use keyfold_protocol::coap::{Message, OptionNumber};
use keyfold_protocol::oscore::{
    Binding, Error, ProtectedRequest, Received, UnprovenRequest, VerifiedRequest,
};

use super::held::Channel;
use super::{Channels, Held, LEASE};
use crate::store::{self, Standing};
use crate::sync::lock;

/// How many channels may share a Recipient ID and an ID Context. Each costs a trial decryption.
pub(crate) const MAX_CANDIDATES: usize = 64;

pub(crate) enum Opened {
    Request(Held, VerifiedRequest),
    /// The request may be a replay: answer it with this demand for Echo.
    Challenge(Held, Binding, Message),
    Refused(Error),
    /// The copy in memory was out of date, and has been dropped.
    Outdated,
}

impl Channels {
    /// Invariant 9: nothing is written until a request has proved authentic.
    pub(crate) async fn open(&self, request: &ProtectedRequest<'_>) -> store::Result<Opened> {
        let known = lock(&self.table).with_recipient(request.kid(), MAX_CANDIDATES);
        let mut refusal = Error::UnknownContext;
        if let Some(opened) = self.try_each(&known, request, &mut refusal).await? {
            return Ok(opened);
        }
        let (kid, limit) = (request.kid(), MAX_CANDIDATES as i64);
        let mut db = self.store.db().await?;
        let stored = db.channels_by_recipient(kid.as_bytes(), request.kid_context(), limit).await?;
        drop(db);
        let mut loaded = Vec::new();
        for stored in stored.into_iter().filter(|s| known.iter().all(|channel| channel.id != s.id))
        {
            let channel = Channel::load(stored)?;
            loaded.push(lock(&self.table).insert(channel));
        }
        Ok(self.try_each(&loaded, request, &mut refusal).await?.unwrap_or(Opened::Refused(refusal)))
    }

    /// Where the channel's device stands towards `group`. `None` if the channel is gone, or if
    /// another server has started a term since, and may have seen this request.
    pub(crate) async fn standing(
        &self,
        held: &Held,
        group: Option<&str>,
    ) -> store::Result<Option<Standing>> {
        let standing = self.store.db().await?.standing(held.id(), group).await?;
        Ok(standing.filter(|standing| standing.term == held.state.term))
    }

    /// Drops a copy that is out of date.
    pub(crate) fn discard(&self, held: Held) {
        lock(&self.table).remove_copy(&held);
    }

    async fn try_each(
        &self,
        candidates: &[Channel],
        request: &ProtectedRequest<'_>,
        refusal: &mut Error,
    ) -> store::Result<Option<Opened>> {
        for channel in candidates {
            let mut held = channel.hold().await;
            return Ok(Some(match held.state.context.verify_request(request) {
                Ok(Received::Fresh(request)) => Opened::Request(held, request),
                Ok(Received::FreshnessUnknown(request)) => self.recover(held, request).await?,
                Err(Error::UnknownContext) => continue,
                Err(Error::Decryption) => {
                    *refusal = Error::Decryption;
                    continue;
                }
                Err(error) => Opened::Refused(error),
            }));
        }
        Ok(None)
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
            held.state.context.lease(lease);
            (held.state.term, held.state.claimed) = (term, true);
        }
        let recovery = format!("{:?} {:?}", held.id(), held.state.term).into_bytes();
        let mut proof = Message::default();
        proof.options.set(OptionNumber::ECHO, request.echo().unwrap_or_default());
        if !self.echo.verify(self.now(), &recovery, &proof) {
            let challenge = self.echo.challenge(self.now(), &recovery);
            return Ok(Opened::Challenge(held, request.binding(), challenge));
        }
        Ok(match held.state.context.accept_as_fresh(request) {
            Ok(request) => Opened::Request(held, request),
            Err(error) => Opened::Refused(error),
        })
    }
}
