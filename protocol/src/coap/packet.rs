//! The datagram format. coap-lite is the codec; the checks that it lacks are made here.

use alloc::vec::Vec;

use coap_lite::MessageType;

use super::{Code, Message, OptionNumber};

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
        let &[first, code, ..] = bytes.get(..HEADER_LEN).unwrap_or_default() else {
            return Err(FormatError::Truncated);
        };
        if first >> 6 != 1 {
            return Err(FormatError::Version);
        }
        let raw = coap_lite::Packet::from_bytes(bytes).map_err(|_| FormatError::Malformed)?;
        let mut message = Message::new(Code(code));
        for (number, values) in raw.options() {
            values.iter().for_each(|v| message.options.add(OptionNumber(*number), v.as_slice()));
        }
        let packet = Self {
            kind: match raw.header.get_type() {
                MessageType::Confirmable => Kind::Confirmable,
                MessageType::NonConfirmable => Kind::NonConfirmable,
                MessageType::Acknowledgement => Kind::Acknowledgement,
                MessageType::Reset => Kind::Reset,
            },
            id: raw.header.message_id,
            token: Token::new(raw.get_token()).ok_or(FormatError::Malformed)?,
            message: Message { payload: raw.payload, ..message },
        };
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
        bytes.splice(..HEADER_LEN, [self.code.0]);
        bytes
    }

    /// The inverse of [`Self::to_plaintext`].
    pub fn from_plaintext(plaintext: &[u8]) -> Result<Self, FormatError> {
        let (code, rest) = plaintext.split_first().ok_or(FormatError::Truncated)?;
        Ok(Packet::decode_any_code(&[&[0x40, *code, 0, 0], rest].concat())?.message)
    }
}

fn encode(kind: Kind, id: u16, token: Token, message: &Message) -> Vec<u8> {
    let mut raw = coap_lite::Packet::new();
    raw.header.set_type(match kind {
        Kind::Confirmable => MessageType::Confirmable,
        Kind::NonConfirmable => MessageType::NonConfirmable,
        Kind::Acknowledgement => MessageType::Acknowledgement,
        Kind::Reset => MessageType::Reset,
    });
    raw.header.code = message.code.0.into();
    raw.header.message_id = id;
    raw.set_token(token.as_bytes().to_vec());
    for (number, value) in message.options.iter() {
        raw.add_option(number.0.into(), value.to_vec());
    }
    // Without a size limit the encoder has no way to fail.
    let mut bytes = raw.to_bytes_unlimited().unwrap_or_default();
    if !message.payload.is_empty() {
        bytes.reserve(1 + message.payload.len() + 16);
        bytes.push(0xff);
        bytes.extend_from_slice(&message.payload);
    }
    bytes
}
