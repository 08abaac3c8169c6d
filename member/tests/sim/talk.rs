//! Between members: blocks, observation, a secure element, and the limits.

use keyfold_member::{Destination, Error, Event, JoinOptions, Limits};
use keyfold_protocol::coap::{BlockSize, Code, Message, Observe};
use keyfold_protocol::cose::SignAlg;
use keyfold_protocol::group::{Parameters, Roles};
use rand_core::Rng;

use crate::node::Link;
use crate::rooms::Room;
use crate::world::{ALL, LIGHTS, MINUTE, SECOND, World, put, same_key};

fn in_blocks(to: std::net::SocketAddr) -> Destination {
    let mut destination = Destination::new(to);
    destination.block_size = Some(BlockSize::fitting(64));
    destination
}

#[test]
fn long_messages_go_in_blocks_over_a_narrow_and_lossy_link() {
    let mut world = World::new(1);
    let [lamp, other, switch] = [(); 3].map(|()| world.joined());
    let (scene, log) = (vec![1; 1000], vec![2; 700]);
    world.nodes[switch].link = Link { longest: 200, loss_percent: 5, ..Link::FAST };
    world.nodes[lamp].content.clone_from(&log);
    let ticket = world.send(switch, in_blocks(world.nodes[lamp].address), put(&scene)).unwrap();
    world.pass(2 * MINUTE);
    assert_eq!(
        (&world.nodes[lamp].heard[..], world.replies(switch, ticket)),
        (&[scene.clone()][..], vec![&log[..]])
    );

    world.nodes[switch].link.loss_percent = 0;
    world.nodes[other].content.clone_from(&log);
    let ticket = world.send(switch, in_blocks(ALL), Message::request(Code::GET, &["log"])).unwrap();
    world.pass(MINUTE);
    assert_eq!(world.replies(switch, ticket), [&log; 2]);
    assert!(matches!(world.send(switch, in_blocks(ALL), put(&scene)), Err(Error::Unsuitable(_))));
}

#[test]
fn an_observation_outlasts_a_rekey_and_ends_with_the_observers_interest_or_membership() {
    for is_evicted in [false, true] {
        let mut world = World::new(2);
        let (lamp, panel) = (world.joined(), world.joined());
        let request = Message::request(Code::GET, &["light"]).with_observe(Observe::Register);
        let ticket = world.send(panel, in_blocks(ALL), request).unwrap();
        world.pass(SECOND);
        let observer = world.nodes[lamp].observers[0];
        let notify = |world: &mut World, payload: &[u8]| {
            let notification = Message { payload: payload.into(), ..Message::new(Code::CONTENT) };
            _ = world.nodes[lamp].member.notify(world.now, observer, &notification);
            world.pass(SECOND);
        };
        notify(&mut world, b"on");
        world.room(LIGHTS).epoch += 1;
        world.pass(SECOND);
        notify(&mut world, &[7; 300]);
        assert_eq!(world.replies(panel, ticket), [&b""[..], b"on", &[7; 300]]);

        match is_evicted {
            true => world.evict(panel),
            false => world.nodes[panel].member.cancel(world.now, ticket),
        }
        world.pass(SECOND);
        assert_eq!(world.done(lamp, observer), None);
        notify(&mut world, b"off");
        assert_eq!(world.done(lamp, observer), Some(Err(Error::ObservationEnded)));
    }
}

#[test]
fn a_key_in_a_secure_element_serves_in_every_kind_of_group() {
    let both = Parameters::new(SignAlg::Es256);
    for parameters in
        [both, Parameters { group_mode: None, ..both }, Parameters { pairwise_mode: None, ..both }]
    {
        let mut world = World::new(3);
        world.room(LIGHTS).parameters = parameters;
        let [lamp, switch] = [(); 2].map(|()| world.device_with_element());
        [lamp, switch].into_iter().for_each(|node| world.join(node).unwrap());
        let mut to = Destination::new(world.nodes[lamp].address);
        if parameters.group_mode.is_none() {
            to.peer = world.nodes[lamp].status(LIGHTS).unwrap().sender_id.cloned();
        }
        // The second time, the lamp challenges.
        for life in 1..=2 {
            let ticket = world.send(switch, to.clone(), put(b"on")).unwrap();
            world.pass(SECOND);
            assert_eq!(
                (world.nodes[lamp].heard.len(), world.replies(switch, ticket).len()),
                (life, 1)
            );
            world.restart(lamp);
            world.pass(MINUTE);
        }
    }
}

