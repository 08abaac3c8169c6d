use core::time::Duration;

use keyfold_protocol::coap::BlockSize;

use crate::io::Io;
use crate::time::{ACK_TIMEOUT, HOUR, Millis, SECOND, duration};

/// A slower answer says more about the manager than about the way to it.
const LONGEST_ROUND_TRIP: Millis = 30 * SECOND;
/// Blocks of this size fit any link that carries a handshake.
const SMALLEST_BLOCK: usize = 64;
/// Bad luck can look like a narrow link, so smaller blocks are not kept for ever.
const NARROW_FOR: Millis = 7 * 24 * HOUR;

/// What a member has learned of the way to its manager. All its waits follow from this.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Route {
    /// The smoothed round trip in milliseconds, or zero before the first.
    pub round_trip: u32,
    /// The largest block that gets through.
    pub block_size: BlockSize,
}

impl Default for Route {
    fn default() -> Self {
        Self { round_trip: 0, block_size: BlockSize::MAX }
    }
}

impl Route {
    /// How long one answer may take, if no datagram is lost.
    pub fn patience(self) -> Duration {
        duration(self.one_answer())
    }

    /// How long one answer may take if the request must be sent twice, or the link is slower than
    /// was known.
    pub(crate) fn long_patience(self) -> Millis {
        self.one_answer() + 3 * self.ack_timeout()
    }

    pub(crate) fn ack_timeout(self) -> Millis {
        (Millis::from(self.round_trip) * 3 / 2).max(ACK_TIMEOUT)
    }

    /// Whether a restart should know of this, where it would know of `stored`.
    pub(crate) fn differs_from(self, stored: Self) -> bool {
        let (now, then) = (self.round_trip, stored.round_trip);
        self.block_size != stored.block_size || now.abs_diff(then) > 500.max(now.min(then) / 2)
    }

    pub(crate) fn can_narrow(self) -> bool {
        self.block_size.bytes() > SMALLEST_BLOCK
    }

    /// Takes the time from a request's first transmission to its answer. After a retransmission
    /// that may be too long and counts for less, but on a slow link there is no other kind at first.
    pub(super) fn measure(&mut self, took: Millis, transmissions: u8) {
        let sample = took.clamp(1, LONGEST_ROUND_TRIP) as u32;
        self.round_trip = match (self.round_trip, transmissions) {
            (_, 4..) => return,
            (0, _) => sample,
            (known, 1) => (known + 3 * sample) / 4,
            (known, _) => (known + sample) / 2,
        };
    }

    fn one_answer(self) -> Millis {
        ACK_TIMEOUT + 2 * Millis::from(self.round_trip)
    }
}

impl Io {
    /// Goes on with smaller blocks: 256 bytes, and then 64.
    pub(crate) fn narrow(&mut self) {
        let quarter = self.link.route.block_size.bytes() / 4;
        self.narrow_to(BlockSize::fitting(quarter.max(SMALLEST_BLOCK)));
    }

    /// Starts from what an earlier life had learned.
    pub(crate) fn resume_route(&mut self, stored: Route) {
        if self.link.route.round_trip == 0 {
            self.link.route.round_trip = stored.round_trip.min(LONGEST_ROUND_TRIP as u32);
        }
        self.narrow_to(stored.block_size);
    }

    fn narrow_to(&mut self, size: BlockSize) {
        if size < self.link.route.block_size {
            self.link.route.block_size = size;
            self.link.widen.0 = self.now + NARROW_FOR;
        }
    }
}
