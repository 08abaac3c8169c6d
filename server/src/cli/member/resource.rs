//! What a listening member answers: one resource, at every path.

use clap::Args;
use keyfold_client::{Observer, Request};
use keyfold_protocol::coap::{Code, Message, Observe};

use super::output;

#[derive(Args)]
pub(super) struct Answering {
    /// The payload of each response.
    #[arg(long, value_name = "TEXT", default_value = "")]
    reply: String,
    /// Answer with the payload of the latest PUT instead, and notify observers of each.
    #[arg(long)]
    keep: bool,
}

pub(super) struct Resource {
    payload: Vec<u8>,
    keeps: bool,
    observers: Vec<Observer>,
}

impl Answering {
    pub(super) fn resource(&self) -> Resource {
        Resource { payload: self.reply.clone().into(), keeps: self.keep, observers: Vec::new() }
    }
}

impl Resource {
    pub(super) fn answer(&mut self, request: Request) -> anyhow::Result<()> {
        let mut line = output::message(&request.message, request.origin(), request.from);
        line["group"] = request.group().into();
        output::print(&line)?;
        let warn = |error| eprintln!("warning: {error}");
        let code = match request.message.code {
            Code::GET | Code::FETCH => Code::CONTENT,
            Code::DELETE => Code::DELETED,
            _ => Code::CHANGED,
        };
        self.observers.retain_mut(|observer| !observer.has_ended());
        if self.keeps && request.message.code == Code::PUT {
            self.payload.clone_from(&request.message.payload);
            let notification = self.response(Code::CONTENT);
            for observer in &self.observers {
                observer.notify(&notification).unwrap_or_else(warn);
            }
        }
        let response = self.response(code);
        if self.keeps && request.message.observe() == Some(Observe::Register) {
            request
                .add_observer(&response)
                .map_or_else(warn, |observer| self.observers.push(observer));
        } else {
            request.respond(&response).unwrap_or_else(warn);
        }
        Ok(())
    }

    fn response(&self, code: Code) -> Message {
        Message { payload: self.payload.clone(), ..Message::new(code) }
    }
}
