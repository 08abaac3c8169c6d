//! OSCORE through its public interface.

#![allow(clippy::unwrap_used)]

mod fields;
mod freshness;
mod observe;
mod refusals;
mod vectors;

use keyfold_protocol::coap::{Code, Message};
use keyfold_protocol::oscore::{
    Context, Error, Id, Material, ProtectedRequest, Received, VerifiedRequest,
};

fn bytes(hex: &str) -> Vec<u8> {
    hex::decode(hex).unwrap()
}

fn id(hex: &str) -> Id {
    Id::new(&bytes(hex)).unwrap()
}

/// The client's side of RFC 8613, Appendix C.2.
fn material() -> Material {
    Material::new(bytes("0102030405060708090a0b0c0d0e0f10").into(), id("00"), id("01"))
}

/// A client and a server.
fn pair(client: &Material) -> (Context, Context) {
    (Context::new(client, 0..1000).unwrap(), Context::new(&client.mirrored(), 0..1000).unwrap())
}

fn get() -> Message {
    Message::request(Code::GET, &["lamp"])
}

fn content(text: &str) -> Message {
    Message::diagnostic(Code::CONTENT, text)
}

/// The request that a client with [`material`] sends under this sequence number.
fn numbered(number: u64) -> Message {
    Context::new(&material(), number..number + 1).unwrap().protect_request(&get()).unwrap().0
}

fn verify(server: &mut Context, outer: &Message) -> Result<VerifiedRequest, Error> {
    match server.verify_request(&ProtectedRequest::parse(outer)?)? {
        Received::Fresh(request) => Ok(request),
        Received::FreshnessUnknown(_) => panic!("the server has no replay window"),
    }
}
