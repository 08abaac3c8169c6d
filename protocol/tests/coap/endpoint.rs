//! What an endpoint does with the messages that it receives.

use keyfold_protocol::coap::Kind::*;
use keyfold_protocol::coap::*;

use crate::support::*;

const MALFORMED_CONFIRMABLES: [&[u8]; 6] = [
    b"\x49\x01\x00\x05123456789", // a token of nine bytes
    b"\x42\x01\x00\x05a",         // a truncated token
    b"\x40\x01\x00\x05\xff",      // a bare payload marker
    b"\x40\x01\x00\x05\xf0",      // a reserved option delta
    b"\x41\x00\x00\x05a",         // an Empty message with a token
    b"\x40\xe1\x00\x05",          // a reserved class
];

#[test]
fn a_ping_or_a_malformed_confirmable_gets_a_reset() {
    let mut node = Node::new();
    node.feed(PEER, &empty(Confirmable, 5));
    assert_eq!(node.sent(), [empty(Reset, 5)]);
    for datagram in MALFORMED_CONFIRMABLES {
        assert!(node.endpoint.handle_datagram(START, PEER, datagram).is_err());
        assert_eq!(node.sent(), [empty(Reset, 5)]);
    }
    assert_eq!(node.outcomes(), []);
}

#[test]
fn other_malformed_datagrams_get_silence() {
    let mut node = Node::new();
    for datagram in [&b"\x40\x01\0"[..], b"\x80\x01\0\0", b"\x50\0\0\0", b"\x60\x01\0\0"] {
        assert!(node.endpoint.handle_datagram(START, PEER, datagram).is_err());
    }
    assert_eq!((node.sent(), node.outcomes()), (vec![], vec![]));
}

#[test]
fn a_bad_multicast_request_gets_silence_on_every_path() {
    let mut node = Node::with(EndpointConfig { max_open: 1, ..Default::default() });
    let (ping, confirmable) = (empty(Confirmable, 1).encode(), get(Confirmable, 1).encode());
    for datagram in MALFORMED_CONFIRMABLES.into_iter().chain([&ping[..], &confirmable]) {
        assert!(node.endpoint.handle_multicast(START, PEER, datagram).is_err());
    }
    for id in [2, 3] {
        node.endpoint.handle_multicast(START, PEER, &get(NonConfirmable, id).encode()).unwrap();
    }
    let (exchange, error) = (node.exchange(), Message::new(Code::NOT_FOUND));
    assert_eq!(node.endpoint.respond(START, exchange, error, CON, &mut node.rng), Ok(None));
    assert_eq!((node.sent(), node.outcomes()), (vec![], vec![]));
}

#[test]
fn a_retransmitted_request_gets_the_stored_reply_until_the_lifetime_is_over() {
    let (mut node, request) = (Node::new(), get(Confirmable, 9));
    let exchange = node.open(PEER, &request);
    node.feed(PEER, &request);
    node.respond(exchange, b"key", CON);
    let reply = Packet { kind: Acknowledgement, message: content(b"key"), ..request };
    assert_eq!(node.sent_one(), reply);
    assert_eq!(node.endpoint.poll_timeout(), None);

    node.now = secs(246);
    node.feed(PEER, &request);
    assert_eq!((node.sent_one(), node.outcomes()), (reply, vec![]));
    node.now = secs(247);
    assert_eq!(node.open(PEER, &request).token(), request.token);
}

#[test]
fn the_same_message_id_from_another_peer_or_with_another_token_is_new() {
    let (mut node, request) = (Node::new(), get(Confirmable, 9));
    let exchange = node.open(PEER, &request);
    node.respond(exchange, b"key", CON);
    assert_eq!(*node.open(2, &request).peer(), 2);
    assert_eq!(node.open(PEER, &Packet { token: token(8), ..request }).token(), token(8));
}

