//! The sliding replay window (RFC 8613, section 7.4).

use super::PartialIv;

/// Which of a sender's latest [`Self::SIZE`] sequence numbers were seen. Older ones count as seen.
///
/// The default has seen nothing, which is true only of keys that were never used before.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ReplayWindow {
    /// One more than the highest number seen.
    next: u64,
    /// Bit `i` stands for the number `next - 1 - i`.
    seen: u64,
}

impl ReplayWindow {
    pub const SIZE: u64 = u64::BITS as u64;

    /// A window that refuses `partial_iv` and everything before it (Appendix B.1.2).
    pub fn after(partial_iv: PartialIv) -> Self {
        Self { next: partial_iv.value() + 1, seen: u64::MAX }
    }

    /// Whether a message with this Partial IV may be accepted.
    pub fn is_fresh(&self, partial_iv: PartialIv) -> bool {
        match self.next.checked_sub(partial_iv.value() + 1) {
            None => true,
            Some(age) => age < Self::SIZE && self.seen >> age & 1 == 0,
        }
    }

    /// Whether the number is recent enough for the window to know of it.
    pub(crate) fn covers(&self, partial_iv: PartialIv) -> bool {
        partial_iv.value() + Self::SIZE >= self.next
    }

    /// Marks a Partial IV as seen. Call it only once the message has proved authentic.
    pub fn record(&mut self, partial_iv: PartialIv) {
        let next = partial_iv.value() + 1;
        if next > self.next {
            self.seen = shifted(self.seen, next - self.next);
            self.next = next;
        }
        self.seen |= shifted(1, self.next - next);
    }
}

fn shifted(bits: u64, by: u64) -> u64 {
    if by < ReplayWindow::SIZE { bits << by } else { 0 }
}
