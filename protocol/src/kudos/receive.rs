//! What an authentic message does to the channel ("KUDOS State Machine").

use rand_core::CryptoRng;

use super::id_update::{IdOptions, Ids, Place};
use super::key_update::Nonces;
use super::search::Source;
use super::{Channel, PATH};
use crate::coap::{Code, Message, OptionNumber};
use crate::oscore::{
    Binding, Error, Exchange, KudosField, OscoreOption, PartialIv, ProtectedRequest, Received,
    UnprovenRequest, VerifiedRequest, VerifiedResponse,
};

/// An authentic request.
#[derive(Debug)]
#[must_use]
pub enum Incoming {
    Fresh(VerifiedRequest),
    /// It may be a replay: check its Echo for [`Channel::accept_as_fresh`], or challenge it.
    FreshnessUnknown(UnprovenRequest),
    /// The channel answers it alone: send what [`Channel::protect_reply`] returns.
    Reply(Reply),
}

/// The channel's own response, not yet protected.
#[derive(Debug)]
pub struct Reply {
    pub(super) binding: Binding,
    pub(super) response: Message,
    /// The keys that answer a divergent request.
    pub(super) converges: Option<(Nonces, Ids)>,
}

impl Channel {
    /// Verifies a request. One that is refused leaves the keys and any update as they were.
    pub fn verify_request(
        &mut self,
        request: &ProtectedRequest<'_>,
        rng: &mut impl CryptoRng,
    ) -> Result<Incoming, Error> {
        let kudos = request.kudos;
        let (mut request, source) = self.search(kudos, |context| context.open_request(request))?;
        let fresh = matches!(request, Received::Fresh(_));
        let (Received::Fresh(inner) | Received::FreshnessUnknown(UnprovenRequest(inner))) =
            &mut request;
        let binding = inner.binding;
        let place = self.place(&source, binding.partial_iv);
        let options = IdOptions::take(&mut inner.message);
        let late = matches!(source, Source::Retained);

        let converges = self.advance(source, kudos, Some(binding.partial_iv), rng)?;
        let refused = match converges {
            Some((nonces, _)) if nonces.is_stateless() => {
                self.advance_ids(&options, None, rng).is_err()
            }
            Some(_) => self.advance_ids(&options, Some(place), rng).is_err(),
            None => fresh && !late && self.advance_ids(&options, Some(place), rng).is_err(),
        };
        let is_ours = inner.message.options.all(OptionNumber::URI_PATH).eq(PATH.map(str::as_bytes));
        // An ID update moves only with fresh requests, so one that may be a replay needs Echo first.
        let settles = fresh || converges.is_some() || options.is_empty();
        let response = if refused {
            Message::diagnostic(Code::SERVICE_UNAVAILABLE, "Recipient ID not accepted")
        } else if settles && is_ours {
            Message::new(Code::CHANGED)
        } else if converges.is_some() {
            // The repeated request comes under keys that hold our new nonce. That proves it fresh,
            // so the value need not be remembered.
            UnprovenRequest::challenge(&rng.next_u64().to_be_bytes())
        } else {
            return Ok(match request {
                Received::Fresh(request) => Incoming::Fresh(request),
                Received::FreshnessUnknown(request) => Incoming::FreshnessUnknown(request),
            });
        };
        Ok(Incoming::Reply(Reply { binding, response, converges }))
    }

    /// Starts the replay window at a request whose Echo was issued after this channel was restored.
    pub fn accept_as_fresh(&mut self, request: UnprovenRequest) -> Result<VerifiedRequest, Error> {
        let retained = self.retained.as_mut().map(|retained| &mut retained.context);
        let retained = retained.filter(|context| context.verified(&request.0.nonce));
        retained.unwrap_or(&mut self.context).accept_as_fresh(request)
    }

