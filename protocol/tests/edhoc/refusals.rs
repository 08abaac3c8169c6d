//! Handshakes that fail, and what the peer is told.

use keyfold_protocol::cose::Curve;
use keyfold_protocol::edhoc::{
    EadItem, Error, ErrorMessage, Fault, IdCred, MAX_MESSAGE_LEN, Method, Suite, Transfer,
};

use crate::pair::{Pair, bytes, credentials, id, identity};
use crate::traces::{awaiting_message_2, message_2_with};

#[test]
fn an_unknown_method_an_overlong_identifier_and_a_huge_message_are_refused() {
    let pair = Pair::usual();
    let (_, message) = pair.message_1().unwrap();
    let refusal = |parts: &[&[u8]]| pair.responder.read_message_1(&parts.concat()).unwrap_err();
    assert_eq!(refusal(&[&[9], &message[1..]]), Error::UnsupportedMethod(9));
    assert_eq!(refusal(&[&[0], &message[1..]]), Error::UnsupportedMethod(0));
    assert_eq!(refusal(&[&message[..36], &[0x48], &[1; 8]]), Error::IdentifierTooLong);
    assert_eq!(refusal(&[&message, &[0; MAX_MESSAGE_LEN]]), Error::TooLong);
}

#[test]
fn suite_6_leaves_room_for_six_bytes_of_identifier() {
    let pair = Pair { c_i: id(&[1; 6]), ..Pair::new(Method::StaticStatic, Suite::GcmX25519) };
    pair.complete().unwrap();
    let message = [&pair.message_1().unwrap().1[..36], &[0x47], &[1; 7]].concat();
    assert_eq!(pair.responder.read_message_1(&message).unwrap_err(), Error::IdentifierTooLong);
    assert_eq!(Pair { c_r: id(&[2; 7]), ..pair }.complete().unwrap_err().fault(), Fault::Local);
}

#[test]
fn equal_identifiers_are_refused_by_both_sides() {
    let pair = Pair { c_i: id(&[1]), c_r: id(&[1]), ..Pair::usual() };
    assert_eq!(pair.message_2().unwrap_err().fault(), Fault::Local);
    let message = message_2_with("3732480943305c899f5c54");
    assert_eq!(awaiting_message_2().read_message_2(&message).unwrap_err(), Error::SameIdentifiers);
}

#[test]
fn an_unknown_critical_ead_item_ends_the_handshake_in_any_message() {
    for message in 0..4 {
        let mut pair = Pair::usual();
        pair.ead[message].push(EadItem { label: -9, value: None });
        assert_eq!(pair.complete().unwrap_err(), Error::CriticalEad(-9));
    }
}

#[test]
fn a_truncated_message_3_is_refused() {
    let refusal = |change: fn(&mut Vec<u8>)| {
        let (_, responder, mut message) = Pair::usual().message_3().unwrap();
        message.pop();
        change(&mut message);
        responder.read_message_3(&message).unwrap_err()
    };
    assert_eq!(refusal(|_| ()), Error::Malformed("it ends too early"));
    assert_eq!(refusal(|message| message[0] -= 1), Error::Decryption);
}

#[test]
fn each_way_of_not_being_the_expected_peer_has_its_own_error() {
    let [stranger, other_curve] = [Curve::P256, Curve::Ed25519].map(|curve| identity(curve, 9));
    let [stranger, other_curve] = [stranger.credential(), other_curve.credential()];
    for method in [Method::SignSign, Method::StaticStatic] {
        let refusal = |transfer, candidates: &[_]| {
            let pair = Pair { transfer, ..Pair::new(method, Suite::CcmP256) };
            pair.unverified_3().verify(candidates.iter().copied()).unwrap_err()
        };
        let by_kid = Transfer::ByReference;
        assert_eq!(refusal(by_kid, &[]), Error::UnknownCredential);
        assert_eq!(refusal(by_kid, &[other_curve]), Error::UnsuitableCredential);
        assert_eq!(refusal(by_kid, &[stranger, other_curve]), Error::Authentication);
        assert_eq!(refusal(Transfer::ByValue, &[stranger]), Error::UntrustedCredential);
    }
}

