use keyfold_protocol::coap::{Code, Message, OptionNumber};
use keyfold_protocol::group::*;
use keyfold_protocol::oscore::Malformed;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::support::*;

/// Every truncation of the option and of the payload, and each with one bit changed in every byte.
fn damaged(message: &Message) -> Vec<Message> {
    let variants = |bytes: &[u8]| -> Vec<Vec<u8>> {
        let flipped = |i: usize| {
            let mut bytes = bytes.to_vec();
            bytes[i] ^= 1 << (i % 8);
            bytes
        };
        (0..bytes.len()).flat_map(|i| [bytes[..i].to_vec(), flipped(i)]).collect()
    };
    let options = variants(message.options.get(OptionNumber::OSCORE).unwrap());
    let options = options.iter().map(|value| with(message.clone(), OptionNumber::OSCORE, value));
    let payloads = variants(&message.payload).into_iter();
    options.chain(payloads.map(|payload| Message { payload, ..message.clone() })).collect()
}

#[test]
fn damaged_messages_are_refused_and_leave_room_for_the_real_ones() {
    for mode in MODES {
        let [mut client, mut server] = Group::default().members();
        let (protected, mut exchange) = ask(&mut client, mode, &request());
        for bad in damaged(&protected) {
            refusal(&mut server, &bad);
        }
        let mut incoming = accept(&mut server, &protected);
        let protected = answer(&mut server, &mut incoming, mode);
        for bad in damaged(&protected) {
            read(&mut client, &bad, &mut exchange).unwrap_err();
        }
        assert_eq!(read(&mut client, &protected, &mut exchange), Ok(response()));
    }
}

#[test]
fn a_damaged_request_draws_no_challenge() {
    let group = Group::default();
    let mut server = group.restarted(2);
    for bad in damaged(&sent(&mut group.member(1))) {
        assert!(!matches!(refusal(&mut server, &bad), Refusal::NeedsEcho { .. }));
    }
    assert_eq!(server.remaining(), 1000..2000);
}

#[test]
fn a_forged_high_number_does_not_move_the_window() {
    let [mut client, mut server] = Group::default().members();
    accept(&mut server, &sent(&mut client));
    let real = sent(&mut client);
    let forged = with(real.clone(), OptionNumber::OSCORE, b"\x3b\xff\xff\xff\x03Dal\x01");
    assert_eq!(refusal(&mut server, &forged), Refusal::WrongKey);
    accept(&mut server, &real);
}

#[test]
fn each_fault_has_its_own_finding() {
    let [mut client, mut server] = Group::default().members();
    let real = sent(&mut client);
    let option = |value: &[u8]| with(real.clone(), OptionNumber::OSCORE, value);
    let cases = [
        (request(), Refusal::Unprotected),
        (Message { payload: vec![], ..real.clone() }, Refusal::Truncated),
        (Message { payload: vec![0; 72], ..real.clone() }, Refusal::Truncated),
        (Message { code: Code::CHANGED, ..real.clone() }, Refusal::Invalid("it is not a request")),
        (option(b"\x39\x00\x03Da"), Malformed::Truncated.into()),
        (option(b"\x38\x03Dal\x01"), Malformed::Incomplete.into()),
        (option(b"\x29\x00\x01"), Refusal::Invalid("the request has no Gid")),
        (
            option(b"\x39\x00\x03Dal12345678"),
            Refusal::Invalid("its kid is too long for a Sender ID"),
        ),
        (option(b"\x39\x00\x03Xal\x01"), Refusal::UnknownGid(Gid::new(b"Xal").unwrap())),
        (option(b"\x39\x00\x03Dal\x09"), Refusal::UnknownSender(id(9))),
        (option(b"\x39\x00\x03Dal\x02"), Refusal::OwnMessage),
        (option(b"\x39\x00\x03Dal\x03"), Refusal::WrongKey),
        (option(b"\x19\x00\x03Dal\x01"), Refusal::WrongKey),
    ];
    for (message, finding) in cases {
        assert_eq!(refusal(&mut server, &message), finding);
    }
}

#[test]
fn a_message_from_an_unknown_sender_is_accepted_once_its_credential_is_added() {
    let group = Group::default();
    let mut server = group.member(2);
    let protected = sent(&mut group.member(9));
    assert_eq!(refusal(&mut server, &protected), Refusal::UnknownSender(id(9)));
    server.add_peer(id(9), group.credential(9), Roles::SENDERS).unwrap();
    accept(&mut server, &protected);
}

#[test]
fn a_group_with_the_same_gid_and_members_is_still_another_group() {
    let group = Group::default();
    let other_secret = KeyMaterial { master_secret: vec![7; 32].into(), ..material(0) };
    let others = [
        Setup { material: other_secret, ..group.setup(2) },
        Setup { manager: group.credential(9), ..group.setup(2) },
    ];
    for setup in others {
        for mode in MODES {
            let (protected, _) = ask(&mut group.member(1), mode, &request());
            assert_eq!(refusal(&mut group.start(setup.clone()), &protected), Refusal::WrongKey);
        }
    }
}

#[test]
fn a_response_answers_only_its_own_request() {
    let [mut client, mut server] = Group::default().members();
    let mut incoming = accept(&mut server, &sent(&mut client));
    let (_, mut later) = ask(&mut client, Mode::Group, &request());
    for mode in MODES {
        let protected = answer(&mut server, &mut incoming, mode);
        assert_eq!(read(&mut client, &protected, &mut later), Err(Refusal::WrongKey));
    }
}

#[test]
fn requests_may_be_reordered_within_the_window_and_never_repeated() {
    let [mut client, mut server] = Group::default().members();
    let messages: Vec<_> =
        (0..80).map(|_| ask(&mut client, Mode::Pairwise, &request()).0).collect();
    for n in [0, 3, 5, 4, 10, 7, 79, 16] {
        accept(&mut server, &messages[n]);
        assert_eq!(refusal(&mut server, &messages[n]), Refusal::Duplicate);
    }
    assert_eq!(refusal(&mut server, &messages[15]), Refusal::TooOld);
}

proptest! {
    #![proptest_config(Config {
        cases: 16,
        rng_seed: RngSeed::Fixed(3),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn arbitrary_bytes_are_refused(
        samples in prop::collection::vec(any::<(Vec<u8>, Vec<u8>)>(), 8),
    ) {
        let [mut client, mut server] = Group::default().members();
        let (_, mut exchange) = ask(&mut client, Mode::Group, &request());
        for (option, payload) in samples {
            let plausible: [&[u8]; 4] =
                [b"\x39\x00\x03Dal\x01", b"\x19\x00\x03Dal\x01", b"\x28\x02", b"\x09\x00\x02"];
            for option in plausible.into_iter().chain([option.as_slice()]) {
                let message = |code| {
                    let message = Message { payload: payload.clone(), ..Message::new(code) };
                    with(message, OptionNumber::OSCORE, option)
                };
                prop_assert!(server.unprotect_request(&message(Code::POST), NOW).is_err());
                prop_assert!(read(&mut client, &message(Code::CHANGED), &mut exchange).is_err());
            }
        }
    }
}
