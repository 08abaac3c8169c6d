//! EDHOC over CoAP, with the client as the Initiator (RFC 9528, appendix A.2), and the combined
//! EDHOC + OSCORE request (RFC 9668, section 3).

use alloc::string::ToString;
use alloc::vec::Vec;

use super::reader::Reader;
use super::{Error, ErrorMessage, Fault, identifier};
use crate::coap::{Code, ContentFormat, Message, OptionNumber};
use crate::oscore::Id;

/// The path of the EDHOC resource.
pub const PATH: &[&str] = &[".well-known", "edhoc"];

const CBOR_TRUE: u8 = 0xf5;

/// The payload of a POST to the EDHOC resource.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request<'a> {
    Message1(&'a [u8]),
    /// C_R, then message_3 or an error message.
    Message3(Id, &'a [u8]),
}

impl<'a> Request<'a> {
    pub fn parse(payload: &'a [u8]) -> Result<Self, Error> {
        if let [CBOR_TRUE, message @ ..] = payload {
            return Ok(Self::Message1(message));
        }
        let mut reader = Reader::new(payload);
        Ok(Self::Message3(identifier::read_connection(&mut reader)?, reader.rest()))
    }

    pub fn to_message(self) -> Message {
        let payload = match self {
            Self::Message1(message) => [&[CBOR_TRUE], message].concat(),
            Self::Message3(c_r, message) => [&identifier::encode(c_r.as_bytes()), message].concat(),
        };
        Message::request(Code::POST, PATH).with_body(ContentFormat::CID_EDHOC, payload)
    }
}

/// The response that carries message_2 or message_4.
pub fn response(message: Vec<u8>) -> Message {
    Message::new(Code::CHANGED).with_body(ContentFormat::EDHOC, message)
}

/// The response to a request that ended a handshake. The client's own error message is only
/// acknowledged.
pub fn error_response(error: &Error) -> Message {
    match error.to_message() {
        Some(message) => refusal(error.fault(), &message),
        None => Message::new(Code::CHANGED),
    }
}

/// The unprotected response to a combined request whose message_3 failed. It always has error
/// code 1 (RFC 9668, section 3.3.1).
pub fn combined_error_response(error: &Error) -> Message {
    match error.to_message() {
        Some(message @ ErrorMessage::Unspecified(_)) => refusal(error.fault(), &message),
        _ => refusal(error.fault(), &ErrorMessage::Unspecified(error.to_string())),
    }
}

/// Adds message_3 to the first request that the new OSCORE context has protected.
pub fn combine(message_3: &[u8], mut protected: Message) -> Message {
    protected.options.set(OptionNumber::EDHOC, []);
    protected.payload = [message_3, &protected.payload].concat();
    protected
}

/// Takes a request with the EDHOC option apart, into message_3 and the OSCORE request, whose `kid`
/// is C_R. Outer blocks are put together first.
pub fn split(mut combined: Message) -> Result<(Vec<u8>, Message), Error> {
    if !combined.options.has(OptionNumber::OSCORE) {
        return Err(Error::Malformed("the EDHOC option comes without the OSCORE option"));
    }
    let mut reader = Reader::new(&combined.payload);
    reader.bytes()?;
    if reader.rest().is_empty() {
        return Err(Error::Malformed("no OSCORE ciphertext follows message_3"));
    }
    let len = combined.payload.len() - reader.rest().len();
    let message_3 = combined.payload.drain(..len).collect();
    combined.options.remove(OptionNumber::EDHOC);
    Ok((message_3, combined))
}

fn refusal(fault: Fault, message: &ErrorMessage) -> Message {
    let code = match fault {
        Fault::Peer => Code::BAD_REQUEST,
        Fault::Local => Code::INTERNAL_SERVER_ERROR,
    };
    Message::new(code).with_body(ContentFormat::EDHOC, message.encode())
}
