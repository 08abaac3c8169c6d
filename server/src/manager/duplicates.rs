//! Noticing two devices that take turns under one name.
//!
//! A device that restarts moves on to a new channel, and may have a new address or key. It does not
//! come back to one that it has left, but its twin does.

use std::net::IpAddr;

use sha2::{Digest, Sha256};

use super::Caller;
use crate::store::{Profile, SOURCE_LEN};

const PART: usize = SOURCE_LEN / 3;

/// Where a join or a renewal came from: its channel, its host and its key in the group.
pub(super) fn source(caller: &Caller, profile: &Profile) -> [u8; SOURCE_LEN] {
    // A monitor has no key, and two visits as one must not look like a return to the same.
    let channel = caller.channel.0.to_be_bytes();
    let key = profile.sender.as_ref().map_or(&channel[..], |sender| &sender.public_key);
    encode(caller.channel.0, caller.address.ip(), key)
}

fn encode(channel: i64, host: IpAddr, key: &[u8]) -> [u8; SOURCE_LEN] {
    let parts = [&channel.to_be_bytes(), host.to_string().as_bytes(), key].map(Sha256::digest);
    std::array::from_fn(|at| parts[at / PART][at % PART])
}

/// What a member's latest sources alternate between, if they do. The latest comes first.
pub(super) fn alternation(sources: &[u8]) -> Option<&'static str> {
    let column = |part| sources.chunks_exact(PART).skip(part).step_by(3).collect::<Vec<_>>();
    let [channels, hosts, keys] = [0, 1, 2].map(column);
    if !matches!(channels[..], [latest, previous, ..] if latest != previous) {
        return None;
    }
    // Some devices make a channel for each join. One return to an address may be innocent.
    let evidence = [("secure channels", channels, 1), ("addresses", hosts, 2), ("keys", keys, 1)];
    evidence.into_iter().find(|(_, all, times)| has_returned(all, *times)).map(|(what, ..)| what)
}

/// Whether the latest value is a change, and the last few changes were each to an earlier value.
fn has_returned(values: &[&[u8]], times: usize) -> bool {
    let mut runs = values.to_vec();
    runs.dedup();
    let is_return = |at: usize| runs.get(at).is_some_and(|run| runs[at + 1..].contains(run));
    values.first() != values.get(1) && (0..times).all(is_return)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each is a channel, a host and a key, the earliest first.
    fn judge(joins: &[(i64, u8, u8)]) -> Option<&'static str> {
        let source = |&(channel, host, key)| encode(channel, [10, 0, 0, host].into(), &[key]);
        alternation(&Vec::from_iter(joins.iter().rev().flat_map(source)))
    }

    #[test]
    fn devices_that_take_turns_are_told_from_one_that_restarts_or_moves() {
        assert_eq!(judge(&[(1, 1, 1), (2, 1, 1), (1, 1, 1)]), Some("secure channels"));
        assert_eq!(judge(&[(1, 1, 1), (2, 1, 1), (3, 1, 1), (1, 1, 1)]), Some("secure channels"));
        assert_eq!(judge(&[(1, 1, 1), (2, 2, 1), (3, 1, 1), (4, 2, 1)]), Some("addresses"));
        assert_eq!(judge(&[(1, 1, 1), (2, 1, 2), (3, 1, 1)]), Some("keys"));
        let renewing =
            [(1, 1, 1), (1, 1, 1), (2, 1, 2), (2, 1, 2), (3, 1, 3), (3, 1, 3), (4, 1, 1)];
        assert_eq!(judge(&renewing), Some("keys"));
        assert_eq!(
            judge(&[(1, 1, 1), (2, 2, 1), (3, 3, 1), (4, 1, 1), (5, 2, 1)]),
            Some("addresses")
        );

        assert_eq!(judge(&[(1, 1, 1), (1, 1, 1), (2, 1, 1), (2, 1, 1)]), None);
        assert_eq!(judge(&[(1, 1, 1), (2, 2, 2), (3, 3, 3), (4, 4, 4)]), None);
        assert_eq!(judge(&[(1, 1, 1), (2, 2, 1), (3, 1, 1)]), None);
        assert_eq!(judge(&[(1, 1, 1), (1, 2, 2), (1, 1, 1), (1, 2, 2)]), None);
    }
}
