//! OSCON: protection of a payload alone, for a whole group (the appendix of the OSCOAP draft, with
//! the tags of RFC 9052). docs/oscon.md gives the format.
//!
//! A sender calls [`Context::seal`]. A recipient calls [`Sealed::parse`], checks that the form is
//! one that it accepts, finds the epoch and the sender's credential, and calls [`Context::open`].

mod context;
mod replays;
mod sealed;

pub use context::{Content, Context, Sender};
pub use replays::Replays;
pub use sealed::{Form, Sealed};

use crate::coap::ContentFormat;
use crate::cose::CryptoError;
use crate::wire::DecodeError;

/// `application/oscon`.
pub const CONTENT_FORMAT: ContentFormat = ContentFormat(crate::provisional::CONTENT_FORMAT_OSCON);

/// Why content could not be sealed or opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("this is not an OSCON object: {0}")]
    Malformed(#[from] DecodeError),
    #[error("the message's Content-Format is not application/oscon")]
    NotOscon,
    #[error("the object was sealed in another group, or in another epoch of this one")]
    OtherContext,
    #[error("the object is encrypted with an algorithm that the group does not use")]
    Algorithm,
    #[error("the object was opened before, or is too old to tell")]
    Replay,
    #[error("the sender has no sequence number left")]
    NoSequenceNumber,
    #[error(transparent)]
    Crypto(#[from] CryptoError),
}