#[test]
fn the_mac_covers_the_id_cred_that_was_sent() {
    let credential = crate::vectors::STATIC_DH.cred_r;
    let message = message_2_with(&format!("27a10e{credential}480943305c899f5c54"));
    let unverified = awaiting_message_2().read_message_2(&message).unwrap();
    let IdCred::Value(sent) = unverified.id_cred().clone() else { panic!("not by value") };
    assert_eq!(unverified.verify([&sent]).unwrap_err(), Error::Authentication);
}

#[test]
fn id_cred_maps_are_read_strictly() {
    let read = |map: &str| {
        let message = message_2_with(&format!("27{map}480943305c899f5c54"));
        awaiting_message_2().read_message_2(&message).map(|read| read.id_cred().clone())
    };
    let hash = "ab".repeat(32);
    assert_eq!(read(&format!("a11822822f5820{hash}")), Ok(IdCred::Thumbprint(bytes(&hash))));
    assert_eq!(read("a2044132616100"), Ok(IdCred::Kid(vec![0x32])));
    assert_eq!(read("a118236161"), Err(Error::UnsupportedIdCred));
    assert_eq!(read("a1182282382b40"), Err(Error::UnsupportedIdCred));
    assert_eq!(read("a11822822e40"), Err(Error::Malformed("the hash in x5t has the wrong length")));
    assert_eq!(read("a2044132044133"), Err(Error::Malformed("ID_CRED repeats a label")));
    assert!(matches!(read("a10ea0"), Err(Error::Credential(_))));
}

#[test]
fn a_key_that_does_not_suit_its_profile_is_our_own_fault_and_the_peer_learns_no_more() {
    let [initiator, responder] = [Curve::P256, Curve::Ed25519].map(|curve| identity(curve, 1));
    let pair = Pair::of(Method::StaticStatic, Suite::CcmP256, initiator, responder);
    let error = pair.complete().unwrap_err();
    assert_eq!(error.fault(), Fault::Local);
    assert_eq!(error.to_message(), Some(ErrorMessage::Unspecified("internal error".into())));
}

#[test]
fn error_messages_have_their_wire_form_and_are_never_answered() {
    for (hex, message) in [
        ("01626e6f", ErrorMessage::Unspecified("no".into())),
        ("0202", ErrorMessage::WrongSuite(vec![2])),
        ("02820006", ErrorMessage::WrongSuite(vec![0, 6])),
        ("03f5", ErrorMessage::UnknownCredential),
        ("20f6", ErrorMessage::Other(-1, vec![0xf6])),
    ] {
        assert_eq!(message.encode(), bytes(hex));
        let (initiator, responder, _) = Pair::usual().message_3().unwrap();
        let error = responder.read_message_3(&bytes(hex)).unwrap_err();
        assert_eq!((&error, error.to_message()), (&Error::Reported(message), None));
        assert_eq!(initiator.read_message_4(&bytes(hex)).unwrap_err(), error);
    }
    for hex in ["01", "0101", "0280", "03f4", "03f5f5"] {
        assert!(matches!(ErrorMessage::parse(&bytes(hex)), Err(Error::Malformed(_))), "{hex}");
    }
}

#[test]
fn a_changed_message_1_is_noticed_at_message_2() {
    let pair = Pair::usual();
    let (initiator, message) = pair.message_1().unwrap();
    let padded = pair.responder.read_message_1(&[&message[..], &[0]].concat()).unwrap();
    let (_, message) =
        padded.reply(pair.c_r, pair.transfer, &[], &mut crate::pair::rng(1)).unwrap();
    let read = initiator.read_message_2(&message);
    assert!(read.and_then(|read| read.verify(credentials(&pair.responder))).is_err());
}
