//! The update of Sender and Recipient IDs.

use keyfold_protocol::cose::AeadAlg;
use keyfold_protocol::oscore::{Context, Received};

use crate::peer::*;

const RECIPIENT_ID: OptionNumber = OptionNumber(24);
const ACK: OptionNumber = OptionNumber(32);

fn start(peer: &mut Peer) {
    peer.channel.start_id_update(&mut peer.rng).unwrap();
}

#[track_caller]
fn assert_new_ids(client: &mut Peer, server: &mut Peer) {
    let (new, old) = (client.material(), material());
    assert_eq!(new, server.material().mirrored());
    assert!(new.sender_id != old.sender_id && new.recipient_id != old.recipient_id);
    client.read(server, get()).unwrap();
}

/// The ID options inside a request, as a peer with plain OSCORE sees them.
fn inside(request: &Message) -> [Option<Vec<u8>>; 2] {
    let mut plain = Context::new(&material().mirrored(), 0..0).unwrap();
    let received = plain.verify_request(&ProtectedRequest::parse(request).unwrap()).unwrap();
    let Received::Fresh(request) = received else { panic!("{received:?}") };
    [RECIPIENT_ID, ACK].map(|number| request.message.options.get(number).map(Vec::from))
}

#[test]
fn a_request_starts_it_and_three_acknowledgements_end_it() {
    let (mut client, mut server) = capable_pair();
    client.channel.lease(5000..6000);
    start(&mut client);
    let seen = [(); 3].map(|()| {
        let (request, mut exchange) = client.send(&get());
        assert_eq!(client.take(&mut exchange, &server.serve(&request).unwrap()), Ok(content()));
        inside(&request)
    });
    let [own, peer] = [&client, &server].map(|p| p.channel.state().recipient_ids()[1]);
    let [own, peer_id] = [own, peer].map(|id| Some(id.as_bytes().to_vec()));
    assert_eq!(seen, [[own, None], [None, peer_id.clone()], [None, peer_id]]);
    assert_eq!(server.served, [get(), get(), get()]);

    let (request, mut exchange) = client.send(&get());
    // Counting began again with the server's offer, two requests ago.
    assert_eq!((exchange.binding().kid, exchange.binding().partial_iv.value()), (peer, 2));
    client.take(&mut exchange, &server.serve(&request).unwrap()).unwrap();
    assert_new_ids(&mut client, &mut server);
    assert_eq!(server.channel.state().recipient_ids(), [peer]);
    assert_eq!(client.material().master_secret, material().master_secret);
}

#[test]
fn a_notification_starts_it_and_the_observation_goes_on() {
    let (mut client, mut server) = capable_pair();
    let mut observation = client.observe(&mut server);
    start(&mut server);
    client.take(&mut observation, &server.notify()).unwrap();
    client.settle(&mut server);
    assert_new_ids(&mut client, &mut server);
    server.crash();
    assert_eq!(client.take(&mut observation, &server.notify()), Ok(observing(content())));
}

#[test]
fn it_runs_together_with_kudos_in_either_mode_and_from_either_side() {
    for (stateless, by_server) in [(false, false), (false, true), (true, false), (true, true)] {
        let (mut client, mut server) =
            if stateless { stateless_pair(Support::None) } else { capable_pair() };
        client.settle(&mut server);
        let starter = if by_server { &mut server } else { &mut client };
        starter.start();
        start(starter);
        client.read(&mut server, get()).unwrap();
        client.settle(&mut server);
        assert_renewed(&mut client, &mut server);
        assert_new_ids(&mut client, &mut server);

        client.crash();
        assert_renewed(&mut client, &mut server);
        assert_eq!(client.material().sender_id == material().sender_id, stateless);
    }
}

#[test]
fn a_key_update_that_first_uses_the_new_ids_moves_both_peers_to_them() {
    let (mut client, mut server) = capable_pair();
    let mut observation = client.observe(&mut server);
    start(&mut client);
    for _ in 0..3 {
        client.read(&mut server, get()).unwrap();
    }
    client.start();
    client.ask(&mut server, &kudos::request()).unwrap();
    client.take(&mut observation, &server.notify()).unwrap();
    server.read(&mut client, get()).unwrap();
    assert_new_ids(&mut client, &mut server);
}

#[test]
fn an_offer_that_gets_no_answer_runs_out_and_is_not_made_again() {
    let (mut client, mut server) = capable_pair();
    server.policy.update_ids = false;
    server.crash();
    start(&mut client);
    let [offer, _] = inside(&client.send(&get()).0);
    assert_eq!(client.settle(&mut server), 23);
    assert_eq!(inside(&client.send(&get()).0), [None, None]);
    assert_eq!(client.material(), material());
    start(&mut client);
    assert_ne!(inside(&client.send(&get()).0)[0], offer);
}

#[test]
fn a_used_or_overlong_id_gets_5_03() {
    let (mut client, mut server) = capable_pair();
    start(&mut client);
    client.settle(&mut server);
    server.crash();
    client.read(&mut server, get()).unwrap();
    let now = client.material();
    for id in [&[0][..], &[1], now.sender_id.as_bytes(), now.recipient_id.as_bytes(), &[7; 8]] {
        let mut request = get();
        request.options.set(RECIPIENT_ID, id);
        assert_eq!(client.ask(&mut server, &request).unwrap().code, Code::SERVICE_UNAVAILABLE);
        assert_eq!(server.channel.state().recipient_ids(), [now.sender_id]);
        assert!(!client.channel.wants_exchange());
    }
}

#[test]
fn one_byte_ids_are_never_reused_and_a_key_update_frees_them() {
    let material = Material { aead: AeadAlg::AesCcm64_64_128, ..material() };
    let peer =
        |material, seed| Peer::new(State::new(material, Support::Full, 0), Policy::default(), seed);
    let (mut client, mut server) = (peer(material.clone(), 1), peer(material.mirrored(), 2));
    let mut seen = vec![material.sender_id, material.recipient_id];
    while client.channel.start_id_update(&mut client.rng).is_ok() {
        client.settle(&mut server);
        let ids = [client.material().sender_id, client.material().recipient_id];
        if !seen.ends_with(&ids) {
            assert!(!ids.iter().any(|id| seen.contains(id)));
            seen.extend(ids);
        }
    }
    assert!(seen.len() > 30, "{}", seen.len());
    client.start();
    client.settle(&mut server);
    start(&mut client);
}

#[test]
fn held_ids_are_not_used_until_the_device_has_moved() {
    let (mut client, mut server) = capable_pair();
    client.channel.hold_new_ids(true);
    start(&mut client);
    client.settle(&mut server);
    for _ in 0..40 {
        client.read(&mut server, get()).unwrap();
    }
    assert_eq!(server.material().mirrored(), material());
    client.channel.hold_new_ids(false);
    assert_eq!(client.settle(&mut server), 1);
    assert_new_ids(&mut client, &mut server);
}
