//! Protecting and verifying messages (RFC 8613, section 8).

use core::ops::Range;

use super::keys::Keys;
use super::request::ContextTag;
use super::{
    Binding, Error, Exchange, Id, KudosField, Malformed, Material, OscoreOption, PartialIv,
    ProtectedRequest, Received, ReplayWindow, RequestNonce, Sequence, UnprovenRequest,
    VerifiedRequest, VerifiedResponse, merge, split,
};
use crate::coap::{Message, OptionNumber};

/// A security context shared with one peer. It serves as client and as server.
///
/// It cannot be cloned, because a copy would repeat its nonces (invariant 2).
#[derive(Debug)]
pub struct Context {
    keys: Keys,
    sequence: Sequence,
    window: Option<ReplayWindow>,
}

impl Context {
    /// A context from material that was agreed just now and has never verified a request.
    /// It sends with the sequence numbers in `lease`.
    pub fn new(material: &Material, lease: Range<u64>) -> Result<Self, Error> {
        Ok(Self { window: Some(ReplayWindow::default()), ..Self::restore(material, lease)? })
    }

    /// A context from material that may have been used before. `lease` lies beyond every number
    /// used so far, and there is no replay window until [`Self::accept_as_fresh`].
    pub fn restore(material: &Material, lease: Range<u64>) -> Result<Self, Error> {
        Ok(Self { keys: Keys::derive(material)?, sequence: Sequence::new(lease), window: None })
    }

    pub fn sender_id(&self) -> Id {
        self.keys.sender_id
    }

    pub fn recipient_id(&self) -> Id {
        self.keys.recipient_id
    }

    pub fn id_context(&self) -> Option<&[u8]> {
        self.keys.id_context.as_deref()
    }

    /// Grants more sequence numbers. The end of `block` must be durable first (invariant 2).
    pub fn lease(&mut self, block: Range<u64>) {
        self.sequence.lease(block);
    }

    /// The leased sequence numbers that are still unused.
    pub fn remaining(&self) -> Range<u64> {
        self.sequence.remaining()
    }

    /// Protects a request. The ID Context, if there is one, goes along as the kid context.
    pub fn protect_request(&mut self, request: &Message) -> Result<(Message, Exchange), Error> {
        self.seal_request(request, None)
    }

    /// Verifies a response to `exchange`. On an error the exchange is as it was, and goes on.
    pub fn verify_response(
        &self,
        exchange: &mut Exchange,
        outer: &Message,
    ) -> Result<VerifiedResponse, Error> {
        let option = OscoreOption::of(outer)?;
        if option.kudos.is_some() {
            return Err(Malformed::Kudos.into());
        }
        let message = self.open_response(exchange.binding(), &option, outer)?;
        exchange.admit(0, option.partial_iv, message)
    }

    /// Verifies a request. Only an authentic one moves the replay window.
    pub fn verify_request(&mut self, request: &ProtectedRequest<'_>) -> Result<Received, Error> {
        if request.kudos.is_some() {
            return Err(Malformed::Kudos.into());
        }
        self.open_request(request)
    }

    /// Starts the replay window at a request that the caller has proved fresh (Appendix B.1.2).
    ///
    /// The proof is an Echo value that was issued after this context was restored. One that an
    /// earlier life of the context issued proves nothing, however recent it is.
    pub fn accept_as_fresh(&mut self, request: UnprovenRequest) -> Result<VerifiedRequest, Error> {
        let UnprovenRequest(request) = request;
        let partial_iv = request.binding.partial_iv;
        if !self.verified(&request.nonce) {
            return Err(Error::UnknownContext);
        }
        match &mut self.window {
            None => self.window = Some(ReplayWindow::after(partial_iv)),
            Some(window) if window.is_fresh(partial_iv) => window.record(partial_iv),
            Some(_) => return Err(Error::Replay),
        }
        Ok(request)
    }

    /// Protects a response or a notification with a Partial IV of its own, which is always safe.
    pub fn protect_response(
        &mut self,
        request: Binding,
        response: &Message,
    ) -> Result<Message, Error> {
        self.seal_response(request, response, None)
    }

