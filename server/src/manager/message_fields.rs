//! A captured datagram, field by field.

use keyfold_protocol::coap::{Kind, OptionNumber, Packet};
use keyfold_protocol::group::Header;
use serde::Serialize;
use utoipa::ToSchema;

/// What anyone on the path can read of a message. Bytes are in hex.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct MessageFields {
    /// `CON`, `NON`, `ACK` or `RST`.
    #[serde(rename = "type")]
    pub(crate) kind: &'static str,
    /// The outer code, such as `0.02`. The real one is encrypted.
    pub(crate) code: String,
    pub(crate) is_request: bool,
    pub(crate) message_id: u16,
    pub(crate) token: String,
    pub(crate) options: Vec<OuterOption>,
    /// `group` or `pairwise`. It and the next three come from the OSCORE option.
    pub(crate) mode: Option<String>,
    pub(crate) gid: Option<String>,
    pub(crate) sender_id: Option<String>,
    /// The Partial IV.
    pub(crate) sequence_number: Option<u64>,
    /// The ciphertext, and in group mode the encrypted signature after it.
    pub(crate) payload: String,
}

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct OuterOption {
    pub(crate) number: u16,
    /// For those that may be outside the ciphertext (RFC 8613, section 4.1).
    pub(crate) name: Option<&'static str>,
    pub(crate) value: String,
}

impl MessageFields {
    /// `None` if the datagram is not CoAP.
    pub(super) fn read(datagram: &[u8]) -> Option<Self> {
        let Packet { kind, id, token, message } = Packet::decode(datagram).ok()?;
        let header = Header::parse(&message).ok();
        let header = header.as_ref();
        let option = |(number, value): (OptionNumber, &[u8])| OuterOption {
            number: number.0,
            name: outer_name(number),
            value: hex::encode(value),
        };
        Some(Self {
            kind: match kind {
                Kind::Confirmable => "CON",
                Kind::NonConfirmable => "NON",
                Kind::Acknowledgement => "ACK",
                Kind::Reset => "RST",
            },
            code: message.code.to_string(),
            is_request: message.code.is_request(),
            message_id: id,
            token: hex::encode(token.as_bytes()),
            options: message.options.iter().map(option).collect(),
            mode: header.map(|header| header.mode.to_string()),
            gid: header.and_then(|header| header.gid.as_ref()).map(ToString::to_string),
            sender_id: header.and_then(|header| header.sender.as_ref()).map(ToString::to_string),
            sequence_number: header.and_then(|header| header.partial_iv).map(|piv| piv.value()),
            payload: hex::encode(&message.payload),
        })
    }
}

fn outer_name(number: OptionNumber) -> Option<&'static str> {
    Some(match number {
        OptionNumber::URI_HOST => "Uri-Host",
        OptionNumber::OBSERVE => "Observe",
        OptionNumber::URI_PORT => "Uri-Port",
        OptionNumber::OSCORE => "OSCORE",
        OptionNumber::MAX_AGE => "Max-Age",
        OptionNumber::BLOCK2 => "Block2",
        OptionNumber::BLOCK1 => "Block1",
        OptionNumber::PROXY_URI => "Proxy-Uri",
        OptionNumber::PROXY_SCHEME => "Proxy-Scheme",
        OptionNumber::ECHO => "Echo",
        OptionNumber::NO_RESPONSE => "No-Response",
        _ => return None,
    })
}
