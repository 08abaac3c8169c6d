use core::time::Duration;

use rand_core::CryptoRng;

use super::SendError;
use crate::coap::table::Table;

const SECTORS: usize = 8;
const SECTOR_LEN: u16 = ((1 << 16) / SECTORS) as u16;

/// Message IDs for each peer, none twice within the exchange lifetime (RFC 7252, section 4.4).
pub(super) struct MessageIds<P> {
    counters: Table<P, Counter>,
    lifetime: Duration,
}

/// The ID space is cut into sectors, so that a few times stand for those of 65,536 IDs.
#[derive(Clone, Copy)]
struct Counter {
    first: u16,
    used: u16,
    /// The second from which each sector may be entered again.
    free_at: [u32; SECTORS],
}

impl<P: Ord + Clone> MessageIds<P> {
    pub(super) fn new(max_peers: usize, lifetime: Duration) -> Self {
        Self { counters: Table::new(max_peers, 0), lifetime }
    }

    /// Draws the ID of a message that will first be sent at `send_at`.
    pub(super) fn next(
        &mut self,
        now: Duration,
        send_at: Duration,
        peer: &P,
        rng: &mut impl CryptoRng,
    ) -> Result<u16, SendError> {
        self.counters.expire(now);
        let mut counter = self.counters.get(peer).copied().unwrap_or_else(|| Counter {
            first: rng.next_u32() as u16,
            used: 0,
            free_at: [0; SECTORS],
        });
        let free_at = &mut counter.free_at[usize::from(counter.used / SECTOR_LEN)];
        if counter.used.is_multiple_of(SECTOR_LEN) && now.as_secs() < u64::from(*free_at) {
            return Err(SendError::IdsExhausted);
        }
        let free_again = u32::try_from((send_at + self.lifetime).as_secs() + 1).unwrap_or(u32::MAX);
        *free_at = (*free_at).max(free_again);
        let id = counter.first.wrapping_add(counter.used);
        counter.used = counter.used.wrapping_add(1);
        let expires = Duration::from_secs(counter.free_at.into_iter().fold(0, u32::max).into());
        self.counters.insert(peer.clone(), counter, 0, expires);
        Ok(id)
    }
}
