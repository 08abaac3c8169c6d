//! The codec of coap-lite.

use alloc::vec::Vec;

use coap_lite::MessageType;

use crate::coap::{Code, Kind, Message, OptionNumber, Packet, Token};

pub(in crate::coap) fn decode(bytes: &[u8]) -> Option<Packet> {
    let raw = coap_lite::Packet::from_bytes(bytes).ok()?;
    let mut message = Message::new(Code(*bytes.get(1)?));
    for (number, values) in raw.options() {
        values.iter().for_each(|v| message.options.add(OptionNumber(*number), v.as_slice()));
    }
    Some(Packet {
        kind: match raw.header.get_type() {
            MessageType::Confirmable => Kind::Confirmable,
            MessageType::NonConfirmable => Kind::NonConfirmable,
            MessageType::Acknowledgement => Kind::Acknowledgement,
            MessageType::Reset => Kind::Reset,
        },
        id: raw.header.message_id,
        token: Token::new(raw.get_token())?,
        message: Message { payload: raw.payload, ..message },
    })
}

/// All but the payload and its marker.
pub(in crate::coap) fn encode_head(
    kind: Kind,
    id: u16,
    token: Token,
    message: &Message,
) -> Vec<u8> {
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
    raw.to_bytes_unlimited().unwrap_or_default()
}
