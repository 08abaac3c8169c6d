//! Keeping `num` ahead of every epoch that a rewind may have lost, so that members take the new key.
//!
//! It stays under a ceiling that rises with the group's age, and a rewind puts it at that ceiling.

use std::time::Duration;

use keyfold_protocol::group::Epoch;

use crate::manager::Manager;
use crate::sequence_clock::{Machine, TOLERANCE, seconds};
use crate::store::{self, Group, Tx};
use crate::witness::Record;

/// What a new group may use before its ceiling has risen at all.
const HEADROOM: u64 = 1 << 16;
/// Slow enough that `num` fits 32 bits for thirteen years.
const PER_SECOND: f64 = 10.0;

impl Manager {
    /// Follows the time of day, so that each of several restores without a witness goes beyond the last.
    /// The witness makes up for a time of day that is behind, or else the sequence clock does.
    pub(super) async fn start_epoch_clock(
        &self,
        tx: &mut Tx,
        record: &Record,
        is_rewound: bool,
    ) -> store::Result<()> {
        let (continuity, machine) = (self.store.continuity(), Machine::read());
        let mut known = continuity.epoch_clock.reading().max(record.epoch_clock);
        if is_rewound {
            let is_behind = machine.wall + TOLERANCE < seconds(tx.trusted_time().await?);
            known = if known == 0.0 && is_behind {
                continuity.clock.reading()
            } else {
                known + TOLERANCE
            };
        }
        continuity.epoch_clock.start(machine.first_epoch_reading(known));
        Ok(())
    }

    pub(super) fn epoch_ceiling(&self, group: &Group) -> Epoch {
        let age = self.store.continuity().epoch_clock.reading() - seconds(group.created_at);
        Epoch(HEADROOM + (age * PER_SECOND) as u64)
    }

    /// Whether a group can be rekeyed without waiting for its ceiling.
    pub(in crate::manager) fn has_room(&self, group: &Group) -> bool {
        group.epoch < self.epoch_ceiling(group)
    }

    /// That takes time only just after a rewind.
    pub(in crate::manager) async fn stay_under_ceiling(&self, before: &Group, after: &Group) {
        let excess = after.epoch.0.saturating_sub(self.epoch_ceiling(after).max(before.epoch).0);
        if excess > 0 {
            tokio::time::sleep(Duration::from_secs_f64(excess as f64 / PER_SECOND)).await;
        }
    }
}
