use keyfold_protocol::coap::{Code, Message, OptionNumber};
use keyfold_protocol::cose::{AeadAlg, Curve, HkdfAlg, SIGNATURE_LEN, SignAlg};
use keyfold_protocol::group::*;

use crate::support::*;

fn round_trip(group: &Group, request_mode: Mode, response_mode: Mode) {
    let [mut client, mut server] = group.members();
    let (protected, mut exchange) = ask(&mut client, request_mode, &request());
    let (plain, mut incoming) = server.unprotect_request(&protected, NOW).unwrap();
    assert_eq!((plain, incoming.origin().mode), (request(), request_mode));
    assert_eq!(incoming.origin().credential, group.credential(1));
    let protected = answer(&mut server, &mut incoming, response_mode);
    let Response { message, origin } =
        client.unprotect_response(&protected, &mut exchange, NOW).unwrap();
    assert_eq!((message, origin.sender, origin.mode), (response(), id(2), response_mode));
}

#[test]
fn the_modes_mix_freely_with_either_curve() {
    for &signature in SignAlg::ALL {
        for (request_mode, response_mode) in MODES.into_iter().flat_map(|a| MODES.map(|b| (a, b))) {
            round_trip(&Group::new(signature), request_mode, response_mode);
        }
    }
}

#[test]
fn the_two_algorithms_may_differ_in_key_and_nonce_length() {
    for (&encryption, &aead) in AeadAlg::ALL.iter().zip(AeadAlg::ALL.iter().rev()) {
        let mut group = Group::default();
        group.parameters.hkdf = HkdfAlg::Sha512;
        group.parameters.group_mode.as_mut().unwrap().encryption = encryption;
        group.parameters.pairwise_mode.as_mut().unwrap().aead = aead;
        round_trip(&group, Mode::Group, Mode::Pairwise);
    }
}

/// Draft -10, section 5.1. Its ciphertexts come from keys that it does not give.
#[test]
fn the_option_examples_of_the_draft_are_what_is_sent() {
    let group = Group::default();
    let examples = [
        (Mode::Group, "39050344616c25", "2852", 14 + SIGNATURE_LEN),
        (Mode::Pairwise, "19050344616c25", "0852", 14),
    ];
    for (mode, request_option, response_option, payload_len) in examples {
        let [mut client, mut server] = [0x25, 0x52].map(|n| group.member(n));
        client.add_peer(id(0x52), group.credential(0x52), Roles::SENDERS).unwrap();
        server.add_peer(id(0x25), group.credential(0x25), Roles::SENDERS).unwrap();
        (0..5).for_each(|_| drop(sent(&mut client)));
        let six_bytes = Message { code: Code::PUT, ..response() };
        let (asked, _) = match mode {
            Mode::Group => client.protect_group_request(&six_bytes).unwrap(),
            Mode::Pairwise => client.protect_pairwise_request(&six_bytes, &id(0x52)).unwrap(),
        };
        let mut incoming = accept(&mut server, &asked);
        let answered = answer(&mut server, &mut incoming, mode);
        for (message, option) in [(&asked, request_option), (&answered, response_option)] {
            assert_eq!(hex::encode(message.options.get(OptionNumber::OSCORE).unwrap()), option);
            assert_eq!(message.payload.len(), payload_len);
        }
        let header = Header::parse(&asked).unwrap();
        assert_eq!((header.mode, header.sender), (mode, Some(id(0x25))));
        assert_eq!((header.gid, number(&asked)), (Gid::new(b"Dal"), Some(5)));
    }
}

#[test]
fn a_pairwise_only_group_works_on_every_curve_and_has_no_group_mode() {
    for &curve in Curve::ALL {
        let mut group = Group { curve, ..Group::new(curve.sign_alg().unwrap_or(SignAlg::EdDsa)) };
        group.parameters.group_mode = None;
        round_trip(&group, Mode::Pairwise, Mode::Pairwise);
        let mut member = group.member(2);
        let error = member.protect_group_request(&request()).unwrap_err();
        assert_eq!(error, ProtectError::ModeUnavailable(Mode::Group));
        let signed = sent(&mut Group::default().member(1));
        assert_eq!(refusal(&mut member, &signed), Refusal::ModeUnavailable(Mode::Group));
    }
}

#[test]
fn a_signature_only_group_has_no_pairwise_mode() {
    let mut group = Group::default();
    let (pairwise, _) = ask(&mut group.member(1), Mode::Pairwise, &request());
    group.parameters.pairwise_mode = None;
    round_trip(&group, Mode::Group, Mode::Group);
    let mut member = group.member(2);
    let error = member.protect_pairwise_request(&request(), &id(1)).unwrap_err();
    assert_eq!(error, ProtectError::ModeUnavailable(Mode::Pairwise));
    assert_eq!(refusal(&mut member, &pairwise), Refusal::ModeUnavailable(Mode::Pairwise));
}

