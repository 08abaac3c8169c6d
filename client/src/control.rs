//! The member's `control_uri`: the manager POSTs keys to it, and DELETEs it to evict (RFC 9594,
//! sections 4.3.1, 5 and 6.1).

use std::net::SocketAddr;
use std::sync::Arc;

use keyfold_protocol::ace::KeyResponse;
use keyfold_protocol::coap::uri::Host;
use keyfold_protocol::coap::{Code, Message, OptionNumber, Uri};

use crate::connection::Inbound;
use crate::member::Groups;
use crate::net::{Call, Sink};
use crate::{Ending, Group, lock};

pub(crate) fn uri(own: SocketAddr, group: &str) -> String {
    let uri = Uri {
        scheme: "coap".into(),
        host: Host::Ip { address: own.ip(), zone: None },
        port: Some(own.port()),
        path: ["ace-group", group, "node"].map(String::from).into(),
        query: Vec::new(),
    };
    uri.to_string()
}

impl Sink for Groups {
    fn offer(self: Arc<Self>, call: Call) -> Option<Call> {
        let channel = lock(&self.0).values().next().and_then(|any| any.connection().channel());
        let Some(channel) = channel else { return Some(call) };
        match channel.verify_request(&call.message) {
            Err(_) => return Some(call),
            Ok(Inbound::Challenge(challenge)) => _ = call.respond(challenge),
            Ok(Inbound::Fresh(request)) => {
                let group = match request.message.path().as_deref() {
                    Some(["ace-group", name, "node"]) => lock(&self.0).get(*name).cloned(),
                    _ => None,
                };
                tokio::spawn(async move {
                    let code = match group {
                        Some(group) => obey(&group, &request.message).await,
                        None => Code::NOT_FOUND,
                    };
                    let response = channel.protect_response(request.binding, &Message::new(code));
                    response.and_then(|response| call.respond(response))
                });
            }
        }
        None
    }
}

/// A success is the manager's evidence of delivery, so it follows the storing of the key.
async fn obey(group: &Group, request: &Message) -> Code {
    let (done, code) = match request.code {
        Code::DELETE => (group.end(Ending::Evicted), Code::DELETED),
        // Fetching the key is simpler than putting blocks together, and has the same end.
        Code::POST if request.options.has(OptionNumber::BLOCK1) => {
            group.nudge();
            return Code::BAD_OPTION;
        }
        Code::POST => match KeyResponse::decode(&request.payload) {
            Ok(keys) => (group.install(keys).await, Code::CHANGED),
            Err(_) => return Code::BAD_REQUEST,
        },
        _ => return Code::METHOD_NOT_ALLOWED,
    };
    done.map_or(Code::INTERNAL_SERVER_ERROR, |()| code)
}
