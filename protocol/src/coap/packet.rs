//! The datagram format. The checks that its codec lacks are made here.

use alloc::vec::Vec;

use super::{Code, Message, codec};

const HEADER_LEN: usize = 4;

/// One datagram.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    pub kind: Kind,
    pub id: u16,
    pub token: Token,
    pub message: Message,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Confirmable,
    NonConfirmable,
    Acknowledgement,
    Reset,
}

/// Up to eight bytes that match a response to its request.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Token {
    len: u8,
    bytes: [u8; 8],
}

impl Token {
    pub fn new(value: &[u8]) -> Option<Self> {
        let mut bytes = [0; 8];
        bytes.get_mut(..value.len())?.copy_from_slice(value);
        Some(Self { len: value.len() as u8, bytes })
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }
}

/// Why bytes are not a CoAP message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FormatError {
    #[error("the message is shorter than a CoAP header")]
    Truncated,
    #[error("the CoAP version is not 1")]
    Version,
    #[error("the token or an option is malformed")]
    Malformed,
    #[error("a payload marker has no payload after it")]
    BareMarker,
    #[error("the message's type, code and content do not go together")]
    Inconsistent,
}

impl Packet {
    pub fn decode(bytes: &[u8]) -> Result<Self, FormatError> {
        let packet = Self::decode_any_code(bytes)?;
        let code = packet.message.code;
        let consistent = match packet.kind {
            Kind::NonConfirmable if code == Code::EMPTY => false,
            _ if code == Code::EMPTY => bytes.len() == HEADER_LEN,
            Kind::Confirmable | Kind::NonConfirmable => code.is_request() || code.is_response(),
            Kind::Acknowledgement => code.is_response(),
            Kind::Reset => false,
        };
        consistent.then_some(packet).ok_or(FormatError::Inconsistent)
    }

    pub fn encode(&self) -> Vec<u8> {
        encode(self.kind, self.id, self.token, &self.message)
    }

    fn decode_any_code(bytes: &[u8]) -> Result<Self, FormatError> {
        let &[first, ..] = bytes.get(..HEADER_LEN).unwrap_or_default() else {
            return Err(FormatError::Truncated);
        };
        if first >> 6 != 1 {
            return Err(FormatError::Version);
        }
        let packet = codec::decode(bytes).ok_or(FormatError::Malformed)?;
        // Options have one encoding only, so a byte that goes missing can only be the marker.
        let may_end_in_marker = packet.message.payload.is_empty() && bytes.last() == Some(&0xff);
        if may_end_in_marker && packet.encode().len() != bytes.len() {
            return Err(FormatError::BareMarker);
        }
        Ok(packet)
    }
}

impl Message {
    /// The code, options and payload: the plaintext of OSCORE (RFC 8613, section 5.3).
    pub fn to_plaintext(&self) -> Vec<u8> {
        let mut bytes = encode(Kind::Confirmable, 0, Token::default(), self);
        bytes.drain(..HEADER_LEN - 1);
        bytes[0] = self.code.0;
        bytes
    }

    /// The inverse of [`Self::to_plaintext`].
    pub fn from_plaintext(plaintext: &[u8]) -> Result<Self, FormatError> {
        let (code, rest) = plaintext.split_first().ok_or(FormatError::Truncated)?;
        Ok(Packet::decode_any_code(&[&[0x40, *code, 0, 0], rest].concat())?.message)
    }
}

fn encode(kind: Kind, id: u16, token: Token, message: &Message) -> Vec<u8> {
    let mut bytes = codec::encode_head(kind, id, token, message);
    if !message.payload.is_empty() {
        bytes.reserve(1 + message.payload.len() + 16);
        bytes.push(0xff);
        bytes.extend_from_slice(&message.payload);
    }
    bytes
}
