//! Bad input, and the wire errors that it gets.

use keyfold_protocol::coap::OptionNumber;
use keyfold_protocol::cose::AeadAlg;
use keyfold_protocol::oscore::{Malformed, OscoreOption};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

fn with_option(value: &[u8]) -> Message {
    let mut outer = numbered(0);
    outer.options.set(OptionNumber::OSCORE, value);
    outer
}

#[test]
fn a_malformed_option_is_named_and_answered_with_4_02() {
    let mut repeated = numbered(0);
    repeated.options.add(OptionNumber::OSCORE, []);
    let options = [
        ("490000", Malformed::Reserved),
        ("0e00000000000000", Malformed::Reserved),
        ("89020000", Malformed::Reserved),
        ("0b00", Malformed::Truncated),
        ("190005aa", Malformed::Truncated),
        ("89", Malformed::Truncated),
        ("00", Malformed::Surplus),
        ("010000", Malformed::Surplus),
        ("", Malformed::Incomplete),
        ("0100", Malformed::Incomplete),
        ("0800", Malformed::Incomplete),
        ("290000", Malformed::GroupFlag),
        ("89010000aa00", Malformed::Kudos),
    ];
    let messages = [
        (repeated, Malformed::Repeated),
        (with_option(&[9; 256]), Malformed::TooLong),
        (Message { payload: Vec::new(), ..numbered(0) }, Malformed::NoPayload),
    ];
    let mut server = pair(&material()).1;
    let options = options.map(|(value, cause)| (with_option(&bytes(value)), cause));
    for (outer, cause) in options.into_iter().chain(messages) {
        let error = verify(&mut server, &outer).unwrap_err();
        assert_eq!((error, error.to_response().code), (cause.into(), Code::BAD_OPTION));
    }
    verify(&mut server, &numbered(0)).unwrap();
}

#[test]
fn wire_errors_are_those_of_section_8_2_and_are_not_cached() {
    for (error, code, text) in [
        (Error::UnknownContext, Code::UNAUTHORIZED, "Security context not found"),
        (Error::Replay, Code::UNAUTHORIZED, "Replay detected"),
        (Error::Decryption, Code::BAD_REQUEST, "Decryption failed"),
    ] {
        let response = error.to_response();
        assert_eq!((response.code, &response.payload[..]), (code, text.as_bytes()));
        assert_eq!(response.options.uint(OptionNumber::MAX_AGE), Some(0));
    }
}

#[test]
fn two_contexts_share_a_recipient_id_and_differ_in_id_context() {
    let [(mut client, mut server), (_, mut other)] =
        [1, 2].map(|n| pair(&Material { id_context: Some(vec![n]), ..material() }));
    let (outer, _) = client.protect_request(&get()).unwrap();
    let parsed = ProtectedRequest::parse(&outer).unwrap();
    assert_eq!((parsed.kid(), parsed.kid_context()), (id("00"), Some(&[1][..])));
    assert_eq!(verify(&mut other, &outer).unwrap_err(), Error::UnknownContext);

    let mut unnamed = outer.clone();
    unnamed.options.set(OptionNumber::OSCORE, bytes("090000"));
    assert_eq!(verify(&mut other, &unnamed).unwrap_err(), Error::Decryption);
    verify(&mut server, &unnamed).unwrap();
}

#[test]
fn unsafe_material_is_refused() {
    for material in [
        Material { sender_id: id("01"), ..material() },
        Material { sender_id: id("0102"), aead: AeadAlg::AesCcm64_64_128, ..material() },
        Material { master_secret: Vec::new().into(), ..material() },
        Material { id_context: Some(vec![0; 224]), ..material() },
    ] {
        assert!(matches!(Context::new(&material, 0..1), Err(Error::Material(_))), "{material:?}");
    }
}

#[test]
fn random_options_round_trip_or_are_refused_and_never_verify() {
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    let mut server = pair(&material()).1;
    let template = numbered(0);
    let mut decoded = 0;
    for _ in 0..20_000 {
        let mut byte = |i| if i == 0 { rng.random() } else { rng.random_range(0..4) };
        let len = usize::from(byte(0)) % 14;
        let value: Vec<u8> = (0..len).map(byte).collect();
        if let Ok(option) = OscoreOption::decode(&value) {
            assert_eq!(OscoreOption::decode(&option.encode().unwrap()), Ok(option));
            decoded += 1;
        }
        let mut outer = Message { payload: vec![0; len], ..template.clone() };
        outer.options.set(OptionNumber::OSCORE, value);
        assert!(verify(&mut server, &outer).is_err());
    }
    assert!(decoded > 1000);
    verify(&mut server, &template).unwrap();
}