#[test]
fn a_slow_answer_follows_an_empty_ack_and_is_retransmitted_only_if_asked() {
    for (separate, kind, in_flight) in [(CON, Confirmable, 1), (NON, NonConfirmable, 0)] {
        let (mut node, request) = (Node::new(), get(Confirmable, 9));
        let exchange = node.open(PEER, &request);
        node.run_next_timer();
        node.feed(PEER, &request);
        assert_eq!(node.sent(), [empty(Acknowledgement, 9), empty(Acknowledgement, 9)]);
        node.respond(exchange, b"key", separate);
        let response = node.sent_one();
        assert_eq!((response.kind, response.token), (kind, request.token));
        assert_eq!(node.endpoint.in_flight(), in_flight);
    }
}

#[test]
fn a_non_confirmable_request_is_answered_once_and_in_kind() {
    let (mut node, request) = (Node::new(), get(NonConfirmable, 9));
    let exchange = node.open(PEER, &request);
    node.respond(exchange, b"key", CON);
    node.feed(PEER, &request);
    assert_eq!((node.sent_one().kind, node.outcomes()), (NonConfirmable, vec![]));
}

#[test]
fn a_declined_request_is_only_acknowledged() {
    let mut node = Node::new();
    for request in [get(Confirmable, 1), get(NonConfirmable, 2)] {
        let exchange = node.open(PEER, &request);
        node.endpoint.decline(START, exchange);
    }
    assert_eq!(node.sent(), [empty(Acknowledgement, 1)]);
}

#[test]
fn a_response_and_its_duplicate_get_the_applications_verdict() {
    let mut node = Node::new();
    for (id, verdict) in [(1, Acknowledgement), (2, Reset)] {
        let response = Packet { message: content(b"key"), ..get(Confirmable, id) };
        node.feed(PEER, &response);
        let Some(Event::Response { receipt, .. }) = node.endpoint.poll_event() else { panic!() };
        match verdict {
            Reset => node.endpoint.reject(START, receipt),
            _ => node.endpoint.accept(START, receipt),
        }
        node.feed(PEER, &response);
        assert_eq!(node.sent(), [empty(verdict, id), empty(verdict, id)]);
        assert_eq!(node.outcomes(), []);
    }
}

#[test]
fn requests_past_the_cap_are_refused_until_there_is_room() {
    let mut node = Node::with(EndpointConfig { max_open: 1, ..Default::default() });
    let first = node.open(PEER, &get(Confirmable, 1));
    node.feed(PEER, &get(Confirmable, 2));
    assert_eq!(node.sent_one().message.code, Code::SERVICE_UNAVAILABLE);
    node.endpoint.decline(START, first);
    assert!(node.open(PEER, &get(Confirmable, 2)).is_confirmable());
}

/// Invariant 9.
#[test]
fn stored_replies_are_capped_by_count_and_by_bytes() {
    for config in [
        EndpointConfig { max_remembered: 2, ..Default::default() },
        EndpointConfig { max_remembered_bytes: 250, ..Default::default() },
    ] {
        let mut node = Node::with(config);
        for id in 0..3 {
            let exchange = node.open(PEER, &get(Confirmable, id));
            node.respond(exchange, &[0; 100], CON);
        }
        node.feed(PEER, &get(Confirmable, 1));
        assert_eq!((node.sent().len(), node.outcomes()), (4, vec![]));
        assert!(node.open(PEER, &get(Confirmable, 0)).is_confirmable());
    }
}

/// Invariant 4.
#[test]
fn a_forgotten_peer_gets_no_retransmission_and_no_stored_reply() {
    let (mut node, request) = (Node::new(), get(Confirmable, 9));
    let exchange = node.open(PEER, &request);
    node.respond(exchange, b"key", CON);
    node.send(PEER, CON).unwrap();
    let other = node.send(2, CON).unwrap();
    node.endpoint.forget(&PEER);
    let _redelivered = node.open(PEER, &request);
    assert_eq!(node.endpoint.poll_transmit().unwrap().peer, 2);
    assert_eq!(node.sent(), []);
    assert!(node.endpoint.cancel(other));
    assert_eq!(node.endpoint.in_flight(), 0);
}
