//! Choosing the keys for a message that leaves.

use super::id_update::Ids;
use super::key_update::{Nonces, update};
use super::limits::{Wear, count, longest_ciphertext};
use super::{Channel, Reply};
use crate::coap::Message;
use crate::oscore::{Binding, Context, Error, Exchange, KudosField};

/// The secret under which a message goes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Keys {
    Working,
    Temporary(KudosField),
    New(Nonces),
}

impl Channel {
    /// Protects a request.
    pub fn protect_request(&mut self, request: &Message) -> Result<(Message, Exchange), Error> {
        let keys = self.keys();
        let ids = match keys {
            Keys::Temporary(offer) if offer.is_stateless() => self.state.bootstrap_ids(),
            _ => self.state.id_update.as_ref().filter(|u| u.in_use).and_then(|u| u.ids()),
        };
        let ids = ids.unwrap_or(self.state.ids());
        let (outer, exchange) = self.seal(keys, ids, request, Context::seal_request)?;
        self.unanswered = self.unanswered.saturating_add(1);
        Ok((self.within_length(outer)?, exchange))
    }

    /// Protects a response or a notification. It always has a Partial IV of its own, as it must
    /// when other keys verified the request.
    pub fn protect_response(
        &mut self,
        request: Binding,
        response: &Message,
    ) -> Result<Message, Error> {
        self.seal_response(self.keys(), self.state.ids(), request, response)
    }

    /// Protects the channel's own response to a request.
    pub fn protect_reply(&mut self, reply: &Reply) -> Result<Message, Error> {
        let open = |nonces| self.state.candidates.iter().any(|c| c.nonces == nonces);
        match reply.converges.filter(|(nonces, _)| open(*nonces)) {
            Some((nonces, ids)) => {
                self.seal_response(Keys::New(nonces), ids, reply.binding, &reply.response)
            }
            None => self.protect_response(reply.binding, &reply.response),
        }
    }

    fn keys(&self) -> Keys {
        match (self.state.leading(), self.state.offer) {
            (Some(nonces), _) => Keys::New(nonces),
            (None, Some(offer)) => Keys::Temporary(offer),
            (None, None) => Keys::Working,
        }
    }

    fn seal_response(
        &mut self,
        keys: Keys,
        ids: Ids,
        request: Binding,
        response: &Message,
    ) -> Result<Message, Error> {
        let outer = self.seal(keys, ids, response, |context, response, kudos| {
            context.seal_response(request, response, kudos)
        })?;
        self.within_length(outer)
    }

    /// Invariant 2: all keys draw on the one leased sequence, so a context that is derived again,
    /// after a crash or for the next message, still never repeats a Partial IV.
    fn seal<T>(
        &mut self,
        keys: Keys,
        ids: Ids,
        message: &Message,
        seal: impl FnOnce(&mut Context, &Message, Option<KudosField>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        if self.must_save() {
            return Err(Error::Unsaved);
        }
        let expired = match keys {
            Keys::Working => self.wear() == Wear::Expired,
            _ => self.is_kudos_exhausted(),
        };
        if expired {
            return Err(Error::Expired);
        }
        let (material, kudos) = match keys {
            Keys::Working if ids == self.state.ids() => (None, None),
            Keys::Working => (Some(self.state.material.clone()), None),
            Keys::Temporary(offer) => {
                let parent = self.state.parent(offer.is_stateless())?;
                (Some(update(parent, offer.as_bytes(), &[])?), Some(offer))
            }
            Keys::New(nonces) => {
                (Some(self.state.material_after(Some(nonces))?), Some(nonces.own.convergent()))
            }
        };
        let mut derived = material.map(|material| self.derive(material, ids)).transpose()?;
        let number = self.sequence.take()?.value();
        let number = number.checked_sub(ids.origin).ok_or(Error::LeaseExhausted)?;

        let usage = &mut self.state.usage;
        if count(if kudos.is_some() { &mut usage.kudos_messages } else { &mut usage.messages }) {
            self.revisions.suggest();
        }
        self.has_drawn_id = false;
        let next_ids = self.state.next_ids();
        let extended =
            (Some(ids) != next_ids).then(|| self.state.with_id_options(message)).flatten();
        let context = derived.as_mut().unwrap_or(&mut self.context);
        context.lease(number..number + 1);
        seal(context, extended.as_ref().unwrap_or(message), kudos)
    }

    fn within_length(&self, outer: Message) -> Result<Message, Error> {
        let too_long = outer.payload.len() > longest_ciphertext(self.state.material.aead);
        if too_long && self.policy.limits.is_some() { Err(Error::TooLong) } else { Ok(outer) }
    }
}
