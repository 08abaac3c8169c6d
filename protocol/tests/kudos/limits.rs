//! Key usage limits and lifetimes.

use keyfold_protocol::kudos::{Health, Limits};

use crate::peer::*;

fn pair(limits: Limits, support: Support) -> (Peer, Peer) {
    pair_with(Policy { limits: Some(limits), ..Policy::default() }, support)
}

fn health(peer: &mut Peer, now: u64) -> Health {
    peer.channel.maintain(now, &mut peer.rng)
}

fn damaged(client: &mut Peer) -> Message {
    let (mut request, _) = client.send(&get());
    request.payload[0] ^= 1;
    request
}

#[test]
fn a_server_renews_its_keys_before_the_message_limit() {
    let (mut client, mut server) =
        pair(Limits { messages: 16, ..Limits::default() }, Support::Full);
    let mut secrets = Vec::new();
    for _ in 0..100 {
        assert_eq!(health(&mut server, 0), Health::Sound);
        client.read(&mut server, get()).unwrap();
        secrets.push(server.material().master_secret);
    }
    assert_eq!(secrets.chunk_by(|a, b| a == b).map(<[_]>::len).max(), Some(13));
}

#[test]
fn age_and_failed_decryptions_start_an_update() {
    let limits = Limits { failures: 4, lifetime: Some(100), ..Limits::default() };
    let (mut client, mut server) = pair(limits, Support::Full);
    for (now, phase) in [(74, Phase::Idle), (75, Phase::Busy)] {
        assert_eq!((health(&mut server, now), server.channel.phase()), (Health::Sound, phase));
    }
    client.read(&mut server, get()).unwrap();
    assert_renewed(&mut client, &mut server);

    for phase in [Phase::Idle, Phase::Idle, Phase::Busy] {
        assert_eq!(server.serve(&damaged(&mut client)), Err(Error::Decryption));
        assert_eq!((health(&mut server, 149), server.channel.phase()), (Health::Sound, phase));
    }
}

#[test]
fn expired_keys_carry_nothing_but_still_seed_an_update() {
    let (mut client, mut server) =
        pair(Limits { lifetime: Some(100), ..Limits::default() }, Support::Full);
    let (late, _) = client.send(&get());
    health(&mut server, 100);
    assert_eq!(client.ask(&mut server, &get()), Err(Error::Expired));
    client.start();
    assert_renewed(&mut client, &mut server);
    assert_eq!(server.serve(&late), Err(Error::Decryption));
}

#[test]
fn a_peer_not_known_to_support_kudos_is_never_sent_it() {
    let (mut client, mut server) = pair(Limits { messages: 4, ..Limits::default() }, Support::None);
    assert_eq!(server.channel.start_key_update(&mut server.rng), Err(Error::NoKeyUpdate));
    for expected in [Health::Sound, Health::Sound, Health::Sound, Health::Worn] {
        assert_eq!(health(&mut server, 0), expected);
        assert_eq!(x(&server.serve(&client.send(&get()).0).unwrap()), None);
    }
    assert_eq!(health(&mut server, 0), Health::Expired);
    assert_eq!(client.channel.protect_request(&get()).unwrap_err(), Error::Expired);
    assert_eq!(Error::Expired.to_response().code, Code::UNAUTHORIZED);
}

#[test]
fn invariant_9_failures_are_saved_in_steps_and_stop_a_short_tag_at_its_limit() {
    let (mut client, mut server) = pair(Limits::default(), Support::None);
    let mut request = damaged(&mut client);
    request.payload.truncate(9);
    let mut saves = 0;
    for _ in 0..1 << 14 {
        assert_eq!(server.verify(&request).unwrap_err(), Error::Decryption);
        saves += usize::from(server.channel.unsaved().is_some());
        server.save();
    }
    server.crash();
    assert_eq!((saves, client.ask(&mut server, &get())), (32, Err(Error::Expired)));
}

#[test]
fn replays_do_not_count_as_failures() {
    let (mut client, mut server) = pair(Limits { failures: 1, ..Limits::default() }, Support::None);
    let (request, _) = client.send(&get());
    server.serve(&request).unwrap();
    assert_eq!(server.serve(&request), Err(Error::Replay));
    assert_eq!(health(&mut server, 0), Health::Sound);
}

#[test]
fn a_message_beyond_the_length_limit_is_refused_unless_limits_are_lifted() {
    let long = Message { payload: vec![0; 4096], ..get() };
    assert_eq!(capable_pair().0.channel.protect_request(&long).unwrap_err(), Error::TooLong);
    let (mut client, mut server) =
        pair_with(Policy { limits: None, ..Policy::default() }, Support::None);
    client.read(&mut server, long).unwrap();
}
