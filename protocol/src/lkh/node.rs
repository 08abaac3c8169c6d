use core::ops::Range;

/// The most levels above the leaves.
pub(super) const MAX_HEIGHT: u8 = 16;
pub(super) const MAX_LEAVES: u32 = 1 << MAX_HEIGHT;
pub(super) const KEY_LEN: usize = 16;

/// A place in the tree. Levels count from the leaves, so that growth renames no node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Node {
    pub(super) level: u8,
    pub(super) index: u16,
}

impl Node {
    pub(super) const fn leaf(index: u16) -> Self {
        Self { level: 0, index }
    }

    /// The node at `level` on the way up from `leaf`.
    pub(super) fn above(leaf: u16, level: u8) -> Self {
        Self { level, index: leaf.checked_shr(level.into()).unwrap_or(0) }
    }

    /// For a node above the leaves.
    pub(super) fn children(self) -> [Self; 2] {
        [0, 1].map(|side| Self { level: self.level - 1, index: self.index << 1 | side })
    }

    pub(super) fn leaves(self) -> Range<u32> {
        let index = u32::from(self.index);
        index << self.level..(index + 1) << self.level
    }
}
