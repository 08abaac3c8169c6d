//! The OSCORE option with its KUDOS fields, protected messages from a stranger, any inner message
//! from a peer that holds the keys, and a channel's stored state.
#![no_main]

#[path = "../../protocol/tests/kudos/peer.rs"]
mod peer;

use std::sync::LazyLock;

use keyfold_fuzz::{join, parts};
use keyfold_protocol::oscore::merge;
use peer::*;

/// A request and its response without a key update, and with one.
static GENUINE: LazyLock<Vec<Message>> = LazyLock::new(|| {
    let round_trip = |update| {
        let (mut client, mut server) = capable_pair();
        if update {
            client.start();
        }
        let (request, _) = client.send(&get());
        [server.serve(&request).unwrap(), request]
    };
    [false, true].map(round_trip).concat()
});

keyfold_fuzz::target!(seeds(), run);

fn run(input: &[u8]) {
    if let Ok(option) = OscoreOption::decode(input) {
        assert_eq!(OscoreOption::decode(&option.encode().unwrap()), Ok(option));
    }
    if let Ok(state) = State::decode(input) {
        assert_eq!(State::decode(state.encode().expose()).unwrap().encode(), state.encode());
    }
    let _ = merge(&get(), input);
    if let Ok(outer) = Message::from_plaintext(input) {
        from_a_stranger(&outer);
    }
    from_the_peer(parts(input).filter_map(|part| Message::from_plaintext(part).ok()));
}

fn from_a_stranger(outer: &Message) {
    let (mut client, mut server) = capable_pair();
    let (_, mut exchange) = client.send(&get());
    if server.verify(outer).is_ok() || client.take(&mut exchange, outer).is_ok() {
        assert!(GENUINE.iter().any(|genuine| genuine.payload == outer.payload));
    }
}

/// The options of an ID update are encrypted, so only this reaches them.
fn from_the_peer(messages: impl Iterator<Item = Message>) {
    let (mut client, mut server) = capable_pair();
    for inner in messages {
        client.save();
        let request = if inner.code.is_request() { inner.clone() } else { get() };
        let Ok((outer, mut exchange)) = client.channel.protect_request(&request) else { continue };
        let Ok(Incoming::Fresh(request)) = server.verify(&outer) else { continue };
        server.save();
        let response = if inner.code.is_request() { content() } else { inner };
        if let Ok(outer) = server.channel.protect_response(request.binding, &response) {
            let _ = client.take(&mut exchange, &outer);
        }
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let (mut client, mut server) = capable_pair();
    client.channel.start_id_update(&mut client.rng).unwrap();
    client.ask(&mut server, &get()).unwrap();
    client.start();
    client.ask(&mut server, &get()).unwrap();
    let mut offer = kudos::request();
    offer.options.set(OptionNumber(keyfold_protocol::provisional::OPTION_RECIPIENT_ID), [7; 5]);
    let mut seeds = vec![join(&[offer.to_plaintext(), content().to_plaintext()])];
    seeds.extend([client.disk.unwrap(), server.disk.unwrap()]);
    for outer in &*GENUINE {
        seeds.extend([
            outer.to_plaintext(),
            outer.options.get(OptionNumber::OSCORE).unwrap().into(),
        ]);
    }
    seeds
}
