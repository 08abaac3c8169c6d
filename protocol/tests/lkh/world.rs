//! A manager and its members, with every packet on record.

#![allow(clippy::unwrap_used)]

use std::collections::BTreeMap;

use keyfold_protocol::Secret;
use keyfold_protocol::group::{Epoch, Gid, KeyMaterial, SenderId};
use keyfold_protocol::lkh::*;
use rand_chacha::ChaCha8Rng;
use rand_core::SeedableRng;

pub(crate) struct World {
    pub(crate) rng: ChaCha8Rng,
    pub(crate) tree: Tree,
    pub(crate) notice: Notice,
    /// What each member holds.
    pub(crate) paths: BTreeMap<u64, Path>,
}

impl World {
    /// Members `0..count`, at the leaves of the same numbers.
    pub(crate) fn new(count: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(2627);
        let notice = notice(0, &[], &mut rng);
        let mut world = Self { rng, tree: Tree::default(), notice, paths: BTreeMap::new() };
        world.announce(&(0..count).collect::<Vec<_>>(), &[]);
        world
    }

    pub(crate) fn epoch(&self) -> Epoch {
        self.notice.material.epoch
    }

    /// Moves the manager on. Those who join get their path; nobody else hears of it yet.
    pub(crate) fn announce(&mut self, joined: &[u64], left: &[u64]) -> Announcement {
        self.notice = notice(self.epoch().0 + 1, left, &mut self.rng);
        let ids = |members: &[u64]| members.iter().copied().map(MemberId).collect::<Vec<_>>();
        let change = Change { joined: &ids(joined), left: &ids(left) };
        let announcement = self.tree.rekey(change, &self.notice, &mut self.rng).unwrap();
        self.paths.retain(|member, _| !left.contains(member));
        joined.iter().for_each(|member| self.deliver(*member));
        announcement
    }

    /// A pairwise key delivery.
    pub(crate) fn deliver(&mut self, member: u64) {
        let encoded = self.tree.path(MemberId(member)).unwrap().encode();
        self.paths.insert(member, Path::decode(encoded.expose()).unwrap());
    }

    /// What a member that holds the epoch before makes of one part.
    pub(crate) fn apply(&mut self, member: u64, part: &[u8]) -> Applied {
        self.paths[&member].apply(Epoch(self.epoch().0 - 1), part, &mut self.rng).unwrap()
    }

    /// Checks that exactly one of `parts` brings `member` level with the manager.
    pub(crate) fn receive(&mut self, member: u64, parts: &[Vec<u8>]) -> Rekeyed {
        let mut outcomes: Vec<_> = parts.iter().map(|part| self.apply(member, part)).collect();
        outcomes.retain(|outcome| *outcome != Applied::OtherPart);
        let [Applied::Rekeyed(rekeyed)] = &outcomes[..] else { panic!("{member}: {outcomes:?}") };
        assert_eq!(rekeyed.keys.material, self.notice.material);
        assert_eq!(self.tree.path(MemberId(member)).as_ref(), Some(&rekeyed.path));
        self.paths.insert(member, rekeyed.path.clone());
        (**rekeyed).clone()
    }

    pub(crate) fn members(&self) -> Vec<u64> {
        self.paths.keys().copied().collect()
    }
}

fn notice(epoch: u64, left: &[u64], rng: &mut ChaCha8Rng) -> Notice {
    let stale = |member: &u64| SenderId::new(&(*member as u16).to_be_bytes()).unwrap();
    let material = KeyMaterial {
        epoch: Epoch(epoch),
        gid: Gid::new(&(epoch as u32).to_be_bytes()).unwrap(),
        master_secret: Secret::random(32, rng),
        master_salt: vec![5; 8],
    };
    let stale_ids = left.iter().map(stale).collect();
    Notice { material, exp: Some(1_900_000_000), exi: 86_400, stale_ids, spread_ms: 5000 }
}
