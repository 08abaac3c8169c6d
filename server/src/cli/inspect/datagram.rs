//! The parts of a CoAP datagram that can be read without a key.

use anyhow::Context;
use keyfold_protocol::coap::{Block, Code, ContentFormat, Message, OptionNumber, Packet};
use keyfold_protocol::oscore::OscoreOption;
use serde_json::{Value, json};

use super::edhoc;

const METHODS: [&str; 8] = ["Empty", "GET", "POST", "PUT", "DELETE", "FETCH", "PATCH", "iPATCH"];

#[derive(Clone, Copy)]
enum Format {
    Opaque,
    Text,
    Number,
    Block,
}

const OPTIONS: [(OptionNumber, &str, Format); 25] = [
    (OptionNumber::IF_MATCH, "If-Match", Format::Opaque),
    (OptionNumber::URI_HOST, "Uri-Host", Format::Text),
    (OptionNumber::ETAG, "ETag", Format::Opaque),
    (OptionNumber::IF_NONE_MATCH, "If-None-Match", Format::Opaque),
    (OptionNumber::OBSERVE, "Observe", Format::Number),
    (OptionNumber::URI_PORT, "Uri-Port", Format::Number),
    (OptionNumber::LOCATION_PATH, "Location-Path", Format::Text),
    (OptionNumber::OSCORE, "OSCORE", Format::Opaque),
    (OptionNumber::URI_PATH, "Uri-Path", Format::Text),
    (OptionNumber::CONTENT_FORMAT, "Content-Format", Format::Number),
    (OptionNumber::MAX_AGE, "Max-Age", Format::Number),
    (OptionNumber::URI_QUERY, "Uri-Query", Format::Text),
    (OptionNumber::HOP_LIMIT, "Hop-Limit", Format::Number),
    (OptionNumber::ACCEPT, "Accept", Format::Number),
    (OptionNumber::LOCATION_QUERY, "Location-Query", Format::Text),
    (OptionNumber::EDHOC, "EDHOC", Format::Opaque),
    (OptionNumber::BLOCK2, "Block2", Format::Block),
    (OptionNumber::BLOCK1, "Block1", Format::Block),
    (OptionNumber::SIZE2, "Size2", Format::Number),
    (OptionNumber::PROXY_URI, "Proxy-Uri", Format::Text),
    (OptionNumber::PROXY_SCHEME, "Proxy-Scheme", Format::Text),
    (OptionNumber::SIZE1, "Size1", Format::Number),
    (OptionNumber::ECHO, "Echo", Format::Opaque),
    (OptionNumber::NO_RESPONSE, "No-Response", Format::Number),
    (OptionNumber::REQUEST_TAG, "Request-Tag", Format::Opaque),
];

pub(super) fn decode(bytes: &[u8]) -> anyhow::Result<Value> {
    let Packet { kind, id, token, message } =
        Packet::decode(bytes).context("this is not a whole CoAP datagram")?;
    let options = message.options.iter().map(|(number, value)| option(&message, number, value));
    let mut fields = json!({
        "type": "coap",
        "kind": format!("{kind:?}").to_lowercase(),
        "code": code(message.code),
        "message_id": id,
        "token": hex::encode(token.as_bytes()),
        "options": options.collect::<Value>(),
        "payload": hex::encode(&message.payload),
    });
    if message.options.has(OptionNumber::OSCORE) {
        fields["oscore"] = oscore(&message);
    } else if let Some((key, readable)) = readable(&message) {
        fields[key] = readable.into();
    }
    if let Some(handshake) = edhoc::decode(&message) {
        fields["edhoc"] = handshake.unwrap_or_else(|fault| json!({ "fault": fault.to_string() }));
    }
    Ok(fields)
}

/// A CBOR sequence in diagnostic notation, or `None` if the bytes are not one.
pub(super) fn diagnostic_notation(bytes: &[u8]) -> Option<String> {
    let (mut decoder, mut items) = (minicbor::Decoder::new(bytes), Vec::new());
    while decoder.position() < bytes.len() {
        let start = decoder.position();
        decoder.skip().ok()?;
        items.push(minicbor::display(bytes.get(start..decoder.position())?).to_string());
    }
    Some(items.join(", "))
}

fn code(code: Code) -> String {
    METHODS.get(usize::from(code.0)).map_or_else(|| code.to_string(), |name| (*name).into())
}

fn option(message: &Message, number: OptionNumber, value: &[u8]) -> Value {
    let known = OPTIONS.iter().find(|(known, ..)| *known == number);
    let shown = known.and_then(|(_, _, format)| match format {
        Format::Opaque => None,
        Format::Text => str::from_utf8(value).ok().map(Value::from),
        Format::Number => (value.len() <= 4)
            .then(|| value.iter().fold(0, |sum, byte| sum << 8 | u32::from(*byte)).into()),
        Format::Block => Block::read(&message.options, number).ok()?.map(
            |block| json!({ "number": block.number, "more": block.more, "size": block.size.bytes() }),
        ),
    });
    let value = shown.unwrap_or_else(|| hex::encode(value).into());
    json!({ "number": number.0, "name": known.map(|(_, name, _)| name), "value": value })
}

/// In a group, `kid_context` is the Gid and `kid` the Sender ID.
fn oscore(message: &Message) -> Value {
    match OscoreOption::of(message) {
        Ok(option) => json!({
            "group_mode": option.group,
            "partial_iv": option.partial_iv.map(|iv| iv.value()),
            "kid": option.kid.map(hex::encode),
            "kid_context": option.kid_context.map(hex::encode),
            "kudos": option.kudos.map(|field| hex::encode(field.as_bytes())),
        }),
        Err(fault) => json!({ "fault": fault.to_string() }),
    }
}

fn readable(message: &Message) -> Option<(&'static str, String)> {
    let payload = Some(&message.payload).filter(|payload| !payload.is_empty())?;
    match message.content_format() {
        None | Some(ContentFormat::TEXT | ContentFormat::LINK_FORMAT) => {
            Some(("payload_text", str::from_utf8(payload).ok()?.into()))
        }
        Some(
            ContentFormat::CBOR
            | ContentFormat::ACE_CBOR
            | ContentFormat::ACE_GROUPCOMM
            | ContentFormat::PROBLEM_DETAILS,
        ) => Some(("payload_cbor", diagnostic_notation(payload)?)),
        Some(_) => None,
    }
}