#[test]
fn a_silent_server_reads_the_group_and_sends_nothing() {
    let group = Group::default();
    let mut client = group.member(1);
    let mut silent = group.start(Setup { sender: None, ..group.setup(2) });
    let mut incoming = accept(&mut silent, &sent(&mut client));
    let error = silent.protect_response(&response(), &mut incoming, Mode::Group);
    assert_eq!(error, Err(ProtectError::Silent));
    let (pairwise, _) = ask(&mut client, Mode::Pairwise, &request());
    assert_eq!(refusal(&mut silent, &pairwise), Refusal::ModeUnavailable(Mode::Pairwise));
}

#[test]
fn only_its_addressee_reads_a_pairwise_message() {
    let [mut client, mut server, mut other] = Group::default().members();
    let (protected, _) = ask(&mut client, Mode::Pairwise, &request());
    assert_eq!(refusal(&mut other, &protected), Refusal::WrongKey);
    accept(&mut server, &protected);
}

#[test]
fn a_group_request_gets_many_responses_and_each_once() {
    let [mut client, servers @ ..] = Group::default().members::<4>();
    let (protected, mut exchange) = ask(&mut client, Mode::Group, &request());
    for mut server in servers {
        let mut incoming = accept(&mut server, &protected);
        let [first, second] = MODES.map(|mode| answer(&mut server, &mut incoming, mode));
        // Invariant 2: the request's nonce serves once.
        assert_eq!((number(&first), number(&second)), (None, Some(0)));
        for protected in [&first, &second] {
            assert_eq!(read(&mut client, protected, &mut exchange), Ok(response()));
            assert_eq!(read(&mut client, protected, &mut exchange), Err(Refusal::Duplicate));
        }
        assert_eq!(read(&mut client, &first, &mut exchange), Err(Refusal::TooOld));
    }
}

#[test]
fn a_pairwise_request_gets_one_response() {
    let [mut client, mut server] = Group::default().members();
    let (protected, mut exchange) = ask(&mut client, Mode::Pairwise, &request());
    let mut incoming = accept(&mut server, &protected);
    let [first, second] = MODES.map(|mode| answer(&mut server, &mut incoming, mode));
    assert_eq!(read(&mut client, &first, &mut exchange), Ok(response()));
    assert_eq!(read(&mut client, &second, &mut exchange), Err(Refusal::Duplicate));
}

#[test]
fn another_member_cannot_answer_a_pairwise_request() {
    let group = Group::default();
    let [mut client, _, mut other] = group.members();
    let (_, mut exchange) = ask(&mut client, Mode::Pairwise, &request());
    // A request with the same Gid, Sender ID and Partial IV, which the other member can read.
    let mut incoming = accept(&mut other, &sent(&mut group.member(1)));
    for mode in MODES {
        let protected = answer(&mut other, &mut incoming, mode);
        let refused = read(&mut client, &protected, &mut exchange);
        assert_eq!(refused, Err(Refusal::WrongResponder(id(3))));
    }
}

#[test]
fn roles_bind_both_the_sender_and_the_receiver() {
    let group = Group::default();
    let [mut client, mut server] = group.members();
    let (protected, mut exchange) = ask(&mut client, Mode::Group, &request());
    server.add_peer(id(1), group.credential(1), Role::Responder.into()).unwrap();
    let forbidden = Refusal::Forbidden { sender: id(1), role: Role::Requester };
    assert_eq!(refusal(&mut server, &protected), forbidden);

    server.add_peer(id(1), group.credential(1), Role::Requester.into()).unwrap();
    let mut incoming = accept(&mut server, &protected);
    let protected = answer(&mut server, &mut incoming, Mode::Pairwise);
    client.add_peer(id(2), group.credential(2), Role::Requester.into()).unwrap();
    let forbidden = Refusal::Forbidden { sender: id(2), role: Role::Responder };
    assert_eq!(read(&mut client, &protected, &mut exchange), Err(forbidden));

    server.set_sender(Sender { roles: Role::Requester.into(), ..group.sender(2) }).unwrap();
    let error = server.protect_response(&response(), &mut incoming, Mode::Group);
    assert_eq!(error, Err(ProtectError::Forbidden(Role::Responder)));
    client.set_sender(Sender { roles: Role::Responder.into(), ..group.sender(1) }).unwrap();
    let error = client.protect_group_request(&request()).unwrap_err();
    assert_eq!(error, ProtectError::Forbidden(Role::Requester));
}

#[test]
fn the_manager_is_heard_at_once_and_cannot_be_impersonated() {
    let group = Group::default();
    let mut member = group.restarted(2);
    member.add_manager(id(MANAGER)).unwrap();
    let mut impostor = group.start(group.setup(3));
    impostor.set_sender(Sender { id: id(MANAGER), ..group.sender(3) }).unwrap();
    impostor.lease(0..1);
    assert_eq!(refusal(&mut member, &sent(&mut impostor)), Refusal::WrongKey);
    let protected = sent(&mut group.member(MANAGER));
    assert!(accept(&mut member, &protected).origin().is_manager);
    assert_eq!(refusal(&mut member, &protected), Refusal::Duplicate);
    let taken = member.add_peer(id(MANAGER), group.credential(3), Roles::SENDERS);
    assert_eq!(taken, Err(SetupError::SenderIdTaken(id(MANAGER))));
    assert_eq!(member.peers().map(|(id, ..)| id.clone()).collect::<Vec<_>>(), [1, 3, 4].map(id));
}
