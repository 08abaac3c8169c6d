use std::time::Duration;

use keyfold_protocol::coap::Message;
use keyfold_protocol::group::*;
use keyfold_protocol::oscore::PartialIv;

use crate::support::*;

fn notify(server: &mut GroupContext, incoming: &mut Incoming, mode: Mode) -> Message {
    server.protect_response(&observing(response()), incoming, mode).unwrap()
}

fn retaining() -> Group {
    let policy = Policy { retention: Duration::from_secs(5), ..Policy::default() };
    Group { policy, ..Group::default() }
}

#[test]
fn a_rekey_tells_the_past_from_the_future() {
    let [mut client, mut server] = Group::default().members();
    let old = sent(&mut client);
    accept(&mut server, &old);
    rekey(&mut client, 2);
    let new = sent(&mut client);
    assert_eq!(refusal(&mut server, &new), Refusal::UnknownGid(material(2).gid));
    rekey(&mut server, 2);
    assert_eq!(number(&new), number(&old));
    assert_eq!(accept(&mut server, &new).origin().epoch, Epoch(2));
    assert_eq!(refusal(&mut server, &old), Refusal::OldEpoch(Epoch(0)));
}

#[test]
fn an_epoch_or_a_gid_is_never_installed_twice() {
    let mut member = Group::default().member(1);
    rekey(&mut member, 1);
    let not_newer = SetupError::NotNewer { offered: Epoch(1), current: Epoch(1) };
    assert_eq!(member.rekey(material(1), NOW), Err(not_newer));
    for used in [material(0), material(1)] {
        let error = member.rekey(KeyMaterial { epoch: Epoch(2), ..used.clone() }, NOW);
        assert_eq!(error, Err(SetupError::GidReused(used.gid)));
    }
    assert_eq!((member.material(), member.remaining()), (&material(1), 0..1000));
}

#[test]
fn a_response_after_a_rekey_has_the_new_gid_and_its_own_number() {
    for mode in MODES {
        let [mut client, mut server] = Group::default().members();
        let (protected, mut exchange) = ask(&mut client, mode, &request());
        let mut incoming = accept(&mut server, &protected);
        rekey(&mut server, 1);
        let protected = answer(&mut server, &mut incoming, mode);
        assert_eq!(number(&protected), Some(0));
        let early = read(&mut client, &protected, &mut exchange);
        assert_eq!(early, Err(Refusal::UnknownGid(material(1).gid)));
        rekey(&mut client, 1);
        assert_eq!(read(&mut client, &protected, &mut exchange), Ok(response()));
    }
}

#[test]
fn an_observation_survives_a_rekey_and_new_sender_ids_on_both_sides() {
    let group = retaining();
    for (request_mode, mode) in MODES.into_iter().flat_map(|a| MODES.map(|b| (a, b))) {
        let [mut client, mut server] = group.members();
        let (protected, mut exchange) = ask(&mut client, request_mode, &observing(request()));
        let mut incoming = accept(&mut server, &protected);
        let mut earlier = Vec::new();
        for step in 0..4 {
            match step {
                1 => [&mut client, &mut server].into_iter().for_each(|member| rekey(member, 1)),
                2 => {
                    group.renew(1, 11, [&mut client, &mut server]);
                    server.remove_peer(&id(1));
                }
                3 => group.renew(2, 12, [&mut server, &mut client]),
                _ => {}
            }
            for _ in 0..2 {
                let protected = notify(&mut server, &mut incoming, mode);
                assert_eq!(read(&mut client, &protected, &mut exchange), Ok(observing(response())));
                for old in &earlier {
                    assert_eq!(read(&mut client, old, &mut exchange), Err(Refusal::TooOld));
                }
                earlier.push(protected);
            }
        }
    }
}

#[test]
fn adding_a_server_again_does_not_renew_its_responses() {
    let group = Group::default();
    let [mut client, mut server] = group.members();
    let (protected, mut exchange) = ask(&mut client, Mode::Group, &request());
    let mut incoming = accept(&mut server, &protected);
    let [_, protected] = MODES.map(|mode| answer(&mut server, &mut incoming, mode));
    read(&mut client, &protected, &mut exchange).unwrap();
    client.remove_peer(&id(2));
    client.add_peer(id(2), group.credential(2), Roles::SENDERS).unwrap();
    assert_eq!(read(&mut client, &protected, &mut exchange), Err(Refusal::Duplicate));
}

