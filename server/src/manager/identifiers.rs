//! Choosing Gids and Sender IDs. The database refuses any that it knows was used (invariant 3).
//!
//! It may not know them all: no start can tell that the stored state was not put back. So only a
//! process that has seen an identifier made counts on from it. Any other begins at a random place,
//! among identifiers that are two bytes longer.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use keyfold_protocol::group::{Epoch, Gid, SenderId};

use super::Manager;
use crate::store::{self, Group, GroupId, Tx};
use crate::sync::lock;

/// A Gid is a prefix, then this many bytes that count epochs (draft -10, Appendix C).
const COUNTER_LEN: usize = 2;
const SHORT_PREFIX_LEN: std::ops::RangeInclusive<usize> = 2..=3;
/// After this many taken prefixes in a row, a longer one is tried.
const DRAWS_PER_LENGTH: usize = 8;
/// How many Sender IDs have one byte, and how many have up to two.
const ONE_BYTE: u64 = 255;
const TWO_BYTES: u64 = ONE_BYTE + (1 << 16);

/// How this process found the database, and the random places from which it counts.
#[derive(Default)]
pub(super) struct Start {
    epochs: HashMap<GroupId, Epoch>,
    is_first_run: bool,
    pub(super) last_rewind: Option<i64>,
    /// Counting on, and not drawing each, makes it far less likely that two runs meet.
    prefix: AtomicU32,
    offset: AtomicU64,
}

impl Manager {
    pub(super) fn start(&self) -> Arc<Start> {
        lock(&self.start).clone()
    }
}

impl Start {
    pub(super) fn new(
        epochs: HashMap<GroupId, Epoch>,
        is_first_run: bool,
        last_rewind: Option<i64>,
    ) -> Self {
        let (prefix, offset) = (AtomicU32::new(rand::random()), AtomicU64::new(rand::random()));
        Self { epochs, is_first_run, last_rewind, prefix, offset }
    }

    /// Whether more may have been issued under the key of this epoch than the database knows.
    pub(super) fn found(&self, group: GroupId, epoch: Epoch) -> bool {
        self.epochs.get(&group).is_some_and(|found| epoch <= *found)
    }

    /// The Gid of the epoch after the group's present one.
    pub(super) async fn next_gid(&self, tx: &mut Tx, group: &Group) -> store::Result<Gid> {
        if let Some(gid) = increment(&group.gid).filter(|_| !self.found(group.id, group.epoch)) {
            return Ok(gid);
        }
        let prefix = self.new_prefix(tx).await?;
        Gid::new(&[&prefix[..], &[0; COUNTER_LEN]].concat()).ok_or(store::Error::Damaged("Gid"))
    }

    /// The group's next Sender ID, or `None` if none is left.
    pub(super) fn next_sender_id(&self, group: &Group) -> Option<SenderId> {
        let (issued, max_len) = (group.sender_ids_issued, group.parameters.max_sender_id_len());
        if are_few(group) || issued < TWO_BYTES && !self.epochs.contains_key(&group.id) {
            return sender_id(issued, max_len);
        }
        shifted_sender_id(issued, self.offset.load(Relaxed), self.last_rewind.is_some())
    }

    /// For when the Sender IDs have run into those of an earlier run.
    pub(super) fn draw_again(&self) {
        self.offset.store(rand::random(), Relaxed);
    }

    async fn new_prefix(&self, tx: &mut Tx) -> store::Result<Vec<u8>> {
        // Random, so that groups of two managers on one network rarely share a prefix.
        let lengths = SHORT_PREFIX_LEN.filter(|_| self.is_first_run);
        for len in Vec::from_iter(lengths.flat_map(|len| [len; DRAWS_PER_LENGTH])) {
            let prefix: Vec<u8> = rand::random_iter().take(len).collect();
            if tx.take_gid_prefix(&prefix).await? {
                return Ok(prefix);
            }
        }
        loop {
            let prefix = self.prefix.fetch_add(1, Relaxed).to_be_bytes().to_vec();
            if tx.take_gid_prefix(&prefix).await? {
                return Ok(prefix);
            }
            self.prefix.store(rand::random(), Relaxed);
        }
    }
}

/// Whether a group's Sender IDs have one byte, which leaves no room for a random place. Such a group
/// issues none under a key that a start has [found](Start::found).
pub(super) fn are_few(group: &Group) -> bool {
    group.parameters.max_sender_id_len() == 1
}

/// After a rewind, more is known to have been issued, so it has at least four bytes.
fn shifted_sender_id(issued: u64, offset: u64, was_rewound: bool) -> Option<SenderId> {
    let len = match issued {
        ..ONE_BYTE if !was_rewound => 3,
        ..TWO_BYTES => 4,
        _ => 5,
    };
    SenderId::new(&issued.wrapping_add(offset).to_be_bytes()[8 - len..])
}

/// A Gid's prefix, and the part that counts epochs.
pub(crate) fn gid_parts(gid: &Gid) -> (&[u8], &[u8]) {
    gid.as_bytes().split_at(gid.as_bytes().len().saturating_sub(COUNTER_LEN))
}

fn increment(gid: &Gid) -> Option<Gid> {
    let (prefix, counter) = gid.as_bytes().split_last_chunk::<COUNTER_LEN>()?;
    let counter = u16::from_be_bytes(*counter).checked_add(1)?;
    Gid::new(&[prefix, &counter.to_be_bytes()].concat())
}

/// The Sender ID for a group that has issued `issued` of them, shortest first, or `None` if none is
/// left within `max_len` bytes. The ID 0x00 is the manager's own.
fn sender_id(issued: u64, max_len: usize) -> Option<SenderId> {
    let mut index = issued.checked_add(1)?;
    for len in 1..=max_len.min(SenderId::MAX_LEN) {
        match index.checked_sub(1 << (8 * len)) {
            Some(rest) => index = rest,
            None => return SenderId::new(&index.to_be_bytes()[8 - len..]),
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sender_ids_come_shortest_first_and_run_out() {
        let hex = |issued, max_len| sender_id(issued, max_len).map(|id| id.to_string());
        assert_eq!(hex(0, 1).unwrap(), "01");
        assert_eq!(hex(254, 1).unwrap(), "ff");
        assert_eq!(hex(255, 1), None);
        assert_eq!(hex(255, 7).unwrap(), "0000");
        assert_eq!(hex(255 + 65_536, 7).unwrap(), "000000");
        assert_eq!(hex(u64::MAX, 7), None);
    }

    #[test]
    fn a_shifted_sender_id_is_two_bytes_longer_and_wraps() {
        let hex =
            |issued, rewound| shifted_sender_id(issued, u64::MAX, rewound).unwrap().to_string();
        assert_eq!([hex(0, false), hex(1, false), hex(1, true)], ["ffffff", "000000", "00000000"]);
        assert_eq!([hex(ONE_BYTE, false), hex(TWO_BYTES, false)], ["000000fe", "00000100fe"]);
    }

    #[test]
    fn a_full_counter_does_not_wrap() {
        let next = |bytes: &[u8]| increment(&Gid::new(bytes).unwrap()).map(|gid| gid.to_string());
        assert_eq!(next(&[0xab, 0xcd, 0x00, 0xff]).unwrap(), "abcd0100");
        assert_eq!(next(&[0xab, 0xcd, 0xff, 0xff]), None);
    }
}
