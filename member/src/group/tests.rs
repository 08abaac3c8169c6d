//! What a join makes of the membership before it.

use alloc::boxed::Box;
use alloc::vec::Vec;

use keyfold_protocol::ace::KeyResponse;
use keyfold_protocol::cose::{Curve, PrivateKey, SignAlg};
use keyfold_protocol::credential::Identity;
use keyfold_protocol::group::{Epoch, Gid, KeyMaterial, Parameters, Roles, SenderId};
use rand_chacha::ChaCha8Rng;
use rand_core::SeedableRng;

use super::Membership;
use super::join::succeed;
use crate::io::Io;
use crate::{Access, Config, Saved};

fn admission(epoch: u8, sender_id: u8) -> Saved {
    let identity = |seed| {
        let key = PrivateKey::from_bytes(Curve::Ed25519, &[seed; 32]).unwrap();
        Identity::with_ccs(key, None, None, Some(SignAlg::EdDsa.id()))
    };
    let material = KeyMaterial {
        epoch: Epoch(epoch.into()),
        gid: Gid::new(&[1, epoch]).unwrap(),
        master_secret: [epoch; 16][..].into(),
        master_salt: Vec::new(),
    };
    let keys = KeyResponse {
        parameters: Some(Parameters::new(SignAlg::EdDsa)),
        sender_id: SenderId::new(&[sender_id]),
        ..KeyResponse::new(material)
    };
    let saved = Saved::new("lamp".into(), Roles::SENDERS, identity(2).credential().clone(), keys);
    Saved { identity: Some(identity(1)), ..saved }
}

/// Joins at epoch 3, in place of a membership that began the join at `began_at` and now has epoch 4.
fn join_again(began_at: u64, sender_id: u8) -> Saved {
    let config = Config::new(([127, 0, 0, 1], 5683).into(), Access::Stored);
    let mut io = Io::new(&config, Box::new(ChaCha8Rng::seed_from_u64(1)));
    let outgoing = Saved { heard: true, leased: 512, ..admission(4, 1) };
    let outgoing = Membership::new(outgoing, &config, &mut io).unwrap();
    let mut late = admission(3, sender_id);
    succeed(&mut late, Some(&outgoing), Some(Epoch(began_at)), true);
    late
}

#[test]
fn a_join_response_that_a_rekey_overtook_does_not_bring_back_the_old_key() {
    let Saved { keys, heard, .. } = join_again(3, 2);
    assert_eq!((keys.material.epoch, keys.sender_id), (Epoch(4), SenderId::new(&[2])));
    assert!(heard);
}

#[test]
fn a_new_group_under_an_old_name_may_have_a_lower_epoch() {
    assert_eq!(join_again(4, 2).keys.material.epoch, Epoch(3));
}

#[test]
fn invariant_2_only_a_new_sender_id_counts_from_zero() {
    assert_eq!([1, 2].map(|sender_id| join_again(3, sender_id).leased), [512, 0]);
}
