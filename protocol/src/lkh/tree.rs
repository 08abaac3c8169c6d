use alloc::collections::{BTreeMap, BTreeSet};
use core::fmt;

use rand_core::CryptoRng;

use super::node::{KEY_LEN, Node};
use super::{Announcement, Notice, Path};
use crate::Secret;
use crate::cose::CryptoError;

/// The manager's own number for a member. It must outlast a change of Sender ID, and is never sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct MemberId(pub u64);

/// Who enters and leaves the tree with an epoch.
#[derive(Clone, Copy, Debug, Default)]
pub struct Change<'a> {
    /// They get their path in their Join Response, so nothing is announced to them.
    pub joined: &'a [MemberId],
    /// One that is not in the tree is passed over.
    pub left: &'a [MemberId],
}

/// The manager's keys for one group: a binary tree with up to 65,536 members at its leaves. Each
/// member holds the keys from its leaf to the root.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Tree {
    pub(super) members: BTreeMap<MemberId, u16>,
    /// The leaves of today, and the nodes that had a member below them at the last rekey.
    pub(super) keys: BTreeMap<Node, Secret>,
    /// The leaves that were taken or given up since the last rekey.
    pub(super) changed: BTreeSet<u16>,
    /// The free leaves to the left of the last member.
    pub(super) gaps: BTreeSet<u16>,
}

impl Tree {
    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    pub fn contains(&self, member: MemberId) -> bool {
        self.members.contains_key(&member)
    }

    /// Takes a member in between two epochs. Returns false if it was in already or the tree is
    /// full.
    ///
    /// Until the next rekey its path is its leaf alone: the keys above would open earlier
    /// announcements (invariant 5).
    pub fn add(&mut self, member: MemberId, rng: &mut impl CryptoRng) -> bool {
        if self.contains(member) {
            return false;
        }
        let Some(leaf) = self.gaps.pop_first().or(self.len().try_into().ok()) else { return false };
        self.members.insert(member, leaf);
        self.keys.insert(Node::leaf(leaf), Secret::random(KEY_LEN, rng));
        self.changed.insert(leaf);
        true
    }

    /// Takes a member out. The next rekey replaces every key that it holds before any of them is
    /// used again (invariant 4).
    pub fn remove(&mut self, member: MemberId) {
        let Some(leaf) = self.members.remove(&member) else { return };
        self.keys.remove(&Node::leaf(leaf));
        self.changed.insert(leaf);
        self.gaps.insert(leaf);
        let last = self.last_leaf();
        while self.gaps.last().copied() > last {
            self.gaps.pop_last();
        }
    }

    /// What goes into the member's `mgt_key_material`. `None` if it is not in the tree, and so is
    /// served point to point.
    pub fn path(&self, member: MemberId) -> Option<Path> {
        let leaf = *self.members.get(&member)?;
        let top = if self.changed.contains(&leaf) { 0 } else { u8::MAX };
        let keys = (0..=top).map_while(|level| self.keys.get(&Node::above(leaf, level)).cloned());
        Some(Path { leaf, keys: keys.collect() })
    }

    /// Moves the tree to a new epoch. Call it for every epoch, also if `change` is empty.
    pub fn rekey(
        &mut self,
        change: Change<'_>,
        notice: &Notice,
        rng: &mut impl CryptoRng,
    ) -> Result<Announcement, CryptoError> {
        change.left.iter().for_each(|member| self.remove(*member));
        let mut newcomers = BTreeSet::new();
        for &member in change.joined {
            if self.add(member, rng) {
                newcomers.extend(self.members.get(&member).map(|leaf| Node::leaf(*leaf)));
            }
        }
        let root = self.root();
        self.keys
            .retain(|node, _| node.level <= root.level && node.leaves().end <= root.leaves().end);

        let audience = self.leaves().filter(|leaf| !newcomers.contains(&Node::leaf(*leaf)));
        let mut announcement = Announcement::new(notice, root.level, audience.collect(), rng);
        self.refresh(root, true, &mut announcement, rng)?;
        self.changed.clear();
        if let Some(key) = self.keys.get(&root) {
            announcement.enclose(notice, key)?;
        }
        Ok(announcement)
    }

    /// Forgets every key, for when the stored tree has gone back in time and former members may
    /// hold its keys. Each member then needs its path point to point.
    pub fn reset(&mut self, rng: &mut impl CryptoRng) {
        let old = core::mem::take(self);
        for member in old.members.into_keys() {
            self.add(member, rng);
        }
    }

    /// Replaces the key of `node` if it must change, after those below it, and wraps the new key
    /// under each child's.
    fn refresh(
        &mut self,
        node: Node,
        is_root: bool,
        announcement: &mut Announcement,
        rng: &mut impl CryptoRng,
    ) -> Result<(), CryptoError> {
        let leaves = node.leaves();
        let first_change = self.changed.range(leaves.start as u16..).next();
        let touched = first_change.is_some_and(|leaf| leaves.contains(&u32::from(*leaf)));
        // When the tree grows, the nodes between the old root and the new one have no key yet.
        let grown = node.index == 0 && !self.keys.contains_key(&node);
        if node.level == 0 || !(is_root || touched || grown) {
            return Ok(());
        }
        self.keys.remove(&node);
        let key = Secret::random(KEY_LEN, rng);
        let mut occupied = false;
        for child in node.children() {
            self.refresh(child, false, announcement, rng)?;
            if let Some(child_key) = self.keys.get(&child) {
                occupied = true;
                announcement.wrap(child, child_key, &key)?;
            }
        }
        if occupied {
            self.keys.insert(node, key);
        }
        Ok(())
    }

    /// The lowest node above every member.
    fn root(&self) -> Node {
        let bits = u16::BITS - self.last_leaf().unwrap_or(0).leading_zeros();
        Node { level: bits.max(1) as u8, index: 0 }
    }

    pub(super) fn leaves(&self) -> impl DoubleEndedIterator<Item = u16> {
        self.keys.range(..=Node::leaf(u16::MAX)).map(|(node, _)| node.index)
    }

    pub(super) fn last_leaf(&self) -> Option<u16> {
        self.leaves().next_back()
    }
}

impl fmt::Debug for Tree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Tree({} members)", self.len())
    }
}
