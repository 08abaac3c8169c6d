//! Message IDs for each peer, none twice within the exchange lifetime (RFC 7252, section 4.4).

use core::net::SocketAddr;

use keyfold_protocol::coap::SendError;

use super::is_same;
use crate::io::{Io, pop, take};
use crate::time::{EXCHANGE_LIFETIME, SECOND};

const SECTORS: usize = 8;
const SECTOR_LEN: u16 = ((1 << 16) / SECTORS) as u16;

/// The ID space is cut into sectors, so that a few times stand for those of 65,536 IDs.
pub(super) struct Counter {
    peer: SocketAddr,
    first: u16,
    used: u16,
    /// The second from which each sector may be entered again.
    free_at: [u32; SECTORS],
}

impl Io {
    pub(super) fn message_id(&mut self, peer: SocketAddr) -> Result<u16, SendError> {
        let known = take(&mut self.link.counters, |counter| is_same(&counter.peer, &peer));
        let mut counter = known.unwrap_or_else(|| Counter {
            peer,
            first: self.random() as u16,
            used: 0,
            free_at: [0; SECTORS],
        });
        let (now, id) = ((self.now / SECOND) as u32, counter.first.wrapping_add(counter.used));
        let free_at = &mut counter.free_at[usize::from(counter.used / SECTOR_LEN)];
        let is_free = !counter.used.is_multiple_of(SECTOR_LEN) || now >= *free_at;
        if is_free {
            *free_at = now.saturating_add((EXCHANGE_LIFETIME / SECOND) as u32 + 1);
            counter.used = counter.used.wrapping_add(1);
        }
        // The longest idle makes room, and starts again at a random ID.
        if self.link.counters.len() >= self.limits.remembered {
            pop(&mut self.link.counters);
        }
        self.link.counters.push(counter);
        if is_free { Ok(id) } else { Err(SendError::IdsExhausted) }
    }
}
