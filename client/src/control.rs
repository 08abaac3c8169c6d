//! The member's `control_uri`: the manager POSTs keys to it, and DELETEs it to evict (RFC 9594,
//! sections 4.3.1, 5 and 6.1).

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use keyfold_protocol::ace::KeyResponse;
use keyfold_protocol::coap::uri::Host;
use keyfold_protocol::coap::{BlockLimits, BlockServer, Code, Incoming, Message, Uri};

use crate::connection::Inbound;
use crate::member::Groups;
use crate::net::{Call, Sink};
use crate::{Ending, Group, lock};

/// Room for a key, many stale Sender IDs and some certificate chains.
const MAX_BODY: usize = 1 << 20;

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
        let channel = lock(&self.joined).values().next().and_then(|any| any.connection().channel());
        let Some(channel) = channel else { return Some(call) };
        match channel.verify_request(&call.message) {
            Err(_) => return Some(call),
            Ok(Inbound::Challenge(challenge)) => _ = call.respond(challenge),
            Ok(Inbound::Fresh(request)) => {
                tokio::spawn(async move {
                    let response = self.answer(request.message).await;
                    call.respond(channel.protect_response(request.binding, &response)?)
                });
            }
        }
        None
    }
}

impl Groups {
    async fn answer(&self, request: Message) -> Message {
        let (request, plan) = match self.blocks(|blocks, now| blocks.receive(now, &(), request)) {
            Incoming::Request { request, plan } => (request, plan),
            Incoming::Reply(reply) | Incoming::Cached(reply) | Incoming::Miss(reply) => {
                return reply;
            }
        };
        let group = match request.path().as_deref() {
            Some(["ace-group", name, "node"]) => lock(&self.joined).get(*name).cloned(),
            _ => None,
        };
        let response = Message::new(match group {
            Some(group) => obey(&group, &request).await,
            None => Code::NOT_FOUND,
        });
        self.blocks(|blocks, now| blocks.respond(now, &(), &plan, response, MAX_BODY))
    }

    fn blocks<T>(&self, action: impl FnOnce(&mut BlockServer<()>, Duration) -> T) -> T {
        let mut uploads = lock(&self.uploads);
        let (blocks, origin) = &mut **uploads.get_or_insert_with(|| {
            let limits = BlockLimits { max_body: MAX_BODY, ..BlockLimits::default() };
            Box::new((BlockServer::new(&limits), Instant::now()))
        });
        action(blocks, origin.elapsed())
    }
}

/// A success is the manager's evidence of delivery, so it follows the storing of the key.
async fn obey(group: &Group, request: &Message) -> Code {
    let (done, code) = match request.code {
        Code::DELETE => (group.end(Ending::Evicted), Code::DELETED),
        Code::POST => match KeyResponse::decode(&request.payload) {
            Ok(keys) => (group.install(keys).await, Code::CHANGED),
            Err(_) => return Code::BAD_REQUEST,
        },
        _ => return Code::METHOD_NOT_ALLOWED,
    };
    done.map_or(Code::INTERNAL_SERVER_ERROR, |()| code)
}
