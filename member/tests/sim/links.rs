//! Slow, lossy and narrow links.

use keyfold_member::{Error, Limits};
use keyfold_protocol::coap::BlockSize;

use crate::node::Link;
use crate::rooms::LIFETIME;
use crate::world::{HOUR, LIGHTS, MINUTE, SECOND, World};

#[test]
fn a_lamp_joins_and_obeys_a_new_senders_first_command_on_every_slow_link() {
    for round_trip in [1200, 6000, 11_000, 20_000] {
        let mut world = World::new(round_trip);
        let lamp = world.device(|_| ());
        world.nodes[lamp].link = Link::with_round_trip(round_trip);
        world.join(lamp).unwrap();
        let switch = world.joined();
        world.press(switch, b"on").unwrap();
        world.pass(2 * MINUTE);
        assert_eq!(world.nodes[lamp].heard, [b"on"], "at {round_trip} ms");
        let measured = u64::from(world.nodes[lamp].member.route().round_trip);
        assert!(measured.abs_diff(round_trip) < round_trip / 10, "{measured} for {round_trip}");
    }
}

#[test]
fn a_link_that_turns_slow_costs_at_most_the_first_command() {
    for (round_trip, obeyed) in [(6000, 2), (15_000, 1)] {
        let mut world = World::new(1);
        let (lamp, switch) = (world.joined(), world.joined());
        world.nodes[lamp].link = Link::with_round_trip(round_trip);
        for _ in 0..2 {
            world.press(switch, b"on").unwrap();
            world.pass(MINUTE);
        }
        assert_eq!(world.nodes[lamp].heard.len(), obeyed, "at {round_trip} ms");
    }
}

#[test]
fn a_restart_knows_the_round_trip() {
    let mut world = World::new(2);
    let lamp = world.device(|_| ());
    world.nodes[lamp].link = Link::with_round_trip(11_000);
    world.join(lamp).unwrap();
    world.restart(lamp);
    assert!(world.nodes[lamp].member.route().patience() > 22 * SECOND);
}

#[test]
fn a_room_follows_an_eviction_through_delay_and_loss() {
    for seed in 0..8 {
        let mut world = World::new(seed);
        let [switch, lamp, thief] = [(); 3].map(|()| world.joined());
        for node in &mut world.nodes {
            node.link = Link { loss_percent: 30, ..Link::with_round_trip(1200) };
        }
        world.evict(thief);
        let epoch = world.room(LIGHTS).epoch;
        let has_key = |world: &World, node: usize| {
            world.nodes[node].status(LIGHTS).unwrap().epoch.is_some_and(|held| held.0 == epoch)
        };
        assert!(world.within(2 * HOUR, |world| has_key(world, switch) && has_key(world, lamp)));
        for _ in 0..20 {
            world.press(switch, b"on").unwrap();
            world.pass(10 * SECOND);
        }
        assert!(
            !world.nodes[lamp].heard.is_empty() && world.nodes[thief].heard.is_empty(),
            "seed {seed}"
        );
    }
}

#[test]
fn blocks_shrink_until_a_join_gets_through() {
    for (longest, limits, size) in
        [(512, Limits::LARGE, 256), (512, Limits::SMALL, 256), (230, Limits::LARGE, 64)]
    {
        let mut world = World::new(3);
        (0..10).for_each(|_| _ = world.joined());
        let lamp = world.device(|config| config.limits = limits);
        world.nodes[lamp].link = Link { longest, ..Link::FAST };
        world.join(lamp).unwrap();
        assert_eq!(world.nodes[lamp].status(LIGHTS).unwrap().peers, 10);
        world.restart(lamp);
        assert_eq!(world.nodes[lamp].member.route().block_size.bytes(), size);
    }
}

#[test]
fn a_manager_that_is_away_is_not_taken_for_a_narrow_link() {
    for away in [3, 7, 12, 20, 50, 200] {
        let mut world = World::new(away.into());
        let lamp = world.joined();
        world.is_manager_up = false;
        world.restart(lamp);
        world.pass(away * SECOND);
        world.is_manager_up = true;
        world.room(LIGHTS).epoch += 1;
        world.pass(4 * MINUTE);
        assert_eq!(world.nodes[lamp].status(LIGHTS).unwrap().epoch.unwrap().0, 2);
        assert_eq!(world.nodes[lamp].member.route().block_size, BlockSize::MAX, "after {away} s");
    }
}

#[test]
fn a_key_lasts_as_long_as_the_manager_said_and_a_restart_does_not_revive_it() {
    let mut world = World::new(4);
    let switch = world.joined();
    world.is_manager_up = false;
    world.pass(LIFETIME as u32 * SECOND - HOUR);
    world.press(switch, b"on").unwrap();
    world.pass(HOUR);
    assert_eq!(world.press(switch, b"on"), Err(Error::Expired));
    world.restart(switch);
    assert_eq!(world.press(switch, b"on"), Err(Error::Expired));
}

#[test]
fn a_member_that_missed_epochs_hears_nobody_who_has_gone() {
    let mut world = World::new(5);
    let [thief, switch, lamp] = [(); 3].map(|()| world.joined());
    world.nodes[lamp].link = Link::DOWN;
    world.evict(thief);
    world.room(LIGHTS).epoch += 1;
    world.pass(5 * MINUTE);
    world.nodes[lamp].link = Link::with_round_trip(6000);
    world.press(switch, b"on").unwrap();
    world.pass(2 * MINUTE);
    assert_eq!(world.nodes[lamp].heard, [b"on"]);
    assert_eq!(world.nodes[lamp].status(LIGHTS).unwrap().peers, 1);
}
