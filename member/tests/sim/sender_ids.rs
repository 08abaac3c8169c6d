//! A member sends only under a Sender ID that answered its own request. The world checks the nonces.

use keyfold_member::Error;
use keyfold_protocol::group::SenderId;

use crate::world::{HOUR, LIGHTS, MINUTE, SECOND, World};

fn own_id(world: &World, node: usize) -> SenderId {
    world.nodes[node].status(LIGHTS).unwrap().sender_id.unwrap().clone()
}

fn renew(world: &mut World, node: usize) {
    let member = &mut world.nodes[node].member;
    let ticket = member.renew_sender_id(world.now, member.group(LIGHTS).unwrap()).unwrap();
    world.outcome(node, ticket).unwrap();
}

#[test]
fn twins_never_share_an_id_and_take_turns_ever_more_slowly() {
    let mut world = World::new(1);
    let first = world.joined();
    let second = world.add(world.nodes[first].config.clone());
    world.join(second).unwrap();
    for minute in 0..120 {
        world.room(LIGHTS).epoch += 1;
        world.pass(MINUTE);
        assert_ne!(own_id(&world, first), own_id(&world, second));
        for node in [first, second] {
            assert!(matches!(
                world.press(node, &[minute, node as u8]),
                Ok(_) | Err(Error::Displaced)
            ));
        }
    }
    assert!((10..32).contains(&world.manager.state.join_requests));
}

#[test]
fn a_restore_that_forgot_a_renewal_is_noticed_from_the_pushed_key() {
    // The epoch may jump, follow on or even go back.
    for epoch in [70_000, 3, 1] {
        let mut world = World::new(2);
        let (lamp, switch) = (world.joined(), world.joined());
        let backup = world.room(LIGHTS).clone();
        renew(&mut world, switch);
        let room = world.room(LIGHTS);
        *room = backup;
        (room.epoch, room.stem) = (epoch, 9);
        world.pass(10 * SECOND);
        world.press(switch, b"on").unwrap();
        world.pass(10 * SECOND);
        assert_eq!(world.nodes[lamp].heard, [b"on"], "at epoch {epoch}");
    }
}

#[test]
fn a_displaced_member_waits_as_long_as_it_is_asked_to_and_still_obeys() {
    let mut world = World::new(3);
    let (switch, lamp) = (world.joined(), world.joined());
    let twin = world.add(world.nodes[lamp].config.clone());
    world.join(twin).unwrap();
    world.manager.state.busy = Some(7200);
    let before = world.manager.state.join_requests;
    for _ in 0..3 {
        world.room(LIGHTS).epoch += 1;
        world.pass(30 * MINUTE);
        let member = &mut world.nodes[lamp].member;
        member.nudge(world.now, member.group(LIGHTS).unwrap());
    }
    world.press(switch, b"on").unwrap();
    world.pass(MINUTE);
    assert_eq!(world.manager.state.join_requests, before + 1);
    assert_eq!(world.nodes[lamp].heard, [b"on"]);
    assert_eq!(world.press(lamp, b"off"), Err(Error::Displaced));
    world.manager.state.busy = None;
    assert!(world.within(HOUR, |world| !world.nodes[lamp].status(LIGHTS).unwrap().displaced));
    world.press(lamp, b"off").unwrap();
}
