//! CoAP over UDP (RFC 7252).

pub mod uri;

mod code;
mod endpoint;
mod message;
mod options;
mod packet;
mod table;

pub use code::Code;
pub use endpoint::{
    Endpoint, EndpointConfig, Event, Exchange, Outcome, Receipt, Reliability, SendError,
    Transmission, Transmit,
};
pub use message::{ContentFormat, Message};
pub use options::{OptionNumber, Options};
pub use packet::{FormatError, Kind, Packet, Token};
pub use uri::{Uri, UriError};
