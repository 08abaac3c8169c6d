//! What is refused, and that the working context is as it was afterwards.

use keyfold_protocol::oscore::Malformed;

use crate::peer::*;

fn edited(outer: &Message, edit: impl FnOnce(&mut Vec<u8>)) -> Message {
    let mut value = outer.options.get(OptionNumber::OSCORE).unwrap().to_vec();
    edit(&mut value);
    let mut outer = outer.clone();
    outer.options.set(OptionNumber::OSCORE, value);
    outer
}

/// Copies of a KUDOS message with a one-byte Partial IV, and the errors that they get.
fn spoiled(outer: &Message) -> Vec<(Message, Error)> {
    let reserved = [(0, 0x40), (1, 0x02), (1, 0x80), (3, 0x80)]
        .map(|(at, bit)| (edited(outer, |value| value[at] |= bit), Malformed::Reserved.into()));
    let truncated = (1..12)
        .map(|len| (edited(outer, |value| value.truncate(len)), Malformed::Truncated.into()));
    let changed =
        [(3, 0x20, Error::Decryption), (4, 0x01, Error::Decryption), (3, 0x10, Error::Downgrade)]
            .map(|(at, bit, error)| (edited(outer, |value| value[at] ^= bit), error));
    reserved.into_iter().chain(truncated).chain(changed).collect()
}

#[test]
fn reserved_bits_truncated_nonces_and_changed_flags_are_refused() {
    let (mut client, mut server) = capable_pair();
    client.start();
    let (request, mut exchange) = client.send(&kudos::request());
    let before = server.channel.state().clone();
    for (request, error) in spoiled(&request) {
        assert_eq!(server.serve(&request), Err(error));
        assert_eq!(server.channel.state(), &before);
    }

    let response = server.serve(&request).unwrap();
    for (response, error) in spoiled(&response) {
        assert_eq!(client.take(&mut exchange, &response), Err(error));
        assert_eq!((client.material(), client.channel.phase()), (material(), Phase::Busy));
    }
    client.take(&mut exchange, &response).unwrap();
    assert_renewed(&mut client, &mut server);
}

#[test]
fn a_downgrade_is_no_free_guess_at_the_working_key() {
    let (mut client, mut server) = capable_pair();
    let (request, _) = client.send(&get());
    server.start();
    // The option is not covered by the tag, so the working key would open this.
    let flagged = edited(&request, |value| {
        value[0] |= 0x80;
        value.splice(1..2, [0x01, value[1], 0x50, 0xaa]);
    });
    assert_eq!(server.serve(&flagged), Err(Error::Downgrade));
}

#[test]
fn a_replayed_divergent_request_is_refused_during_and_after_the_update() {
    for (stateless, afterwards) in [(false, Error::Decryption), (true, Error::Replay)] {
        let (mut client, mut server) =
            if stateless { stateless_pair(Support::None) } else { capable_pair() };
        client.start();
        let (request, mut exchange) = client.send(&kudos::request());
        client.take(&mut exchange, &server.serve(&request).unwrap()).unwrap();
        for error in [Error::Replay, afterwards, afterwards] {
            let before = server.channel.state().clone();
            assert_eq!(server.serve(&request), Err(error));
            assert_eq!(server.channel.state(), &before);
            assert_renewed(&mut client, &mut server);
            server.crash();
        }
    }
}

#[test]
fn replayed_messages_of_the_reverse_flow_are_refused() {
    let (mut client, mut server) = capable_pair();
    let mut observation = client.observe(&mut server);
    server.start();
    let divergent = server.notify();
    client.take(&mut observation, &divergent).unwrap();
    assert_eq!(client.take(&mut observation, &divergent), Err(Error::Replay));
    let (convergent, _) = client.send(&get());
    server.serve(&convergent).unwrap();
    assert_eq!(server.serve(&convergent), Err(Error::Replay));
    assert_renewed(&mut client, &mut server);
    assert_eq!(client.take(&mut observation, &divergent), Err(Error::Decryption));
}

#[test]
fn a_replay_too_old_to_remember_does_nothing_and_leaves_the_working_keys() {
    let (mut device, mut server) = stateless_pair(Support::None);
    let (ancient, _) = device.send(&get());
    for _ in 0..20 {
        device.crash();
        device.settle(&mut server);
    }
    let mut observation = device.observe(&mut server);
    let (working, served) = (server.material(), server.served.len());

    server.serve(&ancient).unwrap();
    assert_eq!((server.material(), server.served.len()), (working, served));
    device.take(&mut observation, &server.notify()).unwrap();
    device.read(&mut server, get()).unwrap();
}

#[test]
fn a_stored_state_round_trips_and_a_damaged_one_is_named() {
    let (mut device, mut server) = stateless_pair(Support::None);
    device.settle(&mut server);
    server.start();
    device.start();
    device.channel.start_id_update(&mut device.rng).unwrap();
    server.serve(&device.send(&get()).0).unwrap();
    let stored = server.channel.state().encode().expose().to_vec();
    assert_eq!(State::decode(&stored).unwrap().encode().expose(), stored);

    let truncated = (0..stored.len()).map(|len| stored[..len].to_vec());
    for damaged in truncated.chain([[&stored, &[0][..]].concat(), [&[2], &stored[1..]].concat()]) {
        assert_eq!(State::decode(&damaged), Err(Error::StoredState));
    }
}

#[test]
fn version_1_of_the_stored_state_stays_readable() {
    let stored = "01505e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e4041014100f60a0500070000000001000000000000";
    let state = State::decode(&hex::decode(stored).unwrap());
    assert_eq!(state, Ok(State::new(material(), Support::Full, 7)));
}