    /// Verifies a response or a notification, whichever keys protected its request.
    pub fn verify_response(
        &mut self,
        exchange: &mut Exchange,
        outer: &Message,
        rng: &mut impl CryptoRng,
    ) -> Result<VerifiedResponse, Error> {
        let (option, binding) = (OscoreOption::of(outer)?, exchange.binding());
        let (mut message, source) =
            self.search(option.kudos, |context| context.open_response(binding, &option, outer))?;
        let options = IdOptions::take(&mut message);
        let place = option.partial_iv.map(|partial_iv| self.place(&source, partial_iv));
        let response = exchange.admit(self.generation(&source), option.partial_iv, message)?;
        let late = matches!(source, Source::Retained);

        self.advance(source, option.kudos, None, rng)?;
        if !late {
            // A client has no way to say that it refuses: the server's offer just runs out.
            let _ = self.advance_ids(&options, place, rng);
        }
        self.unanswered = 0;
        Ok(response)
    }

    /// Moves a key update on. For a divergent message, it returns the keys that answer it.
    fn advance(
        &mut self,
        source: Source,
        kudos: Option<KudosField>,
        request: Option<PartialIv>,
        rng: &mut impl CryptoRng,
    ) -> Result<Option<(Nonces, Ids)>, Error> {
        match source {
            Source::Retained => return Ok(None),
            Source::Working => {}
            Source::Next { nonces, ids, context } => self.confirm(nonces, ids, context)?,
            Source::Temporary { peer, parent, ids } => {
                // Our answer lets the peer drop its old IDs, so we must have left them too.
                if parent.is_some() || Some(ids) == self.state.next_ids() {
                    let context = self.derive(self.state.material_after(parent)?, ids)?;
                    self.confirm(parent, ids, context)?;
                }
                return Ok(Some((self.converge(peer, request, rng)?, ids)));
            }
        }
        self.peer_waits = kudos.is_some();
        Ok(None)
    }

    /// Enters PENDING, or stays there if the peer repeats its nonce.
    fn converge(
        &mut self,
        peer: KudosField,
        request: Option<PartialIv>,
        rng: &mut impl CryptoRng,
    ) -> Result<Nonces, Error> {
        let known = self.state.candidate(peer).map(|candidate| candidate.nonces);
        let nonces = known.unwrap_or_else(|| {
            let stateless =
                peer.is_stateless() || (self.prefers_stateless() && self.state.bootstrap.is_some());
            self.revisions.require();
            self.state.add_candidate(peer, stateless, self.preserves(), rng)
        });
        if let Some((partial_iv, candidate)) = request.zip(self.state.candidate(peer)) {
            if !candidate.window.is_fresh(partial_iv) {
                return Err(Error::Replay);
            }
            candidate.window.record(partial_iv);
        }
        // A request under the pre-shared secret may be years old, and must not unseat working keys.
        let may_lead = request.is_none() || !nonces.is_stateless();
        if may_lead && self.state.leading() != Some(nonces) {
            self.state.lead_with(Some(nonces));
            self.revisions.require();
        }
        Ok(nonces)
    }

    /// Moves an ID update on. It fails if the peer offers an ID that we refuse.
    fn advance_ids(
        &mut self,
        options: &IdOptions,
        place: Option<Place>,
        rng: &mut impl CryptoRng,
    ) -> Result<(), Error> {
        if !self.updates_ids() {
            return Ok(());
        }
        let offers = |channel: &Self| channel.state.id_update.as_ref().map(|u| (u.own, u.peer));
        let before = offers(self);
        let own = self.state.own_id();
        let origin = if self.policy.restart_count { self.remaining().start } else { 0 };
        let result = self.state.read_id_options(options, place, origin, rng);
        self.has_drawn_id |= self.state.own_id() != own;
        if offers(self) != before {
            self.revisions.require();
        }
        self.use_agreed_ids();
        result
    }

    fn place(&self, source: &Source, partial_iv: PartialIv) -> Place {
        (self.generation(source), partial_iv.value())
    }

    fn generation(&self, source: &Source) -> u64 {
        self.state.generation.saturating_add_signed(match source {
            Source::Retained => -2,
            Source::Working => 0,
            Source::Temporary { parent: None, .. } => 1,
            Source::Next { .. } => 2,
            Source::Temporary { parent: Some(_), .. } => 3,
        })
    }
}
