//! A member whose private key is elsewhere, among ordinary ones.

use keyfold_protocol::cose::{CryptoError, PrivateKey, SignAlg};
use keyfold_protocol::credential::Identity;
use keyfold_protocol::group::*;

use crate::support::*;

/// Member 2 without its key, and the key.
fn external(group: &Group) -> (GroupContext, PrivateKey) {
    let sender = group.sender(2);
    let key = sender.identity.key().clone();
    let stand_in = PrivateKey::external(key.public_key().clone());
    let identity = Identity::new(stand_in, group.credential(2)).unwrap();
    let setup = Setup { sender: Some(Sender { identity, ..sender }), ..group.setup(2) };
    let mut context = group.start(setup);
    context.lease(0..1000);
    (context, key)
}

fn signed(unsigned: Unsigned, key: &PrivateKey) -> keyfold_protocol::coap::Message {
    let signature = key.perform(unsigned.operation()).unwrap();
    unsigned.finish(&signature).unwrap()
}

fn agree(context: &mut GroupContext, key: &PrivateKey) {
    let Some(Wanted::Agreement(peer)) = context.take_wanted() else { panic!("nothing is wanted") };
    context.set_agreement(&peer, key.agree(&peer).unwrap());
}

#[test]
fn drafts_are_signed_later_and_in_any_order() {
    for &alg in SignAlg::ALL {
        let group = Group::new(alg);
        let (mut other, (mut lamp, key)) = (group.member(1), external(&group));
        let error = lamp.protect_group_request(&request()).unwrap_err();
        assert_eq!(error, CryptoError::PrivateKey.into());

        let [first, second] = [(); 2].map(|()| lamp.draft_group_request(&request()).unwrap().0);
        accept(&mut other, &signed(second, &key));
        accept(&mut other, &signed(first, &key));

        let (asked, mut exchange) = ask(&mut other, Mode::Group, &request());
        let mut incoming = accept(&mut lamp, &asked);
        let draft = lamp.draft_group_response(&response(), &mut incoming).unwrap();
        assert_eq!(read(&mut other, &signed(draft, &key), &mut exchange), Ok(response()));

        let (draft, _) = lamp.draft_group_request(&request()).unwrap();
        assert_eq!(draft.finish(&vec![0; 63].into()), Err(CryptoError::Length));
    }
}

#[test]
fn an_agreement_is_asked_for_once_and_outlasts_a_rekey() {
    let group = Group::new(SignAlg::Es256);
    let (mut other, (mut lamp, key)) = (group.member(1), external(&group));
    let (asked, _) = ask(&mut other, Mode::Pairwise, &request());
    refusal(&mut lamp, &asked);
    agree(&mut lamp, &key);
    accept(&mut lamp, &asked);

    assert!(lamp.protect_pairwise_request(&request(), &id(3)).is_err());
    agree(&mut lamp, &key);
    let (to_third, _) = lamp.protect_pairwise_request(&request(), &id(3)).unwrap();
    accept(&mut group.member(3), &to_third);

    [&mut other, &mut lamp].into_iter().for_each(|member| rekey(member, 1));
    accept(&mut lamp, &ask(&mut other, Mode::Pairwise, &request()).0);
    assert!(lamp.take_wanted().is_none());
}

#[test]
fn a_challenge_waits_for_the_key_in_either_mode() {
    for pairwise in [true, false] {
        let mut group = Group { history: History::Unknown, ..Group::new(SignAlg::Es256) };
        group.parameters.pairwise_mode.take_if(|_| !pairwise);
        let (mut other, (mut lamp, key)) = (group.member(1), external(&group));
        let (asked, mut exchange) = ask(&mut other, Mode::Group, &request());
        assert!(matches!(refusal(&mut lamp, &asked), Refusal::CannotChallenge(_)));
        let challenge = if pairwise {
            agree(&mut lamp, &key);
            let Refusal::NeedsEcho { challenge } = refusal(&mut lamp, &asked) else { panic!() };
            challenge
        } else {
            let Some(Wanted::Challenge(unsigned)) = lamp.take_wanted() else { panic!() };
            signed(unsigned, &key)
        };
        let echo = keyfold_protocol::coap::OptionNumber::ECHO;
        let challenge = read(&mut other, &challenge, &mut exchange).unwrap();
        let again = with(request(), echo, challenge.options.get(echo).unwrap());
        let mode = if pairwise { Mode::Pairwise } else { Mode::Group };
        accept(&mut lamp, &ask(&mut other, mode, &again).0);
    }
}

#[test]
fn sender_ids_are_ordered_as_their_bytes() {
    let bytes: [&[u8]; 6] = [&[], &[0], &[0, 0], &[0, 1], &[1], &[1, 0]];
    assert!(bytes.map(|id| SenderId::new(id).unwrap()).is_sorted_by(|a, b| a < b));
}
