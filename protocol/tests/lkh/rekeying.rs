//! Announcements reach every member, in few packets.

use std::time::Duration;

use keyfold_protocol::coap::{Code, ContentFormat, Kind, Message, OptionNumber, Packet, Token};
use keyfold_protocol::cose::{AeadAlg, Curve, PrivateKey, SignAlg};
use keyfold_protocol::credential::Identity;
use keyfold_protocol::group::*;
use keyfold_protocol::lkh::*;

use crate::world::World;

/// How many wrapped keys each part has.
fn wrapped_keys(parts: &[Vec<u8>]) -> Vec<usize> {
    let count = |part: &Vec<u8>| {
        let fields: Vec<ciborium::Value> = ciborium::from_reader(&part[..]).ok()?;
        Some(fields.get(6)?.as_array()?.len())
    };
    parts.iter().filter_map(count).collect()
}

#[test]
fn one_eviction_from_1024_members_is_one_datagram() {
    let mut world = World::new(1024);
    let outgoing = world.notice.material.clone();
    let parts = world.announce(&[], &[700]).parts(PART_LIMIT);
    assert_eq!(wrapped_keys(&parts), [19]);
    let delays: Vec<_> =
        world.members().into_iter().map(|m| world.receive(m, &parts).confirm_after).collect();
    assert!(delays.iter().all(|delay| *delay <= Duration::from_secs(5)));
    assert!((0..5).all(|second| delays.iter().filter(|d| d.as_secs() == second).count() > 150));

    // The largest overhead: a long name, token, Partial IV and tag, around a full part.
    let identity =
        Identity::with_ccs(PrivateKey::generate(Curve::Ed25519, &mut world.rng), None, None, None);
    let group_mode = Some(GroupMode { encryption: AeadAlg::A256Gcm, signature: SignAlg::EdDsa });
    let id = SenderId::new(&MANAGER_SENDER_ID).unwrap();
    let setup = Setup {
        parameters: Parameters { group_mode, ..Parameters::new(SignAlg::EdDsa) },
        material: outgoing,
        manager: identity.credential().clone(),
        sender: Some(Sender { id, identity, roles: Role::Requester.into() }),
        history: History::Fresh,
        policy: Policy::default(),
    };
    let mut context = GroupContext::new(setup, &mut world.rng).unwrap();
    context.lease(1 << 39..1 << 40);
    let request = Message::request(Code::POST, &["ace-group", &"n".repeat(64)])
        .with_body(ContentFormat::CBOR, vec![0; PART_LIMIT]);
    let (message, _) = context.protect_group_request(&request).unwrap();
    let token = Token::new(&[1; 8]).unwrap();
    let datagram = Packet { kind: Kind::NonConfirmable, id: 1, token, message }.encode();
    assert!(datagram.len() <= 1100, "{}", datagram.len());
}

#[test]
fn a_rekey_without_a_change_carries_the_notice_and_two_keys() {
    let mut world = World::new(100);
    let parts = world.announce(&[], &[5000]).parts(PART_LIMIT);
    assert_eq!(wrapped_keys(&parts), [2]);
    let keys = world.receive(99, &parts).keys;
    assert_eq!((keys.exp, keys.exi), (world.notice.exp, Some(world.notice.exi)));
    assert_eq!(keys.stale_ids, Some(world.notice.stale_ids));
}

#[test]
fn a_large_change_is_split_and_leaves_stale_ids_to_be_fetched() {
    let mut world = World::new(400);
    let left: Vec<_> = (0..400).step_by(4).collect();
    let parts = world.announce(&[], &left).parts(PART_LIMIT);
    assert!((2..40).contains(&parts.len()), "{}", parts.len());
    assert!(parts.iter().all(|part| part.len() <= PART_LIMIT));
    for member in world.members() {
        assert_eq!(world.receive(member, &parts).keys.stale_ids, None);
    }
}

#[test]
fn nothing_is_sent_if_nobody_needs_it_or_no_path_fits() {
    let mut world = World::new(0);
    assert!(world.announce(&[1, 2, 3], &[]).parts(PART_LIMIT).is_empty());
    assert!(world.announce(&[], &[1]).parts(100).is_empty());
    assert!(world.announce(&[], &[2, 3]).parts(PART_LIMIT).is_empty());
    assert_eq!(world.tree, Tree::default());
}