#[test]
fn the_old_epoch_is_heard_until_its_retention_ends() {
    let [mut client, mut server] = retaining().members();
    let [seen, late, too_late] = [(); 3].map(|()| sent(&mut client));
    accept(&mut server, &seen);
    rekey(&mut server, 1);
    assert_eq!(refusal(&mut server, &seen), Refusal::Duplicate);
    let (_, mut incoming) = server.unprotect_request(&late, Duration::from_secs(4)).unwrap();
    let header = Header::parse(&answer(&mut server, &mut incoming, Mode::Group)).unwrap();
    assert_eq!((header.gid, header.partial_iv), (Some(material(1).gid), PartialIv::new(0)));
    let refused = server.unprotect_request(&too_late, Duration::from_secs(5)).unwrap_err();
    assert_eq!(refused, Refusal::OldEpoch(Epoch(0)));
}

#[test]
fn a_late_response_is_read_only_with_retention() {
    let cases =
        [(retaining(), Ok(response())), (Group::default(), Err(Refusal::OldEpoch(Epoch(0))))];
    for (group, outcome) in cases {
        let [mut client, mut server] = group.members();
        let (protected, mut exchange) = ask(&mut client, Mode::Group, &request());
        let mut incoming = accept(&mut server, &protected);
        rekey(&mut client, 1);
        for mode in MODES {
            let protected = answer(&mut server, &mut incoming, mode);
            assert_eq!(read(&mut client, &protected, &mut exchange), outcome);
        }
    }
}

#[test]
fn a_removed_member_is_neither_heard_in_the_retained_epoch_nor_notified() {
    let [mut evicted, mut server] = retaining().members();
    let mut incoming = accept(&mut server, &sent(&mut evicted));
    rekey(&mut server, 1);
    server.remove_peer(&id(1));
    assert_eq!(refusal(&mut server, &sent(&mut evicted)), Refusal::UnknownSender(id(1)));
    let error = server.protect_response(&response(), &mut incoming, Mode::Pairwise);
    assert_eq!(error, Err(ProtectError::UnknownPeer(id(1))));
}

#[test]
fn a_new_credential_changes_the_keys_and_keeps_window_and_sequence() {
    let group = Group::default();
    let [mut client, mut server] = group.members();
    let (old, _) = ask(&mut client, Mode::Pairwise, &request());
    accept(&mut server, &old);
    client.set_sender(Sender { id: id(1), ..group.sender(9) }).unwrap();
    let (new, _) = ask(&mut client, Mode::Pairwise, &request());
    assert_eq!((number(&new), refusal(&mut server, &new)), (Some(1), Refusal::WrongKey));
    server.add_peer(id(1), group.credential(9), Roles::SENDERS).unwrap();
    accept(&mut server, &new);
    assert_eq!(refusal(&mut server, &old), Refusal::Duplicate);
}

/// Invariant 2.
#[test]
fn nothing_is_sent_beyond_the_lease() {
    let group = Group::default();
    let mut member = group.start(group.setup(1));
    let mut next = |block| {
        member.lease(block);
        member.protect_group_request(&request()).map(|(protected, _)| number(&protected).unwrap())
    };
    assert_eq!(next(0..0), Err(ProtectError::NeedsLease));
    assert_eq!([next(0..2), next(0..2)], [Ok(0), Ok(1)]);
    assert_eq!(next(0..2), Err(ProtectError::NeedsLease));
    assert_eq!([next(0..3), next(10..11)], [Ok(2), Ok(10)]);
    assert_eq!(next(PartialIv::MAX..u64::MAX), Ok(PartialIv::MAX));
    assert_eq!(next(0..u64::MAX), Err(ProtectError::Exhausted));
}

/// Invariant 2.
#[test]
fn a_lease_ends_with_its_epoch_and_its_sender_id() {
    let group = Group::default();
    let [mut rekeyed, mut renewed] = group.members();
    rekeyed.rekey(material(1), NOW).unwrap();
    renewed.set_sender(Sender { id: id(12), ..group.sender(2) }).unwrap();
    for mut member in [rekeyed, renewed] {
        assert_eq!(member.protect_group_request(&request()).unwrap_err(), ProtectError::NeedsLease);
    }
}

/// Invariant 2.
#[test]
fn a_key_that_was_used_before_never_takes_the_requests_nonce() {
    let group = Group::default();
    let mut server = group.start(group.setup(2));
    let mut client = group.member(1);
    let mut incoming = accept(&mut server, &sent(&mut client));
    let error = server.protect_response(&response(), &mut incoming, Mode::Group);
    assert_eq!(error, Err(ProtectError::NeedsLease));
    server.lease(1000..2000);
    let mut incoming = accept(&mut server, &sent(&mut client));
    assert_eq!(number(&answer(&mut server, &mut incoming, Mode::Group)), Some(1000));
}
