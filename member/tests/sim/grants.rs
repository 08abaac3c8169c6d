//! A device that knows only where its manager is.

use keyfold_member::Ending;
use keyfold_protocol::group::{Role, Roles};

use crate::rooms::Room;
use crate::world::{HOUR, LIGHTS, MINUTE, SECOND, World, same_key};

fn rooms_of(world: &World, node: usize) -> Vec<&str> {
    let held = world.nodes[node].member.groups().filter(|status| status.ended.is_none());
    held.map(|status| status.name).collect()
}

#[test]
fn it_waits_while_pending_joins_follows_a_move_and_falls_silent() {
    let mut world = World::new(1);
    world.manager.state.rooms.insert("hall".into(), Room::new(2));
    let lamp = world.device(|config| config.limits.groups = 1);
    let credential = world.manager.enrolled[lamp].take();
    world.nodes[lamp].member.follow_grants(world.now, same_key());
    world.pass(HOUR);
    assert!((60..150).contains(&world.manager.handshakes), "{}", world.manager.handshakes);

    world.manager.enrolled[lamp] = credential;
    assert!(world.within(2 * MINUTE, |world| rooms_of(world, lamp) == [LIGHTS]));
    world.room("hall").grants.insert(lamp, Role::Responder.into());
    world.pass(MINUTE);
    world.evict(lamp);
    assert!(world.within(5 * SECOND, |world| rooms_of(world, lamp) == ["hall"]));
    assert_eq!(world.nodes[lamp].status("hall").unwrap().roles, Role::Responder.into());

    world.restart(lamp);
    world.nodes[lamp].member.follow_grants(world.now, same_key());
    world.pass(MINUTE);
    assert_eq!((rooms_of(&world, lamp), world.manager.state.join_requests), (vec!["hall"], 2));

    world.room("hall").grants.clear();
    world.room("hall").remove(lamp);
    world.pass(MINUTE);
    let requests = world.manager.requests;
    world.pass(10 * HOUR);
    assert_eq!(world.nodes[lamp].status("hall").unwrap().ended, Some(Ending::Evicted));
    assert!(world.manager.requests - requests <= 14 && world.manager.state.join_requests == 2);
}

#[test]
fn it_takes_a_role_that_is_granted_later() {
    let mut world = World::new(2);
    let lamp = world.device(|_| ());
    world.nodes[lamp].member.follow_grants(world.now, same_key());
    for roles in [Role::Responder.into(), Roles::SENDERS] {
        world.room(LIGHTS).grants.insert(lamp, roles);
        world.pass(5 * SECOND);
        assert_eq!(world.nodes[lamp].status(LIGHTS).unwrap().roles, roles);
    }
}
