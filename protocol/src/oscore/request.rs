//! A request on its way into a server: parsed, then authentic, then fresh.

use super::{Error, Id, KudosField, Malformed, OscoreOption, PartialIv};
use crate::coap::{Code, Message, OptionNumber};

/// A request whose OSCORE option is well-formed. Nothing in it is authentic yet.
#[derive(Clone, Copy, Debug)]
pub struct ProtectedRequest<'a> {
    pub(super) outer: &'a Message,
    pub(super) binding: Binding,
    kid_context: Option<&'a [u8]>,
    pub(crate) kudos: Option<KudosField>,
}

impl<'a> ProtectedRequest<'a> {
    /// `outer` is complete: its outer blocks, if it came in blocks, are put together.
    pub fn parse(outer: &'a Message) -> Result<Self, Error> {
        let option = OscoreOption::of(outer)?;
        if option.group {
            return Err(Malformed::GroupFlag.into());
        }
        let (kid, partial_iv) = option.kid.zip(option.partial_iv).ok_or(Malformed::Incomplete)?;
        let binding = Binding { kid: Id::new(kid).ok_or(Error::UnknownContext)?, partial_iv };
        Ok(Self { outer, binding, kid_context: option.kid_context, kudos: option.kudos })
    }

    /// The Recipient ID of the context to verify with.
    pub fn kid(&self) -> Id {
        self.binding.kid
    }

    /// The ID Context of that context, if the client named it. If not, any may be meant.
    pub fn kid_context(&self) -> Option<&'a [u8]> {
        self.kid_context
    }
}

/// What ties responses and notifications to their request (RFC 8613, section 7.1). It holds no
/// secret, and can be stored with an observation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Binding {
    pub kid: Id,
    pub partial_iv: PartialIv,
}

/// An authentic request.
#[derive(Debug)]
#[must_use]
pub enum Received {
    Fresh(VerifiedRequest),
    /// The context has no replay window, so this may be a replay (Appendix B.1.2).
    FreshnessUnknown(UnprovenRequest),
}

/// A request that is authentic and was not seen before.
#[derive(Debug)]
#[non_exhaustive]
pub struct VerifiedRequest {
    pub message: Message,
    pub binding: Binding,
    /// Lets one response go without a Partial IV.
    pub nonce: RequestNonce,
}

/// The right to protect one response with the nonce of its request.
///
/// Invariant 2: only a fresh request yields one, and it can be neither copied nor stored.
#[derive(Debug)]
pub struct RequestNonce {
    pub(super) binding: Binding,
    pub(super) context: ContextTag,
}

/// A request that is authentic but may be a replay. It must not be acted on.
#[derive(Debug)]
pub struct UnprovenRequest(pub(crate) VerifiedRequest);

impl UnprovenRequest {
    /// The inner Echo option, which may prove the request fresh.
    pub fn echo(&self) -> Option<&[u8]> {
        self.0.message.options.get(OptionNumber::ECHO)
    }

    /// For protecting the challenge.
    pub fn binding(&self) -> Binding {
        self.0.binding
    }

    /// The 4.01 that asks the client to repeat the request with `echo`.
    pub fn challenge(echo: &[u8]) -> Message {
        let mut challenge = Message::new(Code::UNAUTHORIZED);
        challenge.options.set(OptionNumber::ECHO, echo);
        challenge
    }
}

/// Tells which context verified a request.
pub(super) type ContextTag = u64;
