//! The network and the clock. It holds every group message against invariant 2.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use keyfold_member::{
    Access, Arrival, Config, Destination, Edhoc, Event, GroupKey, JoinOptions, Result, Ticket,
};
use keyfold_protocol::coap::{Code, Message, Packet};
use keyfold_protocol::cose::{Curve, PrivateKey};
use keyfold_protocol::credential::Identity;
use keyfold_protocol::group::{Gid, Header, Roles, SenderId};
use rand_chacha::ChaCha8Rng;
use rand_core::{Rng, SeedableRng};

use crate::manager::Manager;
use crate::node::{Element, Link, Node};
use crate::rooms::Room;

pub(crate) const MANAGER: SocketAddr =
    SocketAddr::new(IpAddr::V4(Ipv4Addr::new(10, 0, 0, 1)), 5683);
pub(crate) const ALL: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(224, 0, 1, 187)), 5683);
pub(crate) const LIGHTS: &str = "lights";
pub(crate) const SECOND: Duration = Duration::from_secs(1);
pub(crate) const MINUTE: Duration = Duration::from_secs(60);
pub(crate) const HOUR: Duration = Duration::from_secs(3600);

pub(crate) struct World {
    pub(crate) now: Duration,
    pub(crate) manager: Manager,
    pub(crate) is_manager_up: bool,
    pub(crate) nodes: Vec<Node>,
    pub(crate) rng: ChaCha8Rng,
    /// Every group message that was sent, in order.
    pub(crate) recorded: Vec<Vec<u8>>,
    air: Vec<Flying>,
    nonces: HashMap<(Gid, SenderId, u64), Vec<u8>>,
}

struct Flying {
    arrives_at: Duration,
    to: SocketAddr,
    arrival: Arrival,
    datagram: Vec<u8>,
}

pub(crate) fn same_key() -> JoinOptions {
    let mut options = JoinOptions::default();
    options.key = GroupKey::Edhoc;
    options
}

impl World {
    pub(crate) fn new(seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let identity =
            Identity::with_ccs(PrivateKey::generate(Curve::P256, &mut rng), None, Some(b"m"), None);
        let mut manager = Manager::new(identity, ChaCha8Rng::seed_from_u64(rng.next_u64()));
        manager.state.rooms.insert(LIGHTS.into(), Room::new(1));
        let (nodes, recorded, air, nonces) = Default::default();
        Self { now: SECOND, manager, is_manager_up: true, nodes, rng, recorded, air, nonces }
    }

    pub(crate) fn room(&mut self, name: &str) -> &mut Room {
        self.manager.state.rooms.get_mut(name).unwrap()
    }

    /// A device that is enrolled, and granted both roles in [`LIGHTS`].
    pub(crate) fn device(&mut self, configure: impl FnOnce(&mut Config)) -> usize {
        let key = PrivateKey::generate(Curve::P256, &mut self.rng);
        self.device_with(key, configure)
    }

    /// One whose key is in a secure element.
    pub(crate) fn device_with_element(&mut self) -> usize {
        let key = PrivateKey::generate(Curve::P256, &mut self.rng);
        let index = self.device_with(PrivateKey::external(key.public_key().clone()), |_| ());
        self.nodes[index].element = Some(Element { key, now: self.now, ready_at: None });
        index
    }

    pub(crate) fn add(&mut self, config: Config) -> usize {
        let address = ([10, 0, 1, self.nodes.len() as u8], 5683).into();
        self.nodes.push(Node::new(config, address, self.rng.next_u64()));
        self.nodes.len() - 1
    }

    pub(crate) fn joined(&mut self) -> usize {
        let node = self.device(|_| ());
        self.join(node).unwrap();
        node
    }

    /// Joins [`LIGHTS`], and lets everything settle.
    pub(crate) fn join(&mut self, node: usize) -> Result<()> {
        let ticket = self.nodes[node].member.join(self.now, LIGHTS, same_key())?;
        let result = self.outcome(node, ticket);
        self.pass(2 * MINUTE);
        result
    }

    pub(crate) fn restart(&mut self, node: usize) {
        self.nodes[node].restart(self.now, self.rng.next_u64());
    }

    pub(crate) fn evict(&mut self, device: usize) {
        let room = self.room(LIGHTS);
        room.grants.remove(&device);
        room.remove(device);
        room.epoch += 1;
    }

    pub(crate) fn send(
        &mut self,
        node: usize,
        to: Destination,
        request: Message,
    ) -> Result<Ticket> {
        let member = &mut self.nodes[node].member;
        let group = member.groups().find(|status| status.ended.is_none()).map(|status| status.id);
        member.send(self.now, group.ok_or(keyfold_member::Error::NotJoined)?, to, request)
    }

    /// Sends a command to all.
    pub(crate) fn press(&mut self, node: usize, payload: &[u8]) -> Result<Ticket> {
        self.send(node, Destination::new(ALL), put(payload))
    }

