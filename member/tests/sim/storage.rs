//! Records in flash, and power cuts between them.

use keyfold_member::{Access, Config, Event};
use keyfold_protocol::coap::{Code, Message, Packet};
use keyfold_protocol::group::Header;
use keyfold_protocol::oscore::{Id, Material};

use crate::world::{ALL, HOUR, LIGHTS, MANAGER, MINUTE, SECOND, World, same_key};

/// A lamp joins, sends, hears, sees an eviction and takes a new Sender ID. False if it was cut off.
fn live(world: &mut World, [lamp, switch, thief]: [usize; 3], writes: usize) -> bool {
    world.nodes[lamp].writes_left = Some(writes);
    world.nodes[lamp].member.join(world.now, LIGHTS, same_key()).unwrap();
    for step in 0..4 {
        world.pass(10 * SECOND);
        _ = world.press(lamp, &[step]);
        world.press(switch, &[b's', step]).unwrap();
        world.pass(10 * SECOND);
        let member = &mut world.nodes[lamp].member;
        match (step, member.group(LIGHTS)) {
            (0, _) => world.evict(thief),
            (1, Some(group)) => _ = member.renew_sender_id(world.now, group),
            _ => {}
        }
    }
    world.nodes[lamp].is_on()
}

#[test]
fn a_power_cut_after_any_write_repeats_no_nonce_and_lets_no_replay_in() {
    for writes in 1.. {
        let mut world = World::new(1);
        let (switch, thief, lamp) = (world.joined(), world.joined(), world.device(|_| ()));
        let stolen = world.nodes[thief].status(LIGHTS).unwrap().sender_id.unwrap().clone();
        let is_whole = live(&mut world, [lamp, switch, thief], writes);

        world.is_manager_up = false;
        world.restart(lamp);
        let node = &world.nodes[lamp];
        if let Some(status) = node.status(LIGHTS).filter(|status| status.epoch.unwrap().0 > 3) {
            assert!(node.member.peers(status.id).all(|(id, _)| *id != stolen), "after {writes}");
        }
        for datagram in world.recorded.clone() {
            world.carry(([10, 9, 9, 9], 1).into(), ALL, datagram);
        }
        _ = world.press(lamp, b"at once");
        world.pass(MINUTE);

        world.is_manager_up = true;
        if world.nodes[lamp].status(LIGHTS).is_none() {
            world.join(lamp).unwrap();
        }
        world.pass(4 * MINUTE);
        world.press(lamp, b"back").unwrap();
        world.press(switch, b"live").unwrap();
        world.pass(MINUTE);
        let mut heard = world.nodes[lamp].heard.clone();
        assert_eq!(heard.last().unwrap(), b"live", "after {writes}");
        assert_eq!(world.nodes[switch].heard.last().unwrap(), b"back", "after {writes}");
        heard.sort();
        assert!(heard.is_sorted_by(|one, next| one != next), "after {writes}");
        if is_whole {
            return assert!(writes > 10);
        }
    }
}

#[test]
fn ordinary_life_writes_little() {
    let mut world = World::new(2);
    let (switch, lamp) = (world.joined(), world.joined());
    let mut written = |rekeys: u64, presses: usize| {
        world.nodes[lamp].writes.clear();
        world.room(LIGHTS).epoch += rekeys;
        world.pass(24 * HOUR);
        for _ in 0..presses {
            world.press(switch, b"on").unwrap();
            world.pass(SECOND);
        }
        world.nodes[lamp].writes.clone()
    };
    let day_with_rekey = written(1, 20);
    assert!(day_with_rekey.len() == 2, "{day_with_rekey:?}");
    assert!(day_with_rekey.iter().all(|bytes| *bytes <= 128), "{day_with_rekey:?}");
    assert!(world.nodes[lamp].flash.values().all(|record| record.len() < 320));
}

#[test]
fn a_restart_works_without_the_manager_and_an_eviction_erases_everything() {
    let mut world = World::new(3);
    let (switch, lamp) = (world.joined(), world.joined());
    world.press(switch, b"before").unwrap();
    world.pass(SECOND);
    world.is_manager_up = false;
    let writes = world.nodes[lamp].writes.len();
    world.restart(lamp);
    world.restart(switch);
    world.pass(MINUTE);
    assert_eq!(world.nodes[lamp].writes.len(), writes);
    world.press(switch, b"after").unwrap();
    world.pass(SECOND);
    assert_eq!(world.nodes[lamp].heard, [&b"before"[..], b"after"]);

    world.is_manager_up = true;
    world.evict(lamp);
    world.pass(4 * MINUTE);
    assert!(world.nodes[lamp].events.iter().any(|event| matches!(event, Event::Ended { .. })));
    assert!(world.nodes[lamp].flash.is_empty());
}

#[test]
fn a_record_that_is_cut_short_or_missing_is_no_panic() {
    let mut world = World::new(4);
    let (_, lamp) = (world.joined(), world.joined());
    let whole = world.nodes[lamp].flash.clone();
    for (key, record) in &whole {
        for len in (0..record.len()).step_by(7) {
            world.nodes[lamp].flash = whole.clone();
            world.nodes[lamp].flash.insert(*key, record[..len].into());
            world.restart(lamp);
            let status = world.nodes[lamp].status(LIGHTS);
            assert!(status.is_none_or(|status| status.peers == 0), "{len} bytes of record {key}");
        }
    }
}

#[test]
fn devices_with_one_pre_shared_secret_do_not_start_at_one_number() {
    let mut world = World::new(5);
    let material =
        Material::new([7; 16][..].into(), Id::new(&[1]).unwrap(), Id::new(&[2]).unwrap());
    let config = Config::new(MANAGER, Access::PreShared(material));
    let nodes = [world.add(config.clone()), world.add(config)];
    let first_number = |world: &mut World, node: usize| {
        let (node, now) = (&mut world.nodes[node], world.now);
        node.member.request(now, Message::request(Code::GET, &["grants"])).unwrap();
        let sent = Packet::decode(&node.drive(now)[0].datagram).unwrap().message;
        Header::parse(&sent).unwrap().partial_iv.unwrap().value()
    };
    let [one, other] = nodes.map(|node| first_number(&mut world, node));
    assert!(one.abs_diff(other) > 1 << 20);
    world.restart(nodes[0]);
    assert_eq!(first_number(&mut world, nodes[0]), one + 256);
}
