//! Invariants 4 and 5: outsiders pool every key that they ever held with every packet ever sent.
//!
//! The outsider reads packets as docs/multicast-rekeying.md describes them, with none of the
//! member's code, and as if Group OSCORE hid nothing.

#![allow(clippy::unwrap_used)]

use std::collections::{BTreeMap, BTreeSet};

use ciborium::{Value, cbor};
use keyfold_protocol::cose::{AeadAlg, AeadKey};
use keyfold_protocol::lkh::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use crate::world::World;

type Key = Vec<u8>;

/// One ciphertext that was sent.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Sent {
    epoch: u64,
    is_content: bool,
    nonce: Vec<u8>,
    aad: Vec<u8>,
    ciphertext: Vec<u8>,
}

fn fields(bytes: &[u8]) -> Vec<Value> {
    ciborium::from_reader::<Value, _>(bytes).unwrap().into_array().unwrap()
}

fn encode(value: &Value) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).unwrap();
    bytes
}

fn ciphertexts(part: &[u8]) -> Vec<Sent> {
    let [num, height, _, nonce, _, _, keys, content] = &fields(part)[..] else { panic!("shape") };
    let sent = |level: &Value, index: &Value, ciphertext: &Value| {
        let external = Value::Bytes(encode(&cbor!([num, level, index]).unwrap()));
        let protected = Value::Bytes(vec![0xa1, 1, 10]);
        Sent {
            epoch: num.as_integer().unwrap().try_into().unwrap(),
            is_content: level == height,
            nonce: nonce.as_bytes().unwrap().clone(),
            aad: encode(&cbor!(["Encrypt0", protected, external]).unwrap()),
            ciphertext: ciphertext.as_bytes().unwrap().clone(),
        }
    };
    let rows = keys.as_array().unwrap().iter().map(|row| row.as_array().unwrap());
    let wrapped = rows.map(|row| sent(&row[0], &row[1], &row[2]));
    wrapped.chain([sent(height, &0.into(), content)]).collect()
}

fn keys_of(path: &Path) -> Vec<Key> {
    let keys = fields(path.encode().expose()).remove(1).into_array().unwrap();
    keys.into_iter().map(|key| key.into_bytes().unwrap()).collect()
}

#[derive(Default)]
struct Record {
    sent: BTreeSet<Sent>,
    /// Every key that each member ever held.
    held: BTreeMap<u64, BTreeSet<Key>>,
    /// For each key that was tried on every ciphertext: the keys and epochs that it opened.
    opened: BTreeMap<Key, (Vec<Key>, Vec<u64>)>,
}

impl Record {
    /// The epochs whose content the `members` can reach together.
    fn reach(&mut self, members: impl Iterator<Item = u64>) -> BTreeSet<u64> {
        let mut waiting: Vec<Key> = members.flat_map(|member| self.held[&member].clone()).collect();
        let (mut tried, mut epochs) = (BTreeSet::new(), BTreeSet::new());
        while let Some(key) = waiting.pop() {
            if tried.insert(key.clone()) {
                let opened =
                    self.opened.entry(key).or_insert_with_key(|key| try_all(key, &self.sent));
                waiting.extend(opened.0.iter().cloned());
                epochs.extend(&opened.1);
            }
        }
        epochs
    }
}

fn try_all(key: &[u8], sent: &BTreeSet<Sent>) -> (Vec<Key>, Vec<u64>) {
    let cipher = AeadKey::new(AeadAlg::AesCcm16_64_128, key).unwrap();
    let (mut keys, mut epochs, mut nonces) = (Vec::new(), Vec::new(), BTreeSet::new());
    for sent in sent {
        let mut buffer = sent.ciphertext.clone();
        if cipher.open(&sent.nonce, &sent.aad, &mut buffer).is_ok() {
            assert!(nonces.insert(&sent.nonce), "invariant 2: a key met a nonce twice");
            if sent.is_content { epochs.push(sent.epoch) } else { keys.push(buffer) }
        }
    }
    (keys, epochs)
}

#[derive(Clone, Debug)]
struct Step {
    /// Members that opt in, and that opt out, between two epochs.
    opt_in: u64,
    opt_out: Option<Index>,
    joins: u64,
    leaves: Vec<Index>,
    limit: usize,
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let opt_out = proptest::option::weighted(0.3, any::<Index>());
    let step = (0..2u64, opt_out, 0..4u64, vec(any::<Index>(), 0..4), 320..PART_LIMIT).prop_map(
        |(opt_in, opt_out, joins, leaves, limit)| Step { opt_in, opt_out, joins, leaves, limit },
    );
    vec(step, 1..7)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 24,
        rng_seed: RngSeed::Fixed(2627),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn nobody_reaches_a_key_from_after_leaving_or_before_joining(start in 0..9u64, steps in steps()) {
        let (mut world, mut record) = (World::new(start), Record::default());
        let mut came: BTreeMap<u64, u64> = (0..start).map(|member| (member, 1)).collect();
        let mut went = BTreeMap::new();
        let mut announced = BTreeSet::new();
        let note_keys = |world: &World, record: &mut Record| {
            for (member, path) in &world.paths {
                record.held.entry(*member).or_default().extend(keys_of(path));
            }
        };
        note_keys(&world, &mut record);
        for step in steps {
            let epoch = world.epoch().0 + 1;
            let members = world.members();
            let pick = |index: &Index| (!members.is_empty()).then(|| *index.get(&members));
            if let Some(member) = step.opt_out.as_ref().and_then(pick) {
                world.tree.remove(MemberId(member));
                world.paths.remove(&member);
                went.insert(member, epoch);
            }
            let next = came.len() as u64;
            for member in next..next + step.opt_in {
                prop_assert!(world.tree.add(MemberId(member), &mut world.rng));
                world.deliver(member);
            }
            note_keys(&world, &mut record);
            let stored = Tree::decode(&world.tree.encode());
            prop_assert_eq!(stored.as_ref(), Ok(&world.tree));

            let joined: Vec<_> = (next + step.opt_in..).take(step.joins as usize).collect();
            let left: Vec<_> = step.leaves.iter().filter_map(pick).collect();
            let parts = world.announce(&joined, &left).parts(step.limit);
            prop_assert!(parts.iter().all(|part| part.len() <= step.limit));
            for member in world.members().into_iter().filter(|member| !joined.contains(member)) {
                world.receive(member, &parts);
                announced.insert(epoch);
            }
            came.extend((next..next + step.opt_in + step.joins).map(|member| (member, epoch)));
            went.extend(left.iter().map(|member| (*member, epoch)));
            record.sent.extend(parts.iter().flat_map(|part| ciphertexts(part)));
            note_keys(&world, &mut record);
        }

        // The attack works when it should: all members together read everything.
        prop_assert_eq!(&record.reach(came.keys().copied()), &announced);
        for epoch in announced {
            let gone = went.iter().filter(|(_, since)| **since <= epoch);
            let later = came.iter().filter(|(_, since)| **since > epoch);
            let outsiders = gone.chain(later).map(|(member, _)| *member);
            prop_assert!(!record.reach(outsiders).contains(&epoch), "epoch {}", epoch);
        }
    }
}