    /// Protects the first response to a request with that request's nonce, which saves a few bytes
    /// and a sequence number. If another context verified the request, the response gets its own
    /// Partial IV after all (draft-ietf-core-oscore-key-update, section 3).
    pub fn protect_response_reusing(
        &mut self,
        nonce: RequestNonce,
        response: &Message,
    ) -> Result<Message, Error> {
        if !self.verified(&nonce) {
            return self.protect_response(nonce.binding, response);
        }
        if !response.code.is_response() {
            return Err(Error::WrongCode);
        }
        self.seal(nonce.binding, &OscoreOption::default(), response)
    }

    pub(crate) fn forget_window(&mut self) {
        self.window = None;
    }

    pub(crate) fn seal_request(
        &mut self,
        request: &Message,
        kudos: Option<KudosField>,
    ) -> Result<(Message, Exchange), Error> {
        if !request.code.is_request() {
            return Err(Error::WrongCode);
        }
        let binding = Binding { kid: self.sender_id(), partial_iv: self.sequence.take()? };
        let option = OscoreOption {
            partial_iv: Some(binding.partial_iv),
            kid_context: self.id_context(),
            kid: Some(binding.kid.as_bytes()),
            group: false,
            kudos,
        };
        Ok((self.seal(binding, &option, request)?, Exchange::new(binding, request)))
    }

    pub(crate) fn seal_response(
        &mut self,
        request: Binding,
        response: &Message,
        kudos: Option<KudosField>,
    ) -> Result<Message, Error> {
        if !response.code.is_response() {
            return Err(Error::WrongCode);
        }
        let partial_iv = Some(self.sequence.take()?);
        self.seal(request, &OscoreOption { partial_iv, kudos, ..OscoreOption::default() }, response)
    }

    pub(crate) fn open_request(
        &mut self,
        request: &ProtectedRequest<'_>,
    ) -> Result<Received, Error> {
        let binding @ Binding { kid, partial_iv } = request.binding;
        let other_context = request.kid_context().is_some_and(|c| Some(c) != self.id_context());
        if kid != self.recipient_id() || other_context {
            return Err(Error::UnknownContext);
        }
        // Decryption comes before the window, so that a request for another context with the same
        // Recipient ID is never mistaken for a replay.
        let message = self.open(binding, Some(partial_iv), request.outer)?;
        if !message.code.is_request() {
            return Err(Error::Plaintext);
        }
        let nonce = RequestNonce { binding, context: self.tag() };
        let request = UnprovenRequest(VerifiedRequest { message, binding, nonce });
        match self.window {
            Some(_) => self.accept_as_fresh(request).map(Received::Fresh),
            None => Ok(Received::FreshnessUnknown(request)),
        }
    }

    pub(crate) fn open_response(
        &self,
        request: Binding,
        option: &OscoreOption<'_>,
        outer: &Message,
    ) -> Result<Message, Error> {
        if option.group {
            return Err(Malformed::GroupFlag.into());
        }
        let message = self.open(request, option.partial_iv, outer)?;
        if message.code.is_response() { Ok(message) } else { Err(Error::Plaintext) }
    }

    fn seal(
        &self,
        request: Binding,
        option: &OscoreOption<'_>,
        message: &Message,
    ) -> Result<Message, Error> {
        let (mut outer, plaintext) = split(message)?;
        outer.options.add(OptionNumber::OSCORE, option.encode()?);
        outer.payload = self.keys.seal(request, option.partial_iv, plaintext)?;
        Ok(outer)
    }

    fn open(
        &self,
        request: Binding,
        own: Option<PartialIv>,
        outer: &Message,
    ) -> Result<Message, Error> {
        merge(outer, self.keys.open(request, own, &outer.payload)?.expose())
    }

    pub(crate) fn verified(&self, nonce: &RequestNonce) -> bool {
        nonce.context == self.tag() && nonce.binding.kid == self.recipient_id()
    }

    fn tag(&self) -> ContextTag {
        self.keys.common_iv().iter().fold(0, |tag, byte| tag << 8 | u64::from(*byte))
    }
}
