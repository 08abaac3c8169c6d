use alloc::vec::Vec;

use rand_core::CryptoRng;

use super::node::{MAX_LEAVES, Node};
use super::part::{Head, Part};
use crate::Secret;
use crate::ace::KeyResponse;
use crate::collections::Map;
use crate::cose::CryptoError;
use crate::group::{KeyMaterial, SenderId};
use crate::wire::Out;

/// A payload size that leaves 200 bytes of an 1,100-byte datagram for CoAP and Group OSCORE.
pub const PART_LIMIT: usize = 900;

/// Every part repeats the stale Sender IDs. Beyond this many bytes, members fetch them instead.
const MAX_STALE_LEN: usize = 200;

/// What the members are to learn of a new epoch.
#[derive(Clone, Debug)]
pub struct Notice {
    pub material: KeyMaterial,
    pub exp: Option<u64>,
    pub exi: u64,
    /// The Sender IDs that went out of use in the outgoing epoch.
    pub stale_ids: Vec<SenderId>,
    /// The time over which members spread their confirmations.
    pub spread_ms: u32,
}

/// A new epoch, encrypted for those in the tree. It holds nothing that others can read.
#[derive(Clone, Debug)]
pub struct Announcement {
    head: Head,
    /// The leaves of the members that need it, in order.
    audience: Vec<u16>,
    wrapped: Map<Node, Vec<u8>>,
    content: Vec<u8>,
}

impl Announcement {
    /// The payloads to multicast, each of at most `limit` bytes. A member needs only one of them.
    ///
    /// There are none if nobody needs one, or if `limit` cannot hold even one member's keys. The
    /// members are then served point to point, as are those for whom a part gets lost.
    pub fn parts(&self, limit: usize) -> Vec<Vec<u8>> {
        let empty = |first| Part {
            head: self.head.clone(),
            leaves: first..MAX_LEAVES,
            wrapped: Map::new(),
            content: &self.content,
        };
        // The head of the list of keys grows by up to two bytes.
        let room = |part: &Part<'_>| limit.saturating_sub(part.out().encoded_len() + 2);
        let mut parts = Vec::new();
        let mut part = empty(0);
        let mut free = room(&part);
        for &leaf in &self.audience {
            if self.cost(leaf, &part) > free {
                part.leaves.end = leaf.into();
                parts.push(part.out().encode());
                part = empty(leaf.into());
                free = room(&part);
            }
            let Some(left) = free.checked_sub(self.cost(leaf, &part)) else { return Vec::new() };
            free = left;
            part.wrapped.extend(self.needed_by(leaf));
        }
        if !self.audience.is_empty() {
            parts.push(part.out().encode());
        }
        parts
    }

    /// A part that holds no key, and so makes every member catch up over its own channel. `None`
    /// if nobody needs one.
    pub fn summons(&self) -> Option<Vec<u8>> {
        let (head, wrapped) = (self.head.clone(), Map::new());
        let part = Part { head, leaves: 0..MAX_LEAVES, wrapped, content: &[] };
        (!self.audience.is_empty()).then(|| part.out().encode())
    }

    pub(super) fn new(
        notice: &Notice,
        height: u8,
        audience: Vec<u16>,
        rng: &mut impl CryptoRng,
    ) -> Self {
        let (epoch, spread_ms) = (notice.material.epoch, notice.spread_ms);
        let mut head = Head { epoch, height, spread_ms, nonce: Default::default() };
        rng.fill_bytes(&mut head.nonce);
        Self { head, audience, wrapped: Map::new(), content: Vec::new() }
    }

    /// Adds the new key of `child`'s parent, if anyone below `child` waits for it.
    pub(super) fn wrap(
        &mut self,
        child: Node,
        child_key: &Secret,
        parent_key: &Secret,
    ) -> Result<(), CryptoError> {
        let leaves = child.leaves();
        let first = self.audience.partition_point(|leaf| u32::from(*leaf) < leaves.start);
        if self.audience.get(first).is_some_and(|leaf| leaves.contains(&u32::from(*leaf))) {
            self.wrapped.insert(child, self.head.seal(child, child_key, parent_key.expose())?);
        }
        Ok(())
    }

    /// Adds the profile's rekeying message, under the new root key.
    pub(super) fn enclose(
        &mut self,
        notice: &Notice,
        root_key: &Secret,
    ) -> Result<(), CryptoError> {
        let lists_stale = Out::sender_ids(&notice.stale_ids).encoded_len() <= MAX_STALE_LEN;
        let message = KeyResponse {
            exp: notice.exp,
            exi: Some(notice.exi),
            stale_ids: lists_stale.then(|| notice.stale_ids.clone()),
            ..KeyResponse::new(notice.material.clone())
        };
        self.content = self.head.seal(self.head.root(), root_key, &message.encode())?;
        Ok(())
    }

    fn needed_by(&self, leaf: u16) -> impl Iterator<Item = (Node, &[u8])> {
        let nodes = (0..self.head.height).map(move |level| Node::above(leaf, level));
        nodes.filter_map(|node| Some((node, self.wrapped.get(&node)?.as_slice())))
    }

    /// The bytes by which `part` grows if it also serves `leaf`.
    fn cost(&self, leaf: u16, part: &Part<'_>) -> usize {
        let missing = self.needed_by(leaf).filter(|(node, _)| !part.wrapped.contains_key(node));
        missing.map(|(node, key)| Part::wrapped_out(node, key).encoded_len()).sum()
    }
}
