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
    let key = profile.sender.as_ref().map(|sender| &sender.public_key[..]);
    encode(caller.channel.0, caller.address.ip(), key.unwrap_or_default())
}

fn encode(channel: i64, host: IpAddr, key: &[u8]) -> [u8; SOURCE_LEN] {
    let parts = [&channel.to_be_bytes(), host.to_string().as_bytes(), key].map(Sha256::digest);
    std::array::from_fn(|at| parts[at / PART][at % PART])
}

/// What a member's latest sources alternate between, if they do. The latest comes first.
pub(super) fn alternation(sources: &[u8]) -> Option<&'static str> {
    let column = |part| sources.chunks_exact(PART).skip(part).step_by(3).collect::<Vec<_>>();
    let [channels, hosts, keys] = [0, 1, 2].map(column);
    if let [latest, previous, earlier @ ..] = &channels[..]
        && latest != previous
        && earlier.contains(latest)
    {
        return Some("secure channels");
    }
    // Some devices make a channel for each join. One return to an address or a key may be innocent.
    let alternates = |all: &[&[u8]]| matches!(all, [a, b, c, d] if a != b && a == c && b == d);
    let changes_channel = channels.windows(2).all(|pair| pair[0] != pair[1]);
    let found = [("addresses", hosts), ("keys", keys)].into_iter().find(|(_, all)| alternates(all));
    found.filter(|_| changes_channel).map(|(what, _)| what)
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
        assert_eq!(judge(&[(1, 1, 1), (2, 1, 2), (3, 1, 1), (4, 1, 2)]), Some("keys"));

        assert_eq!(judge(&[(1, 1, 1), (1, 1, 1), (2, 1, 1), (2, 1, 1)]), None);
        assert_eq!(judge(&[(1, 1, 1), (2, 2, 2), (3, 3, 3), (4, 4, 4)]), None);
        assert_eq!(judge(&[(1, 1, 1), (2, 2, 1), (3, 1, 1)]), None);
        assert_eq!(judge(&[(1, 1, 1), (1, 2, 2), (1, 1, 1), (1, 2, 2)]), None);
    }
}
