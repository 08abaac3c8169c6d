//! OSCORE (RFC 8613).
//!
//! A [`Context`] is derived from [`Material`], which is what gets stored, and from a lease of
//! sender sequence numbers. When the lease runs out, protection fails with
//! [`Error::LeaseExhausted`] until [`Context::lease`] grants more.
//!
//! A client calls [`Context::protect_request`], keeps the [`Exchange`] beside the token, and passes
//! it to [`Context::verify_response`] with each response or notification.
//!
//! A server, after deduplication and after putting outer blocks together:
//!
//! 1. calls [`ProtectedRequest::parse`], and finds the context by kid and kid context;
//! 2. calls [`Context::verify_request`], and answers any error with [`Error::to_response`];
//! 3. on [`Received::FreshnessUnknown`], checks [`UnprovenRequest::echo`], and then either calls
//!    [`Context::accept_as_fresh`] or answers with a protected [`UnprovenRequest::challenge`];
//! 4. calls [`Context::protect_response`] with the request's [`Binding`], for the response and for
//!    every notification.
//!
//! [`crate::kudos::Channel`] wraps all this, and adds key updates and usage limits.
//!
//! The parts that Group OSCORE has in common with OSCORE are exported too: [`OscoreOption`],
//! [`PartialIv`], [`Nonce`], [`Derivation`], [`ReplayWindow`], [`Sequence`], [`split`] and [`merge`].

mod context;
mod derive;
mod error;
mod exchange;
mod fields;
mod id;
mod keys;
mod material;
mod nonce;
mod option;
mod partial_iv;
mod replay;
mod request;
mod sequence;

pub use context::Context;
pub use derive::Derivation;
pub use error::{Error, Malformed};
pub use exchange::{Exchange, VerifiedResponse};
pub use fields::{merge, split};
pub use id::Id;
pub use material::Material;
pub use nonce::Nonce;
pub use option::{KudosField, OscoreOption};
pub use partial_iv::PartialIv;
pub use replay::ReplayWindow;
pub use request::{
    Binding, ProtectedRequest, Received, RequestNonce, UnprovenRequest, VerifiedRequest,
};
pub use sequence::Sequence;
