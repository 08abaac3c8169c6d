//! The three scenarios of draft-ietf-core-oscore-key-update-06, section 4.4.

use crate::peer::*;

/// The responder has CTX_NEW, and the initiator never got the response.
fn half_done(initiator_forgets: bool) -> (Peer, Peer) {
    let (mut initiator, mut responder) = capable_pair();
    let before = initiator.disk.clone();
    initiator.start();
    responder.serve(&initiator.send(&kudos::request()).0).unwrap();
    if initiator_forgets {
        // As a peer does that keeps its nonce in memory only.
        initiator.disk = before;
        initiator.crash();
    }
    (initiator, responder)
}

#[test]
fn scenario_1_the_same_peer_starts_again_from_the_old_context() {
    for forgets in [false, true] {
        let (mut one, mut two) = half_done(forgets);
        one.start();
        assert_eq!(one.settle(&mut two), 2);
        assert_renewed(&mut one, &mut two);
    }
}

#[test]
fn scenario_1_survives_the_abandoned_request_arriving_last() {
    let (mut one, mut two) = capable_pair();
    let before = one.disk.clone();
    one.start();
    let (abandoned, _) = one.send(&kudos::request());
    one.disk = before;
    one.crash();
    one.start();
    one.ask(&mut two, &kudos::request()).unwrap();
    two.serve(&abandoned).unwrap();
    assert_renewed(&mut one, &mut two);
}

#[test]
fn scenario_2_the_other_peer_starts_and_finishes_the_open_update() {
    let (mut one, mut two) = half_done(false);
    two.start();
    assert_eq!(two.settle(&mut one), 1);
    assert_renewed(&mut two, &mut one);
}

#[test]
fn scenario_2_keeps_the_old_context_for_a_peer_that_forgot_its_nonce() {
    let (mut one, mut two) = half_done(true);
    two.start();
    assert_eq!(two.ask(&mut one, &kudos::request()), Err(Error::Decryption));
    // The current revision has a peer that lost state start KUDOS itself.
    one.start();
    one.settle(&mut two);
    assert_renewed(&mut two, &mut one);
}

#[test]
fn scenario_3_a_client_that_ignores_responses_is_told_to_ask_for_one() {
    let (mut client, mut server) = capable_pair();
    server.start();
    let mut unanswered = 0;
    while !client.channel.wants_exchange() && unanswered < 1000 {
        server.serve(&client.send(&get()).0).unwrap();
        unanswered += 1;
    }
    assert_eq!((unanswered, client.settle(&mut server)), (64, 2));
    assert_renewed(&mut client, &mut server);
}
