//! Sender sequence numbers, leased in blocks (RFC 8613, Appendix B.1.1).

use core::ops::Range;

use super::{Error, PartialIv};

/// The sequence numbers that a sender may still use.
///
/// Invariant 2: it hands out each number once, and none beyond its lease. The owner makes the end
/// of a lease durable before granting it, and starts there after a restart.
#[derive(Debug, Default)]
pub struct Sequence {
    next: u64,
    end: u64,
}

impl Sequence {
    pub fn new(lease: Range<u64>) -> Self {
        let mut sequence = Self::default();
        sequence.lease(lease);
        sequence
    }

    /// Adds a block that follows the current one directly, or else moves on to it. Numbers below
    /// those already used are left out.
    pub fn lease(&mut self, block: Range<u64>) {
        if block.start > self.end {
            self.next = block.start;
        }
        self.end = self.end.max(block.end).max(self.next);
    }

    /// The numbers that are left.
    pub fn remaining(&self) -> Range<u64> {
        self.next..self.end
    }

    pub fn take(&mut self) -> Result<PartialIv, Error> {
        let partial_iv = PartialIv::new(self.next).ok_or(Error::SequenceExhausted)?;
        if self.next == self.end {
            return Err(Error::LeaseExhausted);
        }
        self.next += 1;
        Ok(partial_iv)
    }
}
