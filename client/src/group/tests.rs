//! What a join makes of the membership before it.

use keyfold_protocol::ace::KeyResponse;
use keyfold_protocol::cose::{Curve, PrivateKey, SignAlg};
use keyfold_protocol::credential::Identity;
use keyfold_protocol::group::{Epoch, Gid, KeyMaterial, Parameters, Policy, Roles, SenderId};

use super::{Admission, Membership, State};
use crate::Store;

fn admission(epoch: u8, sender_id: u8) -> Admission {
    let identity = |seed| {
        let key = PrivateKey::from_bytes(Curve::Ed25519, &[seed; 32]).unwrap();
        Identity::with_ccs(key, None, None, Some(SignAlg::EdDsa.id()))
    };
    let material = KeyMaterial {
        epoch: Epoch(epoch.into()),
        gid: Gid::new(&[1, epoch]).unwrap(),
        master_secret: vec![epoch; 16].into(),
        master_salt: Vec::new(),
    };
    Admission {
        node: "lamp".into(),
        roles: Roles::SENDERS,
        identity: Some(identity(1)),
        manager: identity(2).credential().clone(),
        control_uri: None,
        keys: KeyResponse {
            parameters: Some(Parameters::new(SignAlg::EdDsa)),
            sender_id: SenderId::new(&[sender_id]),
            ..KeyResponse::new(material)
        },
        again: true,
    }
}

/// Joins at epoch 3, in place of a membership that began the join at `began_at` and now has epoch 4.
fn join_again(began_at: u64) -> Box<Membership> {
    let admit = |admission, before| {
        State::admitted(&Store::in_memory(), "lights", admission, before, Policy::default())
            .unwrap()
    };
    let (outgoing, mut late) = (admit(admission(4, 1), None), admission(3, 2));
    late.catch_up_with(&outgoing, Epoch(began_at));
    let State::Member(held) = admit(late, Some(outgoing)) else { panic!("it has ended") };
    held
}

#[test]
fn a_join_response_that_a_rekey_overtook_does_not_bring_back_the_old_key() {
    let held = join_again(3);
    assert_eq!((held.epoch(), held.sender_id()), (Epoch(4), SenderId::new(&[2]).as_ref()));
    assert!(held.progress.heard);
}

#[test]
fn a_new_group_under_an_old_name_may_have_a_lower_epoch() {
    assert_eq!(join_again(4).epoch(), Epoch(3));
}
