//! The EDHOC message in a CoAP message (RFC 9528, appendix A.2, and RFC 9668).

use anyhow::{Context, ensure};
use keyfold_protocol::coap::{ContentFormat, Message, OptionNumber};
use keyfold_protocol::edhoc::ErrorMessage;
use keyfold_protocol::edhoc::transport::{self, Request};
use minicbor::Decoder;
use minicbor::data::Type;
use serde_json::{Value, json};

use super::datagram::diagnostic_notation;

/// `None` if the message carries none.
pub(super) fn decode(message: &Message) -> Option<anyhow::Result<Value>> {
    let format = message.content_format();
    let is_handshake = message.path().is_some_and(|path| path == transport::PATH);
    if message.options.has(OptionNumber::EDHOC) {
        Some(combined(message))
    } else if message.options.has(OptionNumber::OSCORE) || message.payload.is_empty() {
        None
    } else if is_handshake || format == Some(ContentFormat::CID_EDHOC) {
        Some(request(&message.payload))
    } else {
        // Only the session tells these two apart.
        (format == Some(ContentFormat::EDHOC))
            .then(|| encrypted("message_2 or message_4", &message.payload))
    }
}

fn combined(message: &Message) -> anyhow::Result<Value> {
    encrypted("message_3", &transport::split(message.clone())?.0)
}

fn request(payload: &[u8]) -> anyhow::Result<Value> {
    match Request::parse(payload)? {
        Request::Message1(message) => message_1(message).context("message_1 is malformed"),
        Request::Message3(c_r, message) => {
            let mut fields = encrypted("message_3", message)?;
            fields["c_r"] = hex::encode(c_r.as_bytes()).into();
            Ok(fields)
        }
    }
}

/// Section 5.2.1. It shows methods and suites that Keyfold would refuse, too.
fn message_1(bytes: &[u8]) -> anyhow::Result<Value> {
    let mut reader = Decoder::new(bytes);
    let method = reader.i64()?;
    let suites: Vec<i64> = match reader.datatype()? {
        Type::Array => reader.decode()?,
        _ => vec![reader.i64()?],
    };
    let g_x = reader.bytes()?;
    // An identifier that is a one-byte integer stands for that byte (section 3.3.2).
    let start = reader.position();
    let c_i = match reader.datatype()? {
        Type::Bytes => reader.bytes()?,
        _ => reader.i8().map(|_| bytes.get(start..reader.position()).unwrap_or_default())?,
    };
    let ead = bytes.get(reader.position()..).and_then(diagnostic_notation);
    Ok(json!({
        "message": "message_1",
        "method": method,
        "suites": suites,
        "g_x": hex::encode(g_x),
        "c_i": hex::encode(c_i),
        "ead": ead.context("EAD_1 is not CBOR")?,
    }))
}

/// Each later message is one byte string, and an error message begins with an integer (section 6).
fn encrypted(name: &str, bytes: &[u8]) -> anyhow::Result<Value> {
    let mut reader = Decoder::new(bytes);
    if reader.datatype()? == Type::Bytes {
        let length = reader.bytes()?.len();
        ensure!(reader.position() == bytes.len(), "more bytes follow {name}");
        return Ok(json!({ "message": name, "length": length }));
    }
    let error = match ErrorMessage::parse(bytes)? {
        ErrorMessage::Unspecified(text) => text,
        ErrorMessage::WrongSuite(suites) => format!("wrong cipher suite; supported: {suites:?}"),
        ErrorMessage::UnknownCredential => "unknown credential referenced".into(),
        ErrorMessage::Other(code, info) => format!("code {code}: {}", hex::encode(info)),
    };
    Ok(json!({ "message": "error", "error": error }))
}
