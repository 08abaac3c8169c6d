//! The member's `control_uri`: the manager POSTs keys to it, and DELETEs it to evict (RFC 9594,
//! sections 4.3.1, 5 and 6.1).

use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::net::SocketAddr;
use core::time::Duration;

use keyfold_protocol::ace::KeyResponse;
use keyfold_protocol::coap::uri::Host;
use keyfold_protocol::coap::{Code, Message, Uri};

use super::{Group, needs};
use crate::link::WayBack;
use crate::member::Context;
use crate::talk::Scope;
use crate::{Ending, Error, Member, Result};

impl Group {
    pub(super) fn control_uri(&self, cx: &Context) -> Result<String> {
        if !cfg!(feature = "control") {
            return Err(Error::LEFT_OUT);
        }
        let own =
            cx.own_address.ok_or(Error::Unsuitable("the member's own address is not known"))?;
        let uri = Uri {
            scheme: "coap".into(),
            host: Host::Ip { address: own.ip(), zone: None },
            port: Some(own.port()),
            path: ["ace-group", &self.name, "node"].map(String::from).into(),
            query: Vec::new(),
        };
        Ok(uri.to_string())
    }

    /// Whether the manager was given a `control_uri` that is still this member's address.
    pub(super) fn is_reached_by_control(&self, cx: &Context) -> bool {
        let given = self.held.as_ref().and_then(|held| held.control_uri.as_ref());
        given.is_some_and(|given| self.control_uri(cx).is_ok_and(|now| now == *given))
    }
}

impl Member {
    /// Tells the member the address of its main socket, which a `control_uri` needs. One whose
    /// address is no longer that of its `control_uri` observes instead.
    pub fn set_own_address(&mut self, now: Duration, address: SocketAddr) {
        self.set_time(now);
        if self.cx.own_address.replace(address).is_some_and(|before| before != address) {
            self.groups.iter_mut().for_each(|group| group.nudge(needs::OBSERVE));
            self.advance();
        }
    }

    /// False if the request is not the manager's.
    pub(crate) fn take_control(&mut self, way_back: &WayBack, outer: &Message) -> bool {
        let cx = &mut self.cx;
        let Ok(verified) = cx.connection.take_request(way_back, outer, &mut cx.io) else {
            return false;
        };
        let Some(verified) = verified else { return true };
        let response = match cx.assemble(Scope::MANAGER, verified.message) {
            Ok((request, plan)) => {
                let response = Message::new(self.obey(&request));
                self.cx.cut(Scope::MANAGER, &plan, response)
            }
            Err(reply) => reply,
        };
        // A success is the manager's evidence of delivery. It leaves once the key is stored.
        let cx = &mut self.cx;
        _ = cx.connection.respond(way_back, verified.binding, &response, &mut cx.io);
        true
    }

    fn obey(&mut self, request: &Message) -> Code {
        let group = match request.path().as_deref() {
            Some(["ace-group", name, "node"]) => self.groups.iter_mut().find(|g| g.name == *name),
            _ => None,
        };
        let Some(group) = group else { return Code::NOT_FOUND };
        match (request.code, KeyResponse::decode(&request.payload)) {
            (Code::DELETE, _) => {
                group.end(Ending::Evicted, &mut self.cx);
                Code::DELETED
            }
            (Code::POST, Ok(keys)) => match group.take_pushed(keys, &mut self.cx) {
                Ok(()) => Code::CHANGED,
                Err(_) => Code::INTERNAL_SERVER_ERROR,
            },
            (Code::POST, Err(_)) => Code::BAD_REQUEST,
            _ => Code::METHOD_NOT_ALLOWED,
        }
    }
}
