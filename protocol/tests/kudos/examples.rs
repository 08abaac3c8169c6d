//! The examples in the appendix of draft-ietf-core-oscore-key-update, in their order. The draft
//! gives no known answers, so the keys are checked against a second derivation from bare HMAC.

use hmac::{Hmac, KeyInit, Mac};
use keyfold_protocol::oscore::Context;
use sha2::Sha256;

use crate::peer::*;

/// As in the examples, neither peer asks to preserve observations.
fn pair() -> (Peer, Peer) {
    pair_with(Policy { preserve_observations: false, ..Policy::default() }, Support::Full)
}

/// `updateCtx` for inputs in their lexicographic order, and a secret of 16 bytes.
fn updated(parent: &Material, first: &[u8], second: &[u8]) -> Material {
    let head = |input: &[u8]| [0x40 + input.len() as u8];
    let salt = [&head(first), first, &head(second), second].concat();
    let mut mac = Hmac::<Sha256>::new_from_slice(parent.master_secret.expose()).unwrap();
    mac.update(&[b"\x00\x10\x11oscore key update", &[salt.len() as u8][..], &salt, &[1]].concat());
    let master_secret = mac.finalize().into_bytes()[..16].into();
    Material { master_secret, master_salt: salt.into(), ..parent.clone() }
}

#[test]
fn a_request_starts_the_update() {
    let (mut client, mut server) = pair();
    client.start();
    let (request, mut exchange) = client.send(&kudos::request());
    let x1_n1 = field(&request);
    let option = [&[0x89, 0x01, 0x00][..], &x1_n1, &[0x01]].concat();
    assert_eq!(request.options.get(OptionNumber::OSCORE).unwrap(), option);
    assert_eq!((x1_n1[0], x1_n1.len()), (0b0000_0111, 9));
    let mut temporary = Context::new(&updated(&material(), &[], &x1_n1), 0..1).unwrap();
    assert_eq!(temporary.protect_request(&kudos::request()).unwrap().0.payload, request.payload);

    let response = server.serve(&request).unwrap();
    let x2_n2 = field(&response);
    let option = [&[0x81, 0x01, 0x00][..], &x2_n2].concat();
    assert_eq!(response.options.get(OptionNumber::OSCORE).unwrap(), option);
    assert_eq!(x2_n2[0], 0b0100_0111);
    assert_eq!(phases(&client, &server), [Phase::Busy, Phase::Pending]);

    assert_eq!(client.take(&mut exchange, &response), Ok(Message::new(Code::CHANGED)));
    assert_eq!(phases(&client, &server), [Phase::Idle, Phase::Pending]);
    assert_eq!(client.material(), updated(&material(), &x1_n1, &x2_n2));
    assert!(server.served.is_empty());
    assert_renewed(&mut client, &mut server);
}

#[test]
fn a_response_starts_the_update() {
    let (mut client, mut server) = pair();
    server.start();
    let (request, mut exchange) = client.send(&get());
    let divergent = server.serve(&request).unwrap();
    assert_eq!([x(&request), x(&divergent)], [None, Some(0b0000_0111)]);
    assert_eq!(client.take(&mut exchange, &divergent), Ok(content()));

    let (convergent, mut exchange) = client.send(&kudos::request());
    assert_eq!(phases(&client, &server), [Phase::Pending, Phase::Busy]);
    let response = server.serve(&convergent).unwrap();
    assert_eq!([x(&convergent), x(&response)], [Some(0b0100_0111), None]);
    assert_eq!(phases(&client, &server), [Phase::Pending, Phase::Idle]);

    client.take(&mut exchange, &response).unwrap();
    assert_eq!(client.material(), updated(&material(), &field(&divergent), &field(&convergent)));
    assert_renewed(&mut client, &mut server);
}

