//! How strongly each kind of event shows that a member has a key. No I/O.

use keyfold_protocol::group::Epoch;

use crate::store::{Reach, Receipt};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Evidence {
    /// The key went out in an answer, which may have been lost.
    Sent,
    /// A notification was acknowledged by an observer that may have taken it for an old one.
    MaybeDropped,
    /// A notification was acknowledged.
    Acknowledged,
    /// An answer, or its last block, was acknowledged.
    Taken,
    /// A protected message from the member says so.
    Stated,
}

impl Evidence {
    pub(super) fn add_to(self, receipt: &mut Receipt, epoch: Epoch) {
        let raise = |known: &mut Option<Epoch>| *known = (*known).max(Some(epoch));
        match self {
            Self::MaybeDropped | Self::Acknowledged => raise(&mut receipt.acknowledged),
            Self::Sent | Self::Taken | Self::Stated => raise(&mut receipt.exchanged),
        }
        if !matches!(self, Self::Sent | Self::MaybeDropped) {
            raise(&mut receipt.confirmed);
        }
        receipt.answered |= self == Self::Taken;
    }
}

/// What to do about an answer that completes a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Handover {
    /// It would show nothing new.
    Ignore,
    /// Nothing stronger can be had, so it counts as it is.
    Count,
    /// It goes as a confirmable message, whose ACK spares the member a push.
    AskForAck,
}

impl Handover {
    pub(super) fn of(epoch: Epoch, reach: Reach) -> Self {
        match reach.takes_pushes {
            true if reach.settled < epoch => Self::AskForAck,
            false if reach.delivered < epoch => Self::Count,
            _ => Self::Ignore,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_answer_counts_unconfirmed_only_where_there_is_no_way_to_push() {
        let of = |delivered, settled, takes_pushes| {
            let (delivered, settled) = (Epoch(delivered), Epoch(settled));
            Handover::of(Epoch(5), Reach { delivered, settled, takes_pushes })
        };
        assert_eq!(of(4, 4, false), Handover::Count);
        assert_eq!(of(5, 4, false), Handover::Ignore);
        assert_eq!(of(4, 4, true), Handover::AskForAck);
        assert_eq!(of(5, 4, true), Handover::AskForAck);
        assert_eq!(of(5, 5, true), Handover::Ignore);
    }
}
