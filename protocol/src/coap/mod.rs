//! CoAP over UDP (RFC 7252).

mod code;
mod message;
mod options;
mod packet;

pub use code::Code;
pub use message::{ContentFormat, Message};
pub use options::{OptionNumber, Options};
pub use packet::{FormatError, Kind, Packet, Token};
