//! CoAP over UDP (RFC 7252).

pub mod uri;

mod block;
mod code;
mod codec;
mod echo;
mod endpoint;
mod link;
mod message;
mod observe;
mod options;
mod packet;
mod table;
mod validate;

pub use block::{
    Block, BlockError, BlockLimits, BlockServer, BlockSize, Incoming, ResponsePlan, Transfer,
    TransferError,
};
pub use code::Code;
pub use echo::Echo;
pub use endpoint::{
    Endpoint, EndpointConfig, Event, Exchange, Outcome, Receipt, Reliability, SendError,
    Transmission, Transmit,
};
pub use link::Link;
pub use message::{ContentFormat, Message};
pub use observe::{Freshness, Observe};
pub use options::{OptionNumber, Options};
pub use packet::{FormatError, Kind, Packet, Token};
pub use uri::{Uri, UriError};
pub use validate::BadOption;
