//! Responses and notifications, as the client sees them.

use keyfold_protocol::coap::OptionNumber;
use keyfold_protocol::oscore::{Binding, Exchange, PartialIv};

use super::*;

fn with_observe(mut message: Message, value: u32) -> Message {
    message.options.set_uint(OptionNumber::OBSERVE, value);
    message
}

fn start(request: &Message) -> (Context, Exchange, Context, VerifiedRequest) {
    let (mut client, mut server) = pair(&material());
    let (outer, exchange) = client.protect_request(request).unwrap();
    let request = verify(&mut server, &outer).unwrap();
    (client, exchange, server, request)
}

#[test]
fn observe_is_inner_and_outer_and_changes_the_outer_code() {
    let (mut client, mut server) = pair(&material());
    let (outer, mut exchange) = client.protect_request(&with_observe(get(), 0)).unwrap();
    assert_eq!((outer.code, outer.options.uint(OptionNumber::OBSERVE)), (Code::FETCH, Some(0)));
    let request = verify(&mut server, &outer).unwrap();
    assert_eq!(request.message, with_observe(get(), 0));

    let outer = server.protect_response(request.binding, &with_observe(content("on"), 9)).unwrap();
    assert_eq!((outer.code, outer.options.uint(OptionNumber::OBSERVE)), (Code::CONTENT, Some(9)));
    let inner = client.verify_response(&mut exchange, &outer).unwrap().message;
    assert_eq!(inner.options.get(OptionNumber::OBSERVE), Some(&[][..]));
}

#[test]
fn only_newer_notifications_are_accepted_until_a_response_ends_them() {
    let (client, mut exchange, mut server, request) = start(&with_observe(get(), 0));
    let on = with_observe(content("on"), 1);
    let first = server.protect_response_reusing(request.nonce, &on).unwrap();
    let [second, third, end, late] = [&on, &on, &Message::new(Code::NOT_FOUND), &on]
        .map(|response| server.protect_response(request.binding, response).unwrap());
    let errors = [&first, &first, &third, &second, &third, &first, &end, &late]
        .map(|outer| client.verify_response(&mut exchange, outer).err());
    let replay = Some(Error::Replay);
    assert_eq!(errors, [None, replay, None, replay, replay, replay, None, replay]);
    assert!(exchange.is_finished());
}

#[test]
fn a_restarted_server_notifies_from_a_stored_binding() {
    let (client, mut exchange, _, request) = start(&with_observe(get(), 0));
    let stored = (request.binding.kid.as_bytes(), request.binding.partial_iv.as_bytes());
    let binding = Binding {
        kid: Id::new(stored.0).unwrap(),
        partial_iv: PartialIv::from_bytes(stored.1).unwrap(),
    };
    let mut server = Context::restore(&material().mirrored(), 1000..2000).unwrap();
    let outer = server.protect_response(binding, &with_observe(content("off"), 2)).unwrap();
    assert_eq!(client.verify_response(&mut exchange, &outer).unwrap().message.payload, b"off");
}

#[test]
fn a_plain_request_takes_one_response_and_no_notification() {
    let (mut client, mut exchange, mut server, request) = start(&get());
    let [notification, response] = [with_observe(content("on"), 1), content("on")]
        .map(|response| server.protect_response(request.binding, &response).unwrap());
    let errors = [&notification, &response, &response]
        .map(|outer| client.verify_response(&mut exchange, outer).err());
    assert_eq!(errors, [Some(Error::UnexpectedNotification), None, Some(Error::Replay)]);

    let (_, mut other) = client.protect_request(&get()).unwrap();
    assert_eq!(client.verify_response(&mut other, &response).unwrap_err(), Error::Decryption);
}
