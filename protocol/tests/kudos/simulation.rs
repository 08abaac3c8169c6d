//! Two peers on a network that loses, duplicates and reorders, with crashes and simultaneous starts.

use std::collections::HashSet;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::peer::*;

#[derive(Clone, Copy, Debug)]
struct Setup {
    seed: u64,
    /// Whether peer 0 has no storage.
    stateless: bool,
    updates_ids: bool,
}

#[derive(Clone)]
struct Datagram {
    to: usize,
    token: usize,
    outer: Message,
}

struct World {
    setup: Setup,
    peers: [Peer; 2],
    rng: ChaCha8Rng,
    /// Everything ever sent: any of it may arrive, at any time and any number of times.
    network: Vec<Datagram>,
    /// By token: the sender, and its exchange until it crashes.
    exchanges: Vec<(usize, Option<Exchange>)>,
    echoes: [Option<Vec<u8>>; 2],
    used_nonces: HashSet<Vec<u8>>,
    served: HashSet<Vec<u8>>,
}

impl World {
    fn new(setup: Setup) -> Self {
        let pair = if setup.stateless { stateless_pair(Support::AnyMode) } else { capable_pair() };
        Self {
            setup,
            peers: pair.into(),
            rng: ChaCha8Rng::seed_from_u64(setup.seed),
            network: Vec::new(),
            exchanges: Vec::new(),
            echoes: [None, None],
            used_nonces: HashSet::new(),
            served: HashSet::new(),
        }
    }

    fn step(&mut self) {
        let side = self.rng.random_range(0..2);
        let peer = &mut self.peers[side];
        match self.rng.random_range(0..40) {
            0 => peer.start(),
            1 => self.peers.iter_mut().for_each(Peer::start),
            2 if self.setup.updates_ids => peer.channel.start_id_update(&mut peer.rng).unwrap(),
            3..14 => self.send(side),
            _ if self.network.is_empty() => {}
            kind => {
                let reach = [1, 1, 3, self.network.len()][kind % 4].min(self.network.len());
                let index = self.network.len() - 1 - self.rng.random_range(0..reach);
                self.deliver(&self.network[index].clone());
            }
        }
    }

    fn send(&mut self, side: usize) {
        let (token, mut request) = (self.exchanges.len(), get());
        request.payload.extend(token.to_be_bytes());
        if let Some(echo) = &self.echoes[side] {
            request.options.set(OptionNumber::ECHO, echo.clone());
        }
        let (outer, exchange) = self.peers[side].send(&request);
        self.exchanges.push((side, Some(exchange)));
        self.transmit(Datagram { to: 1 - side, token, outer });
    }

    fn deliver(&mut self, Datagram { to, token, outer }: &Datagram) {
        let peer = &mut self.peers[*to];
        if outer.code.is_request() {
            let Ok(outer) = peer.serve(outer) else { return };
            for request in peer.served.drain(..) {
                assert!(self.served.insert(request.payload), "served twice: {:?}", self.setup);
            }
            self.transmit(Datagram { to: 1 - to, token: *token, outer });
        } else if let Some(exchange) = &mut self.exchanges[*token].1 {
            // Not saved here, so that a crash can fall between verifying and saving.
            if let Ok(response) = peer.channel.verify_response(exchange, outer, &mut peer.rng) {
                self.echoes[*to] = response.message.options.get(OptionNumber::ECHO).map(Vec::from);
            }
        }
    }

    /// Invariant 2. Payloads are zeros, so their ciphertext is the key stream, which repeats exactly
    /// when a key and a nonce do. The short replies of KUDOS are told apart by their headers.
    fn transmit(&mut self, datagram: Datagram) {
        let option = OscoreOption::of(&datagram.outer).unwrap();
        let stream = datagram.outer.payload.get(48..64).map(Vec::from);
        let header = option.kudos.filter(|_| !self.setup.updates_ids).map(|field| {
            [&[datagram.to as u8], field.as_bytes(), &option.partial_iv.unwrap().padded()].concat()
        });
        for mark in stream.into_iter().chain(header) {
            assert!(self.used_nonces.insert(mark), "a nonce was reused: {:?}", self.setup);
        }
        self.network.push(datagram);
    }

    fn crash(&mut self, side: usize) {
        self.peers[side].crash();
        self.exchanges.iter_mut().filter(|(owner, _)| *owner == side).for_each(|(_, e)| *e = None);
    }

    /// The network heals, and one peer acts as the client. With forward secrecy not one request may
    /// fail. Without, the client may have to start afresh, once.
    fn converge(&mut self) {
        let setup = self.setup;
        let [client, server] = &mut self.peers;
        let (client, server) = if setup.stateless || setup.seed.is_multiple_of(2) {
            (client, server)
        } else {
            (server, client)
        };
        let run = |client: &mut Peer, server: &mut Peer| {
            (0..8).try_for_each(|_| client.read(server, get()))
        };
        if let Err(error) = run(client, server) {
            assert!(setup.stateless, "{error}: {setup:?}");
            client.start();
            assert_eq!(run(client, server), Ok(()), "{setup:?}");
        }
        client.settle(server);
        assert_eq!(server.read(client, get()), Ok(()), "{setup:?}");
        assert_eq!(client.read(server, get()), Ok(()), "{setup:?}");
        assert_eq!(client.material(), server.material().mirrored(), "{setup:?}");
        assert!(setup.stateless || phases(client, server) == [Phase::Idle; 2], "{setup:?}");
        self.peers.iter_mut().for_each(|peer| peer.served.clear());
    }
}

fn setups(seeds: u64) -> impl Iterator<Item = Setup> {
    (0..seeds).map(|seed| Setup { seed, stateless: seed & 2 != 0, updates_ids: seed & 4 != 0 })
}

#[test]
fn peers_converge_after_random_faults_and_never_repeat_a_nonce() {
    let (mut new_secrets, mut new_ids) = (0, 0);
    for setup in setups(48) {
        let mut world = World::new(setup);
        for _ in 0..3 {
            for _ in 0..100 {
                world.step();
                if world.rng.random_ratio(1, 25) {
                    let side = world.rng.random_range(0..2);
                    world.crash(side);
                }
            }
            world.converge();
        }
        let end = world.peers[0].material();
        new_secrets += usize::from(end.master_secret != material().master_secret);
        new_ids += usize::from(end.sender_id != material().sender_id);
    }
    assert!(new_secrets == 48 && new_ids >= 12, "{new_secrets} secrets, {new_ids} IDs");
}

#[test]
fn peers_converge_after_a_crash_at_every_step() {
    const STEPS: usize = 24;
    for setup in setups(8) {
        for (crash_at, side) in (0..STEPS).flat_map(|step| [(step, 0), (step, 1)]) {
            let mut world = World::new(setup);
            for peer in &mut world.peers[..=setup.seed as usize % 2] {
                peer.start();
                if setup.updates_ids {
                    peer.channel.start_id_update(&mut peer.rng).unwrap();
                }
            }
            for step in 0..STEPS {
                world.step();
                if step == crash_at {
                    world.crash(side);
                }
            }
            world.converge();
        }
    }
}
