//! EDHOC (RFC 9528): methods 0 to 3, cipher suites 0, 2 and 6, and its use with OSCORE (RFC 9668).
//!
//! A handshake starts at a [`Party`]. Each step consumes its state and returns the next, so a
//! failed handshake cannot go on and no key encrypts twice.
//!
//! | Initiator | Responder |
//! |---|---|
//! | [`Party::initiate`] | [`Party::read_message_1`] |
//! | [`AwaitingMessage2::read_message_2`] | [`ReceivedMessage1::reply`] |
//! | [`UnverifiedMessage2::verify`] | [`AwaitingMessage3::read_message_3`] |
//! | [`VerifiedMessage2::reply`] | [`UnverifiedMessage3::verify`] |
//! | [`AwaitingMessage4::read_message_4`] | [`VerifiedMessage3::reply`] |
//!
//! Both sides end with a [`Session`]. Between reading a message and verifying it, the caller finds
//! the credentials that it trusts for the [`IdCred`] it was shown: nothing here decides on trust.

mod ead;
mod error;
mod id_cred;
mod identifier;
mod initiator;
mod party;
mod proof;
mod reader;
mod responder;
mod schedule;
mod session;
mod suite;
pub mod transport;

pub use ead::EadItem;
pub use error::{Error, ErrorMessage, Fault};
pub use id_cred::{IdCred, Transfer};
pub use initiator::{
    AwaitingMessage2, AwaitingMessage4, DraftMessage3, UnverifiedMessage2, VerifiedMessage2,
};
pub use party::{Party, Profile};
pub use responder::{AwaitingMessage3, ReceivedMessage1, UnverifiedMessage3, VerifiedMessage3};
pub use session::Session;
pub use suite::{Method, Suite};

/// The longest message that is read: room for the longest credential, its proof and some EAD.
pub const MAX_MESSAGE_LEN: usize = crate::credential::MAX_LEN + 1024;