    pub(crate) fn replies(&self, node: usize, to: Ticket) -> Vec<&[u8]> {
        let replies = self.nodes[node].events.iter().filter_map(|event| match event {
            Event::Reply { ticket, message, .. } if *ticket == to => {
                Some(message.payload.as_slice())
            }
            _ => None,
        });
        replies.collect()
    }

    pub(crate) fn done(&self, node: usize, of: Ticket) -> Option<Result<()>> {
        self.nodes[node].events.iter().find_map(|event| match event {
            Event::Done { ticket, result } if *ticket == of => Some(result.clone()),
            _ => None,
        })
    }

    pub(crate) fn outcome(&mut self, node: usize, ticket: Ticket) -> Result<()> {
        assert!(
            self.within(10 * MINUTE, |world| world.done(node, ticket).is_some()),
            "it never ends"
        );
        self.done(node, ticket).unwrap()
    }

    pub(crate) fn pass(&mut self, time: Duration) {
        self.within(time, |_| false);
    }

    /// Runs until `condition` holds, and tells whether that took no longer than `time`.
    pub(crate) fn within(&mut self, time: Duration, condition: impl Fn(&Self) -> bool) -> bool {
        let end = self.now + time;
        loop {
            self.step();
            if condition(self) {
                return true;
            }
            let times = self
                .nodes
                .iter()
                .filter_map(Node::deadline)
                .chain(self.manager.endpoint.poll_timeout());
            match times.chain(self.air.iter().map(|flying| flying.arrives_at)).min() {
                Some(next) if next <= end => {
                    assert!(next > self.now, "a deadline stays in the past");
                    self.now = next;
                }
                _ => {
                    self.now = end;
                    return false;
                }
            }
        }
    }

    fn device_with(&mut self, key: PrivateKey, configure: impl FnOnce(&mut Config)) -> usize {
        let device = self.nodes.len();
        let identity = Identity::with_ccs(key, None, Some(&[device as u8]), None);
        self.manager.enrolled.resize(device, None);
        self.manager.enrolled.push(Some(identity.credential().clone()));
        self.room(LIGHTS).grants.insert(device, Roles::SENDERS);
        let manager = self.manager.state.identity.credential().clone();
        let mut config = Config::new(MANAGER, Access::Edhoc(Edhoc::new(identity, manager)));
        configure(&mut config);
        self.add(config)
    }

    fn step(&mut self) {
        let now = self.now;
        for Flying { to, arrival, datagram, .. } in
            Vec::from_iter(self.air.extract_if(.., |f| f.arrives_at <= now))
        {
            match self.nodes.iter_mut().find(|node| node.address == to) {
                Some(node) if node.is_on() => node.member.receive(now, arrival, &datagram),
                None if self.is_manager_up => {
                    _ = self.manager.endpoint.handle_datagram(now, arrival.from, &datagram)
                }
                _ => {}
            }
        }
        self.manager.work(now);
        while let Some(transmit) = self.manager.endpoint.poll_transmit() {
            if self.is_manager_up {
                self.carry(MANAGER, transmit.peer, transmit.datagram);
            }
        }
        for index in 0..self.nodes.len() {
            for transmit in self.nodes[index].drive(now) {
                if transmit.to != MANAGER {
                    self.record(&transmit.datagram);
                }
                self.carry(self.nodes[index].address, transmit.to, transmit.datagram);
            }
        }
    }

    pub(crate) fn carry(&mut self, from: SocketAddr, to: SocketAddr, datagram: Vec<u8>) {
        let (arrival, receivers) = match to == ALL {
            true => {
                (Arrival::multicast(from), self.nodes.iter().map(|node| node.address).collect())
            }
            false => (Arrival::unicast(from), vec![to]),
        };
        for to in receivers {
            let links = self.nodes.iter().filter(|node| [from, to].contains(&node.address));
            let links: Vec<Link> = links.map(|node| node.link).collect();
            let mut loses = |link: &Link| {
                datagram.len() > link.longest || self.rng.next_u32() % 100 < link.loss_percent
            };
            if !links.iter().any(&mut loses) {
                let arrives_at = self.now + links.iter().map(|link| link.delay).sum::<Duration>();
                self.air.push(Flying { arrives_at, to, arrival, datagram: datagram.clone() });
            }
        }
    }

    fn record(&mut self, datagram: &[u8]) {
        let message = Packet::decode(datagram).unwrap().message;
        if let Ok(Header { gid: Some(gid), sender: Some(id), partial_iv: Some(number), .. }) =
            Header::parse(&message)
        {
            let first =
                self.nonces.entry((gid, id, number.value())).or_insert(message.payload.clone());
            assert_eq!(*first, message.payload, "invariant 2");
            self.recorded.push(datagram.into());
        }
    }
}

pub(crate) fn put(payload: &[u8]) -> Message {
    Message { payload: payload.into(), ..Message::request(Code::PUT, &["light"]) }
}