#[test]
fn a_new_key_is_proved_with_a_signature_or_a_mac() {
    let both = Parameters::new(SignAlg::Es256);
    for parameters in [both, Parameters { group_mode: None, ..both }] {
        let mut world = World::new(4);
        world.room(LIGHTS).parameters = parameters;
        let lamp = world.device(|_| ());
        let ticket =
            world.nodes[lamp].member.join(world.now, LIGHTS, JoinOptions::default()).unwrap();
        assert_eq!(world.outcome(lamp, ticket), Ok(()));
    }
}

#[test]
fn a_lamp_obeys_more_senders_than_it_has_room_for() {
    let mut world = World::new(5);
    let switches = [(); 6].map(|()| world.joined());
    let lamp = world.device(|config| (config.limits.peers, config.limits.body) = (2, 512));
    world.join(lamp).unwrap();
    for switch in switches.into_iter().chain(switches) {
        world.press(switch, b"on").unwrap();
        world.pass(2 * SECOND);
        assert!(world.nodes[lamp].status(LIGHTS).unwrap().peers <= 2);
    }
    assert_eq!((world.nodes[lamp].heard.len(), world.nodes[lamp].flash.len()), (12, 4));
}

#[test]
fn running_out_is_an_error() {
    let mut world = World::new(6);
    let lamp = world.joined();
    let (member, now) = (&mut world.nodes[lamp].member, world.now);
    member.join(now, "second", same_key()).unwrap();
    assert_eq!(member.join(now, "third", same_key()), Err(Error::Full("groups")));
    let results = Vec::from_iter(
        (0..9).map(|_| member.request(now, Message::request(Code::GET, &["grants"]))),
    );
    assert_eq!(results.iter().flatten().count(), Limits::SMALL.calls);
    assert_eq!(results[8], Err(Error::Full("calls")));
}

#[test]
fn another_rooms_traffic_costs_one_look_up_a_minute() {
    let mut world = World::new(7);
    let (lamp, neighbour) = (world.joined(), world.device(|_| ()));
    world.manager.state.rooms.insert("hall".into(), Room::new(2));
    world.room("hall").grants.insert(neighbour, Roles::SENDERS);
    world.nodes[neighbour].member.join(world.now, "hall", same_key()).unwrap();
    world.pass(MINUTE);
    let before = world.manager.requests;
    for _ in 0..25 {
        world.press(neighbour, b"on").unwrap();
        world.pass(2 * SECOND);
    }
    assert_eq!((world.manager.requests - before, world.nodes[lamp].heard.len()), (1, 0));
}

#[test]
fn damaged_datagrams_are_dropped_and_change_nothing() {
    let mut world = World::new(8);
    let (switch, lamp) = (world.joined(), world.joined());
    world.nodes[lamp].link = Link::DOWN;
    world.press(switch, b"on").unwrap();
    world.pass(SECOND);
    world.nodes[lamp].link = Link::FAST;
    let (good, to) = (world.recorded[0].clone(), world.nodes[lamp].address);
    for _ in 0..300 {
        let mut bad = good.clone();
        let [place, bit, len] = [(); 3].map(|()| world.rng.next_u32() as usize);
        bad[place % good.len()] ^= 1 << (bit % 8);
        bad.truncate(len % good.len());
        world.carry(([10, 9, 9, 9], 1).into(), to, bad);
        world.pass(SECOND / 10);
    }
    assert!(world.nodes[lamp].events.iter().any(|event| matches!(event, Event::Dropped { .. })));
    world.carry(([10, 9, 9, 9], 2).into(), to, good);
    world.pass(SECOND);
    assert_eq!(world.nodes[lamp].heard, [b"on"]);
}

#[test]
fn a_member_that_stops_sends_the_responses_that_wait() {
    let mut world = World::new(9);
    let (lamp, switch) = (world.joined(), world.joined());
    world.nodes[lamp].config.leisure = 60 * MINUTE;
    let now = world.now;
    world.nodes[lamp].restart(now, 1);
    let ticket = world.send(switch, Destination::new(ALL), put(b"on")).unwrap();
    assert!(world.within(MINUTE, |world| !world.nodes[lamp].heard.is_empty()));
    world.pass(SECOND);
    assert!(world.replies(switch, ticket).is_empty());
    world.nodes[lamp].member.end_leisure();
    world.pass(SECOND);
    assert_eq!(world.replies(switch, ticket).len(), 1);
}
