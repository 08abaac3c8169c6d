//! What the commands print: one JSON object on each line.

use std::io::Write;
use std::net::SocketAddr;

use keyfold_client::{Dropped, Status};
use keyfold_protocol::coap::{Code, Message};
use keyfold_protocol::group::Origin;
use serde_json::{Value, json};

pub(super) const METHODS: [(&str, Code); 7] = [
    ("GET", Code::GET),
    ("POST", Code::POST),
    ("PUT", Code::PUT),
    ("DELETE", Code::DELETE),
    ("FETCH", Code::FETCH),
    ("PATCH", Code::PATCH),
    ("iPATCH", Code::IPATCH),
];

/// A closed pipe is an error here, where `println!` would panic.
pub(super) fn print(line: &impl std::fmt::Display) -> anyhow::Result<()> {
    Ok(writeln!(std::io::stdout(), "{line}")?)
}

pub(super) fn status(status: &Status) -> Value {
    json!({
        "event": "status",
        "group": status.group,
        "ended": status.ended,
        "active": status.active,
        "epoch": status.epoch.map(|epoch| epoch.0),
        "gid": status.gid.as_ref().map(ToString::to_string),
        "sender_id": status.sender_id.as_ref().map(ToString::to_string),
        "roles": status.roles.iter().map(|role| role.name()).collect::<Vec<_>>(),
        "peers": status.peers,
    })
}

/// A request or a response. A payload that is not text is in `payload_hex`.
pub(super) fn message(message: &Message, origin: &Origin, from: SocketAddr) -> Value {
    let mut line = json!({
        "event": if message.code.is_request() { "request" } else { "response" },
        "from": from,
        "sender_id": origin.sender.to_string(),
        "mode": origin.mode.to_string(),
        "epoch": origin.epoch.0,
        "code": message.code.to_string(),
    });
    if let Some((name, _)) = METHODS.iter().find(|(_, code)| *code == message.code) {
        line["code"] = json!(name);
        line["path"] = json!(message.path().map(|path| format!("/{}", path.join("/"))));
    }
    match str::from_utf8(&message.payload) {
        Ok(text) => line["payload"] = json!(text),
        Err(_) => line["payload_hex"] = json!(hex::encode(&message.payload)),
    }
    line
}

pub(super) fn dropped(dropped: &Dropped) -> Value {
    json!({ "event": "dropped", "from": dropped.from, "reason": dropped.reason.to_string() })
}
