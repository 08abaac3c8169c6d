//! Long-lived OSCORE channels: key update (KUDOS, draft-ietf-core-oscore-key-update), ID update
//! (draft-ietf-core-oscore-id-update) and usage limits (draft-ietf-core-oscore-key-limits).
//!
//! A [`Channel`] takes the place of an [`oscore::Context`](crate::oscore::Context). Until either
//! side starts an update, it sends plain OSCORE. Its [`State`] takes the place of the stored
//! material. One lease of sequence numbers serves the channel for life, whatever keys it has.
//!
//! # Both sides
//!
//! Call [`Channel::set_time`] before verifying. Call [`Channel::maintain`] before protecting: it
//! starts a key update when one is due. Before acting on a message or protecting one, save:
//!
//! ```
//! # use keyfold_protocol::kudos::Channel;
//! # fn save(channel: &mut Channel, store: impl Fn(&[u8], bool)) {
//! if let Some(unsaved) = channel.unsaved() {
//!     store(unsaved.state.encode().expose(), unsaved.ends_observations);
//!     channel.saved(&unsaved);
//! }
//! # }
//! ```
//!
//! Forgetting is safe: nothing can be protected, with [`Error::Unsaved`], while a state that it
//! depends on is not durable (invariant 1). The stored value replaces the one before it, which is
//! how an old secret gets erased (invariant 7).
//!
//! # A server
//!
//! 1. After EDHOC it stores [`State::new`], with what [`Support::announced`] finds in EAD_3, and
//!    calls [`Channel::new`]. It puts [`Support::announce`] in EAD_2 if [`Support::is_asked`]. For a
//!    pre-shared secret it stores [`State::pre_shared`]. It loads either with [`Channel::restore`].
//! 2. It finds a channel by any of [`State::recipient_ids`], which may change with each save.
//!    Before a save, it may put an ID of its own in place of a random one: [`Channel::choose_id`].
//! 3. It calls [`Channel::verify_request`] and saves. [`Incoming::Reply`] goes straight to
//!    [`Channel::protect_reply`], and covers [`PATH`] unless Echo is needed first. The other two
//!    cases are those of OSCORE.
//! 4. It calls [`Channel::protect_response`] for responses and notifications. After
//!    [`Channel::start_key_update`], the next of these starts KUDOS.
//! 5. It drops a channel whose [`Health`] is `Expired`, which makes the device run EDHOC again.
//!
//! # A client
//!
//! 1. It puts [`Support::ask`] in EAD_1 and, if EAD_2 announces support, its own in EAD_3. With a
//!    pre-shared secret and no storage, it calls [`Channel::stateless`] at each start instead.
//! 2. It calls [`Channel::protect_request`] and [`Channel::verify_response`], and repeats a request
//!    that gets a 4.01 with Echo.
//! 3. While [`Channel::wants_exchange`], it sends [`request`] as a confirmable message.
//! 4. When [`Channel::observation_term`] changes, it registers its observations again.
//! 5. After an unprotected 4.00 or 4.01, or a response that does not verify, it calls
//!    [`Channel::start_key_update`] and tries again, a few times, before it falls back on EDHOC.
//!
//! # Choices within and beyond the drafts
//!
//! - Sequence numbers run on through a key update instead of returning to zero. So no two requests
//!   ever share a kid and a Partial IV, and no response can pass for another's, whether it is a
//!   preserved notification or was merely in transit. New IDs start a new count, if the
//!   [`Policy`] allows.
//! - A divergent request may be a replay, so it never reaches the application: it gets Echo.
//! - Without forward secrecy, such a replay stays authentic for ever. There the new keys protect
//!   only the reply to it, and the working keys stay in use until the peer confirms the new ones.
//! - Without forward secrecy, a divergent request uses the pre-shared IDs: the peer may have lost
//!   any others.
//! - An `x` byte enters the new keys as its sender first sent it. After simultaneous starts that is
//!   without the `z` bit, which gives both peers the same keys.

mod channel;
mod encoding;
mod id_update;
mod key_update;
mod limits;
mod receive;
mod search;
mod send;
mod state;
mod support;

pub use channel::{Channel, Health, Phase, Unsaved};
pub use limits::{Limits, Policy};
pub use receive::{Incoming, Reply};
pub use state::State;
pub use support::Support;

use crate::coap::{Code, Message};
#[cfg(doc)]
use crate::oscore::Error;
use crate::oscore::ProtectedRequest;

/// The path of the resource that does nothing but carry KUDOS.
pub const PATH: [&str; 2] = [".well-known", "kudos"];
/// Its `rt` in `/.well-known/core`.
pub const RESOURCE_TYPE: &str = "core.kudos";

/// A request that has no effect but to move an update along.
pub fn request() -> Message {
    Message::request(Code::POST, &PATH)
}

/// Whether a request claims to start a key update. Its keys then come from its own nonce, so a
/// forgery does not count against the working ones.
pub fn is_divergent(request: &ProtectedRequest<'_>) -> bool {
    request.kudos.is_some_and(|field| !field.is_convergent())
}
