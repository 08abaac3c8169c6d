//! What becomes of the messages that an endpoint sends.

use std::collections::HashSet;

use keyfold_protocol::coap::*;

use crate::support::*;

fn supersede(node: &mut Node, older: Transmission, body: &[u8]) -> Transmission {
    node.endpoint.supersede(node.now, older, content(body), &mut node.rng).unwrap()
}

#[test]
fn an_unanswered_message_backs_off_and_times_out() {
    let mut node = Node::new();
    let transmission = node.send(PEER, CON).unwrap();
    let (packet, first) = (node.sent_one(), node.endpoint.poll_timeout().unwrap());
    assert!((secs(2)..=secs(3)).contains(&first));
    for multiple in [1, 3, 7, 15] {
        node.run_next_timer();
        assert_eq!((node.now, &node.sent_one()), (first * multiple, &packet));
    }
    node.run_next_timer();
    assert_eq!((node.sent(), node.outcomes()), (vec![], vec![(transmission, Outcome::TimedOut)]));
    assert_eq!(EndpointConfig::default().max_transmit_wait(), secs(93));
}

#[test]
fn an_ack_must_match_by_peer_message_id_and_token() {
    let mut node = Node::new();
    let transmission = node.send(PEER, CON).unwrap();
    let id = node.sent_one().id;
    let ack = empty(Kind::Acknowledgement, id);
    node.feed(2, &ack);
    node.feed(PEER, &empty(Kind::Acknowledgement, id ^ 1));
    node.feed(PEER, &Packet { token: token(8), message: content(b"x"), ..ack });
    assert_eq!(node.outcomes(), []);
    node.feed(PEER, &ack);
    node.feed(PEER, &ack);
    assert_eq!(node.outcomes(), [(transmission, Outcome::Acknowledged)]);
    assert_eq!(node.endpoint.poll_timeout(), None);
}

#[test]
fn a_reset_to_a_notification_of_either_kind_is_reported() {
    for reliability in [CON, NON] {
        let mut node = Node::new();
        let transmission = node.send(PEER, reliability).unwrap();
        let id = node.sent_one().id;
        node.feed(PEER, &empty(Kind::Reset, id));
        assert_eq!(node.outcomes(), [(transmission, Outcome::Reset)]);
        assert_eq!(node.endpoint.poll_timeout(), None);
    }
}

#[test]
fn the_newest_notification_takes_over_the_remaining_attempts() {
    let mut node = Node::new();
    let older = node.send(PEER, CON).unwrap();
    let old_id = node.sent_one().id;
    let skipped = supersede(&mut node, older, b"skipped");
    let newest = supersede(&mut node, skipped, b"new");
    for _ in 0..4 {
        node.run_next_timer();
        let packet = node.sent_one();
        assert_eq!((packet.message, packet.token), (content(b"new"), token(7)));
        assert_ne!(packet.id, old_id);
    }
    node.feed(PEER, &empty(Kind::Acknowledgement, old_id));
    node.run_next_timer();
    assert_eq!(node.outcomes(), [(newest, Outcome::TimedOut)]);
}

#[test]
fn an_ack_of_the_older_notification_releases_the_newer_and_does_not_count_for_it() {
    let mut node = Node::new();
    let older = node.send(PEER, CON).unwrap();
    let newer = supersede(&mut node, older, b"new");
    for (transmission, body) in [(older, b"old"), (newer, b"new")] {
        let packet = node.sent_one();
        assert_eq!(packet.message.payload, body);
        node.feed(PEER, &empty(Kind::Acknowledgement, packet.id));
        assert_eq!(node.outcomes(), [(transmission, Outcome::Acknowledged)]);
    }
    let late = node.endpoint.supersede(START, newer, content(b"late"), &mut node.rng);
    assert_eq!(late, Err(SendError::NotPending));
}

#[test]
fn message_ids_run_out_for_one_peer_rather_than_repeat() {
    let mut node = Node::with(EndpointConfig { max_remembered: 1, ..Default::default() });
    let mut ids = HashSet::new();
    while node.send(PEER, NON).is_ok() {
        assert!(ids.insert(node.sent_one().id));
    }
    assert_eq!(ids.len(), 1 << 16);
    node.now = secs(247);
    assert_eq!(node.send(PEER, NON), Err(SendError::IdsExhausted));
    assert!(node.send(2, NON).is_ok());
    node.now = secs(248);
    assert!(node.send(PEER, NON).is_ok());
}

#[test]
fn messages_in_flight_are_capped() {
    let mut node = Node::with(EndpointConfig { max_in_flight: 1, ..Default::default() });
    let first = node.send(PEER, CON).unwrap();
    assert_eq!(node.send(2, CON), Err(SendError::TooManyInFlight));
    assert!(node.endpoint.cancel(first));
    assert!(node.send(2, CON).is_ok());
    assert_eq!(node.outcomes(), []);
}
