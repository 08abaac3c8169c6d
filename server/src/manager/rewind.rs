//! Moving on after the database has gone back in time (invariants 2 and 3).
//!
//! What was issued after the moment to which it went back is forgotten, and must never be issued
//! again. So each counter of a group stays under a ceiling that rises with the group's age, and a
//! rewind puts it at that ceiling. This holds whichever backups are restored, in whatever order.

use std::time::Duration;

use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

use super::Manager;
use super::change::{Cause, GroupChange};
use crate::store::{Actor, Group};

/// What a new group may use before its ceilings have risen at all.
const HEADROOM: u64 = 1 << 16;
const CLOCK_TOLERANCE: Duration = Duration::from_secs(60);
/// Slow enough that `num` fits 32 bits for thirteen years.
const EPOCHS: Ceiling = Ceiling { per_second: 10.0 };
const SENDER_IDS: Ceiling = Ceiling { per_second: 100.0 };

struct Ceiling {
    per_second: f64,
}

impl Ceiling {
    fn now(&self, group: &Group) -> u64 {
        let age = OffsetDateTime::now_utc() - group.created_at;
        HEADROOM + (age.as_seconds_f64() * self.per_second) as u64
    }

    async fn stay_under(&self, group: &Group, before: u64, after: u64) {
        let excess = after.saturating_sub(self.now(group).max(before));
        if excess > 0 {
            tokio::time::sleep(Duration::from_secs_f64(excess as f64 / self.per_second)).await;
        }
    }
}

/// Waits until a change's counters are under their ceilings. That takes time only just after a
/// rewind, and a wrong clock can only slow a group down.
pub(super) async fn stay_under_ceilings(before: &Group, after: &Group) {
    EPOCHS.stay_under(after, before.epoch.0, after.epoch.0).await;
    SENDER_IDS.stay_under(after, before.sender_ids_issued, after.sender_ids_issued).await;
}

/// Whether a group can take this many joins without waiting for its ceilings.
pub(super) fn has_room(group: &Group, joins: usize) -> bool {
    group.epoch.0 < EPOCHS.now(group)
        && group.sender_ids_issued + joins as u64 <= SENDER_IDS.now(group)
}

impl Manager {
    /// If the database has gone back, gives every group a new key and an unused Gid and moves every
    /// counter, in one transaction. Until then the store serves no one. It gives no hints: the
    /// caller goes on to read everything.
    pub(crate) async fn move_forward(&self) -> anyhow::Result<()> {
        let mut tx = self.store.unvetted().begin().await?;
        let Some(state_as_of) = tx.lock_if_rewound().await? else { return Ok(()) };
        let as_of = state_as_of.format(&Rfc3339)?;
        anyhow::ensure!(
            state_as_of < OffsetDateTime::now_utc() + CLOCK_TOLERANCE,
            "the database has gone back in time, to {as_of}, and this machine's clock is earlier \
             still; set the clock, since it decides how far the counters must move"
        );
        let (actor, mut changes) = (Actor::system(), Vec::new());
        for id in tx.move_forward(state_as_of).await? {
            let Some(mut change) = GroupChange::open(&mut tx, id, &actor).await? else { continue };
            let group = &mut change.group;
            group.epoch.0 = group.epoch.0.max(EPOCHS.now(group));
            group.sender_ids_issued = group.sender_ids_issued.max(SENDER_IDS.now(group));
            change.rekey_after_rewind();
            changes.push(change);
        }
        let groups = changes.len() as u64;
        self.write_ahead(&mut tx, changes).await?;
        // Last, because a stream of events passes over as many records as were lost.
        let event = actor.did("database.rewound").with("state_as_of", as_of.clone());
        tx.record(&[event.with("groups", groups)]).await?;
        tx.commit().await?;
        self.counters.rekeys.with_label_values(&[Cause::Rewind.name()]).inc_by(groups);
        tracing::warn!(
            state_as_of = as_of,
            "the database has gone back in time; every group has a new key, and later changes, \
             evictions too, are lost"
        );
        Ok(())
    }
}