#[test]
fn a_request_reaches_a_server_that_is_not_capable_and_has_rebooted() {
    let (mut server, mut client) = stateless_pair(Support::None);
    server.settle(&mut client);
    server.crash();
    client.policy.preserve_observations = false;
    client.crash();

    client.start();
    let (request, mut exchange) = client.send(&kudos::request());
    let response = server.serve(&request).unwrap();
    assert_eq!([x(&request), x(&response)], [Some(0b0001_0111), Some(0b0101_0111)]);
    client.take(&mut exchange, &response).unwrap();
    assert_renewed(&mut client, &mut server);

    // The server had drawn its nonce when it started, so its `x` counts without the `z` bit.
    let mut inputs = [field(&request), field(&response)];
    inputs[1][0] = 0b0001_0111;
    inputs.sort();
    assert_eq!(server.material(), updated(&material(), &inputs[0], &inputs[1]));
}

#[test]
fn the_client_starts_again_before_the_server_has_its_confirmation() {
    let (mut client, mut server) = pair();
    client.start();
    client.ask(&mut server, &kudos::request()).unwrap();
    let first = client.material();

    client.start();
    let (request, mut exchange) = client.send(&kudos::request());
    let response = server.serve(&request).unwrap();
    assert_eq!(
        (server.material().mirrored(), server.channel.phase()),
        (first.clone(), Phase::Pending)
    );
    client.take(&mut exchange, &response).unwrap();
    assert_eq!(client.material(), updated(&first, &field(&request), &field(&response)));
    assert_renewed(&mut client, &mut server);
}

/// The server stays in PENDING with its nonce, as the draft's optimization allows.
#[test]
fn the_first_response_is_lost() {
    let (mut client, mut server) = pair();
    client.start();
    let (first, _) = client.send(&kudos::request());
    let lost = server.serve(&first).unwrap();

    let (second, mut exchange) = client.send(&kudos::request());
    assert_eq!(OscoreOption::of(&second).unwrap().partial_iv.unwrap().value(), 1);
    let response = server.serve(&second).unwrap();
    assert_eq!([field(&first), field(&lost)], [field(&second), field(&response)]);
    client.take(&mut exchange, &response).unwrap();
    assert_renewed(&mut client, &mut server);
}

#[test]
fn two_requests_cross() {
    let (mut a, mut b) = pair();
    a.start();
    b.start();
    let (request_a, mut exchange_a) = a.send(&kudos::request());
    let (request_b, mut exchange_b) = b.send(&kudos::request());
    let (response_a, response_b) = (b.serve(&request_a).unwrap(), a.serve(&request_b).unwrap());
    assert_eq!([x(&response_a), x(&response_b)], [Some(0b0100_0111); 2]);
    assert_eq!(field(&response_b)[1..], field(&request_a)[1..]);
    assert_eq!(phases(&a, &b), [Phase::Pending; 2]);

    a.take(&mut exchange_a, &response_a).unwrap();
    b.take(&mut exchange_b, &response_b).unwrap();
    assert_eq!(phases(&a, &b), [Phase::Idle; 2]);
    assert_renewed(&mut a, &mut b);
}

#[test]
fn the_final_response_is_lost() {
    let (mut client, mut server) = pair();
    client.start();
    client.ask(&mut server, &kudos::request()).unwrap();
    let (request, exchange) = client.send(&get());
    assert_eq!(exchange.binding().partial_iv.value(), 1);
    server.serve(&request).unwrap();
    assert_renewed(&mut client, &mut server);
}

/// The example of the lost response as drawn: a server that answers each time with a new nonce.
#[test]
fn a_server_that_draws_a_new_nonce_for_a_repeated_request_is_understood() {
    let ((mut client, mut server), (_, mut again)) = (pair(), pair());
    again.rng = rand::SeedableRng::seed_from_u64(3);
    client.start();
    server.serve(&client.send(&kudos::request()).0).unwrap();
    client.ask(&mut again, &kudos::request()).unwrap();
    assert_renewed(&mut client, &mut again);
}
