//! Choosing Gids and Sender IDs. The database refuses any that was used before (invariant 3).

use keyfold_protocol::group::{Gid, SenderId};
use time::OffsetDateTime;

use crate::store::{self, Tx};

/// A Gid is a prefix, then this many bytes that count epochs (draft -10, Appendix C).
const COUNTER_LEN: usize = 2;
const RANDOM_PREFIX_LEN: std::ops::RangeInclusive<usize> = 2..=4;
/// After this many taken prefixes in a row, a longer one is tried.
const DRAWS_PER_LENGTH: usize = 8;

/// The Gid after `current`, under a new prefix if there is none yet or its counter is full.
pub(super) async fn next_gid(tx: &mut Tx, current: Option<&Gid>) -> store::Result<Gid> {
    if let Some(gid) = current.and_then(increment) {
        return Ok(gid);
    }
    let prefix = new_prefix(tx).await?;
    Gid::new(&[&prefix[..], &[0; COUNTER_LEN]].concat()).ok_or(store::Error::Damaged("Gid"))
}

async fn new_prefix(tx: &mut Tx) -> store::Result<Vec<u8>> {
    // Random, so that groups of two managers on one network rarely share a prefix.
    if tx.last_rewind().await?.is_none() {
        for len in RANDOM_PREFIX_LEN.flat_map(|len| [len; DRAWS_PER_LENGTH]) {
            let prefix: Vec<u8> = rand::random_iter().take(len).collect();
            if tx.take_gid_prefix(&prefix).await? {
                return Ok(prefix);
            }
        }
    }
    // A database that has gone back no longer knows every prefix in use. The present millisecond,
    // in five bytes, is longer than any random prefix and later than any other of its kind.
    loop {
        let millisecond = OffsetDateTime::now_utc().unix_timestamp_nanos() / 1_000_000;
        let prefix = millisecond.to_be_bytes()[11..].to_vec();
        if tx.take_gid_prefix(&prefix).await? {
            return Ok(prefix);
        }
    }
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
pub(super) fn sender_id(issued: u64, max_len: usize) -> Option<SenderId> {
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
    fn a_full_counter_does_not_wrap() {
        let next = |bytes: &[u8]| increment(&Gid::new(bytes).unwrap()).map(|gid| gid.to_string());
        assert_eq!(next(&[0xab, 0xcd, 0x00, 0xff]).unwrap(), "abcd0100");
        assert_eq!(next(&[0xab, 0xcd, 0xff, 0xff]), None);
    }
}
