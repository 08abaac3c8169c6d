use std::num::NonZeroUsize;
use std::time::Duration;

use keyfold_protocol::coap::{Code, Message, OptionNumber};
use keyfold_protocol::group::*;

use crate::support::*;

fn synchronising(synchronisation: Synchronisation) -> Group {
    Group { policy: Policy { synchronisation, ..Policy::default() }, ..Group::default() }
}

/// Sends a group request that draws a challenge. Returns it, and a request that echoes.
fn challenged(client: &mut GroupContext, server: &mut GroupContext) -> (Message, Message) {
    let (protected, mut exchange) = ask(client, Mode::Group, &request());
    let Refusal::NeedsEcho { challenge } = refusal(server, &protected) else { panic!() };
    assert!(number(&challenge).is_some(), "invariant 2: the request may be a replay");
    let challenge = read(client, &challenge, &mut exchange).unwrap();
    assert_eq!((challenge.code, challenge.options.iter().count()), (Code::UNAUTHORIZED, 1));
    let echo = challenge.options.get(OptionNumber::ECHO).unwrap();
    (protected, with(request(), OptionNumber::ECHO, echo))
}

fn is_challenged(server: &mut GroupContext, request: &Message) -> bool {
    matches!(server.unprotect_request(request, NOW), Err(Refusal::NeedsEcho { .. }))
}

#[test]
fn after_a_restart_only_requests_from_the_echo_on_are_delivered() {
    let group = Group::default();
    let (mut client, mut server) = (group.member(1), group.restarted(2));
    let recorded = sent(&mut client);
    let (first, echoing) = challenged(&mut client, &mut server);
    assert_eq!(refusal(&mut server, &first), Refusal::Duplicate);
    let error = client.protect_group_request(&echoing).unwrap_err();
    assert_eq!(error, ProtectError::EchoInGroupMode);
    accept(&mut server, &ask(&mut client, Mode::Pairwise, &echoing).0);
    assert_eq!(refusal(&mut server, &recorded), Refusal::TooOld);
    accept(&mut server, &sent(&mut client));
    assert!(is_challenged(&mut server, &sent(&mut group.member(3))));
}

#[test]
fn a_signature_only_group_echoes_in_group_mode() {
    let mut group = Group::default();
    group.parameters.pairwise_mode = None;
    let (mut client, mut server) = (group.member(1), group.restarted(2));
    let (_, echoing) = challenged(&mut client, &mut server);
    accept(&mut server, &ask(&mut client, Mode::Group, &echoing).0);
}

#[test]
fn a_request_challenged_while_the_echo_travels_neither_voids_it_nor_returns() {
    let group = Group::default();
    let (mut client, mut server) = (group.member(1), group.restarted(2));
    let (_, echoing) = challenged(&mut client, &mut server);
    let (echoed, _) = ask(&mut client, Mode::Pairwise, &echoing);
    let (overtaking, _) = challenged(&mut client, &mut server);
    accept(&mut server, &echoed);
    assert_eq!(refusal(&mut server, &overtaking), Refusal::Duplicate);
}

#[test]
fn an_echo_counts_only_from_its_addressee_and_in_time() {
    let group = Group::default();
    let (mut client, mut other, mut server) =
        (group.member(1), group.member(3), group.restarted(2));
    let (_, echoing) = challenged(&mut client, &mut server);
    challenged(&mut other, &mut server);
    assert!(is_challenged(&mut server, &ask(&mut other, Mode::Pairwise, &echoing).0));
    let (late, _) = ask(&mut client, Mode::Pairwise, &echoing);
    let outcome = server.unprotect_request(&late, Duration::from_secs(60));
    assert!(matches!(outcome, Err(Refusal::NeedsEcho { .. })));
}

#[test]
fn a_challenge_waits_for_a_lease() {
    let group = Group { history: History::Unknown, ..Group::default() };
    let mut server = group.start(group.setup(2));
    let protected = sent(&mut group.member(1));
    assert_eq!(
        refusal(&mut server, &protected),
        Refusal::CannotChallenge(ProtectError::NeedsLease)
    );
    server.lease(5..6);
    assert!(is_challenged(&mut server, &protected));
}

#[test]
fn a_rekey_ends_the_need_for_challenges() {
    let group = Group::default();
    let (mut client, mut server) = (group.member(1), group.restarted(2));
    rekey(&mut client, 1);
    rekey(&mut server, 1);
    accept(&mut server, &sent(&mut client));
}

#[test]
fn best_effort_delivers_anything_once_and_never_takes_its_nonce() {
    let group = Group { history: History::Unknown, ..synchronising(Synchronisation::BestEffort) };
    let [mut client, mut server] = group.members();
    let [older, newer] = [(); 2].map(|()| sent(&mut client));
    for protected in [newer, older] {
        let mut incoming = accept(&mut server, &protected);
        assert!(number(&answer(&mut server, &mut incoming, Mode::Group)).is_some(), "invariant 2");
        assert_eq!(refusal(&mut server, &protected), Refusal::Duplicate);
    }
}

#[test]
fn a_baseline_is_set_by_choice_and_by_whoever_cannot_challenge() {
    let group = Group { history: History::Unknown, ..Group::default() };
    let requester = Sender { roles: Role::Requester.into(), ..group.sender(2) };
    let servers = [
        synchronising(Synchronisation::Baseline).restarted(2),
        group.start(Setup { sender: None, ..group.setup(2) }),
        group.start(Setup { sender: Some(requester), ..group.setup(2) }),
    ];
    let mut client = group.member(1);
    let [older, first, newer] = [(); 3].map(|()| sent(&mut client));
    for mut server in servers {
        assert_eq!(refusal(&mut server, &first), Refusal::Baseline);
        assert_eq!(refusal(&mut server, &first), Refusal::Duplicate);
        assert_eq!(refusal(&mut server, &older), Refusal::TooOld);
        accept(&mut server, &newer);
    }
}

#[test]
fn past_the_cap_the_least_recent_sender_must_synchronise_again() {
    let policy = Policy { max_recipients: NonZeroUsize::new(2).unwrap(), ..Policy::default() };
    let [mut a, mut server, mut b, mut c] = Group { policy, ..Group::default() }.members();
    let [from_a, from_b, from_c] = [&mut a, &mut b, &mut c].map(sent);
    accept(&mut server, &from_a);
    accept(&mut server, &from_b);
    let forged = Message { payload: vec![0; 90], ..from_c.clone() };
    assert_eq!(refusal(&mut server, &forged), Refusal::WrongKey);
    accept(&mut server, &sent(&mut a));
    accept(&mut server, &from_c);
    assert_eq!(refusal(&mut server, &from_a), Refusal::Duplicate);
    assert!(is_challenged(&mut server, &from_b));
}

#[test]
fn removing_a_peer_and_adding_it_again_admits_no_replay() {
    let group = Group::default();
    let [mut client, mut server] = group.members();
    let protected = sent(&mut client);
    accept(&mut server, &protected);
    server.remove_peer(&id(1));
    server.add_peer(id(1), group.credential(1), Roles::SENDERS).unwrap();
    assert!(is_challenged(&mut server, &protected));
}
