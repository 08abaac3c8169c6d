//! Forward secrecy and its absence, observations, retention, and what is saved when.

use keyfold_protocol::oscore::{Context, Received};

use crate::peer::*;

#[test]
fn without_an_update_a_channel_is_plain_oscore_and_saves_nothing() {
    let (mut client, _) = capable_pair();
    let mut plain = Context::new(&material().mirrored(), 0..1).unwrap();
    let (request, mut exchange) = client.send(&get());
    let expected = Context::new(&material(), 0..1).unwrap().protect_request(&get()).unwrap().0;
    assert_eq!(request, expected);
    let received = plain.verify_request(&ProtectedRequest::parse(&request).unwrap()).unwrap();
    let Received::Fresh(request) = received else { panic!("{received:?}") };
    let response = plain.protect_response_reusing(request.nonce, &content()).unwrap();
    client.channel.verify_response(&mut exchange, &response, &mut client.rng).unwrap();
    assert!(client.channel.unsaved().is_none());
}

#[test]
fn invariant_1_nothing_leaves_before_the_state_it_depends_on_is_saved() {
    let (mut client, mut server) = capable_pair();
    client.start();
    assert_eq!(client.channel.protect_request(&get()).unwrap_err(), Error::Unsaved);
    let (request, mut exchange) = client.send(&kudos::request());

    let Ok(Incoming::Reply(reply)) = server.verify(&request) else { panic!() };
    assert_eq!(server.channel.protect_reply(&reply), Err(Error::Unsaved));
    server.save();
    let response = server.channel.protect_reply(&reply).unwrap();
    server.crash();
    client.crash();

    client.channel.verify_response(&mut exchange, &response, &mut client.rng).unwrap();
    assert_eq!(client.channel.protect_request(&get()).unwrap_err(), Error::Unsaved);
    assert_renewed(&mut client, &mut server);
}

#[test]
fn invariant_7_confirmation_erases_the_old_secret_and_the_pre_shared_one() {
    let stored = |material, peer| {
        Peer::new(State::pre_shared(material, peer, 0), Policy::default(), peer as u64)
    };
    let mut client = stored(material(), Support::AnyMode);
    let mut server = stored(material().mirrored(), Support::None);
    let old = material().master_secret;
    client.start();
    client.ask(&mut server, &kudos::request()).unwrap();
    assert_eq!([client.stores(old.expose()), server.stores(old.expose())], [false, true]);
    client.settle(&mut server);
    assert!(!server.stores(old.expose()));

    // Having shown itself capable, the device cannot go back, not even after the server restarts.
    server.crash();
    assert_eq!(server.channel.state().peer(), Support::Full);
    let mut downgraded = Peer::stateless(material(), 9);
    assert_eq!(downgraded.ask(&mut server, &kudos::request()), Err(Error::Downgrade));
    assert_renewed(&mut client, &mut server);
}

#[test]
fn a_device_without_storage_comes_back_from_every_power_cut() {
    let (mut device, mut server) = stateless_pair(Support::None);
    let mut secrets = Vec::new();
    for cut in 0..20 {
        assert_renewed(&mut device, &mut server);
        assert!(!secrets.contains(&device.material().master_secret));
        secrets.push(device.material().master_secret);
        assert!(device.channel.unsaved().is_none());
        device.crash();
        if cut % 2 == 0 {
            server.crash();
        }
    }
    assert_eq!(server.channel.state().peer(), Support::Stateless);
}

#[test]
fn a_device_without_storage_never_uses_the_pre_shared_keys_themselves() {
    let (mut device, mut peer) = stateless_pair(Support::None);
    assert_eq!(peer.ask(&mut device, &get()), Err(Error::Expired));
    assert_eq!(x(&device.send(&get()).0), Some(0b0001_0111));
}

#[test]
fn an_initiator_learns_from_the_answer_that_its_peer_is_not_capable() {
    let (mut device, mut initiator) = stateless_pair(Support::AnyMode);
    initiator.start();
    let (request, mut exchange) = initiator.send(&kudos::request());
    let response = device.serve(&request).unwrap();
    assert_eq!([x(&request), x(&response)], [Some(0b0010_0111), Some(0b0101_0111)]);
    initiator.take(&mut exchange, &response).unwrap();
    assert_eq!(initiator.channel.state().peer(), Support::Stateless);
    assert_renewed(&mut initiator, &mut device);
}

#[test]
fn an_observation_lives_through_updates_when_both_ask() {
    let (mut client, mut server) = capable_pair();
    let mut observation = client.observe(&mut server);
    for starter in ["server", "client", "server"] {
        if starter == "server" { &mut server } else { &mut client }.start();
        let during = server.notify();
        client.take(&mut observation, &during).unwrap();
        client.settle(&mut server);
        server.crash();
        assert_eq!(client.take(&mut observation, &server.notify()), Ok(observing(content())));
        assert!(client.take(&mut observation, &during).is_err());
        assert_renewed(&mut client, &mut server);
    }
    assert_eq!(client.channel.observation_term(), 0);
    assert!(client.send(&get()).1.binding().partial_iv.value() > 0);
}

#[test]
fn observations_end_on_both_sides_if_either_does_not_ask() {
    for server_declines in [false, true] {
        let (mut client, mut server) = capable_pair();
        let declining = if server_declines { &mut server } else { &mut client };
        declining.policy.preserve_observations = false;
        declining.crash();
        client.read(&mut server, get()).unwrap();
        client.observe(&mut server);
        client.start();
        client.settle(&mut server);
        assert_eq!((client.channel.observation_term(), server.observer), (1, None));
    }
}

#[test]
fn old_keys_verify_late_requests_for_a_while_and_protect_nothing() {
    let (mut client, mut server) = capable_pair();
    let ((late, mut exchange), (too_late, _)) = (client.send(&get()), client.send(&get()));
    client.start();
    client.settle(&mut server);

    server.channel.maintain(92, &mut server.rng);
    client.channel.maintain(93, &mut client.rng);
    let response = server.serve(&late).unwrap();
    assert!(OscoreOption::of(&response).unwrap().partial_iv.is_some());
    assert_eq!(client.take(&mut exchange, &response), Ok(content()));
    assert_eq!(server.serve(&late), Err(Error::Replay));
    server.channel.maintain(93, &mut server.rng);
    assert_eq!(server.serve(&too_late), Err(Error::Decryption));
}

#[test]
fn the_ead_item_asks_and_tells() {
    assert!(Support::is_asked(&[Support::ask()]));
    assert_eq!(Support::announced(&[Support::ask()]), Support::None);
    assert_eq!(Support::announced(&[]), Support::None);
    for (support, value) in [(Support::None, 0), (Support::Full, 1), (Support::Stateless, 2)] {
        let ead = [support.announce()];
        assert_eq!((ead[0].label > 0, ead[0].value.clone()), (true, Some(vec![value])));
        assert_eq!((Support::announced(&ead), Support::is_asked(&ead)), (support, false));
    }
}