#[test]
fn a_floor_of_newcomers_costs_the_others_one_packet() {
    let mut world = World::new(3);
    let parts = world.announce(&(3..1000).collect::<Vec<_>>(), &[]).parts(PART_LIMIT);
    assert_eq!(parts.len(), 1);
    for member in 0..3 {
        world.receive(member, &parts);
    }
}

#[test]
fn a_member_that_missed_an_announcement_notices_and_catches_up() {
    let mut world = World::new(8);
    let (held, stale) = (world.epoch(), world.paths[&0].clone());
    let first = world.announce(&[], &[1]).parts(PART_LIMIT);
    let second = world.announce(&[], &[]).parts(PART_LIMIT);
    assert_eq!(stale.apply(held, &second[0], &mut world.rng), Ok(Applied::Missed));
    // Also if it has the key of the epoch between, but not its path.
    assert_eq!(world.apply(0, &second[0]), Applied::Missed);

    world.deliver(0);
    let now = world.epoch();
    for replayed in [&first[0], &second[0]] {
        assert_eq!(world.paths[&0].apply(now, replayed, &mut world.rng), Ok(Applied::Old));
    }
    let third = world.announce(&[], &[2]).parts(PART_LIMIT);
    world.receive(0, &third);
}

#[test]
fn a_damaged_announcement_never_gives_a_wrong_key() {
    let mut world = World::new(4);
    let part = world.announce(&[], &[1]).parts(PART_LIMIT).remove(0);
    let (held, path) = (Epoch(world.epoch().0 - 1), world.paths[&0].clone());
    for bit in 0..part.len() * 8 {
        let mut damaged = part.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        if let Ok(Applied::Rekeyed(rekeyed)) = path.apply(held, &damaged, &mut world.rng) {
            assert_eq!(rekeyed.keys.material, world.notice.material);
        }
        assert!(path.apply(held, &part[..bit / 8], &mut world.rng).is_err());
    }
}

#[test]
fn a_reset_tree_shares_no_key_with_the_old_one() {
    let mut world = World::new(8);
    world.tree.reset(&mut world.rng);
    let parts = world.announce(&[], &[]).parts(PART_LIMIT);
    for member in world.members() {
        assert_eq!(world.apply(member, &parts[0]), Applied::Missed);
        world.deliver(member);
    }
    let parts = world.announce(&[], &[3]).parts(PART_LIMIT);
    world.receive(7, &parts);
}

#[test]
fn ten_thousand_members_are_stored_in_half_a_megabyte_and_evicted_in_two_packets() {
    let mut world = World::new(10_000);
    let stored = world.tree.encode();
    assert!(stored.len() < 500_000, "{}", stored.len());
    assert_eq!(Tree::decode(&stored).as_ref(), Ok(&world.tree));
    assert!(world.announce(&[], &[4321]).parts(PART_LIMIT).len() <= 2);
}

#[test]
fn a_full_tree_takes_no_more_and_serves_its_last_leaf() {
    let mut world = World::new(0);
    let added = (0..70_000).filter(|n| world.tree.add(MemberId(*n), &mut world.rng)).count();
    assert_eq!((added, world.tree.path(MemberId(65_536))), (65_536, None));
    let left: Vec<_> = (0..65_535).collect();
    world.deliver(65_535);
    left.iter().for_each(|member| world.tree.remove(MemberId(*member)));
    let parts = world.announce(&[], &[]).parts(PART_LIMIT);
    world.receive(65_535, &parts);
}

#[test]
fn stored_bytes_of_another_version_or_shape_are_refused() {
    let mut stored = World::new(3).tree.encode();
    assert!((0..stored.len()).all(|len| Tree::decode(&stored[..len]).is_err()));
    stored[1] = 2;
    assert!(Tree::decode(&stored).is_err());
    for path in [&[0x82, 0, 0x80][..], &[0x82, 0, 0x81, 0x41, 0]] {
        assert_eq!(Path::decode(path).unwrap_err().field, "mgt_key_material");
    }
}

#[test]
fn a_confirmation_names_its_epoch_in_decimal() {
    let mut request = confirmation("lights", Epoch(12));
    assert_eq!(request.path(), Some(vec!["ace-group", "lights", "num"]));
    assert_eq!(request.options.get(OptionNumber::URI_QUERY), Some(&b"have=12"[..]));
    assert_eq!(confirmed_epoch(&request), Some(Epoch(12)));
    for bad in ["have=", "have=+1", "have=-1", "have=99999999999999999999", "had=1"] {
        request.options.set(OptionNumber::URI_QUERY, bad);
        assert_eq!(confirmed_epoch(&request), None, "{bad}");
    }
}
