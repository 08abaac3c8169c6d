//! Rekeys that no one asks for: on a group's schedule, before its key expires, and when its key
//! is dated ahead.

use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use time::OffsetDateTime;
use tokio::time::{sleep, timeout};

use super::Manager;
use super::change::{Cause, GroupChange};
use crate::audit::findings::FindingKind;
use crate::bus::{Hint, Hints};
use crate::clock;
use crate::store::{self, Actor, GroupId};

/// The longest time between two looks at the schedule, in case a hint was lost.
const LONGEST_WAIT: Duration = Duration::from_secs(30);
/// The shortest, however many groups change.
const SHORTEST_WAIT: Duration = Duration::from_millis(200);
const FAILURE_WAIT: Duration = Duration::from_secs(1);
const BATCH: i64 = 1000;
/// Groups rekeyed at once, which leaves connections for requests.
const CONCURRENCY: usize = 4;

impl Manager {
    pub(crate) async fn keep_schedule(self: Arc<Self>, mut hints: Hints) {
        loop {
            while hints.ready().is_some() {}
            let wait = self.rekey_due_groups().await.unwrap_or_else(|error| {
                tracing::debug!(%error, "cannot read the schedule");
                FAILURE_WAIT
            });
            sleep(SHORTEST_WAIT).await;
            let changed =
                async { while !matches!(hints.next().await, Hint::Group(_) | Hint::Everything) {} };
            let _ = timeout(wait.saturating_sub(SHORTEST_WAIT), changed).await;
        }
    }

    /// Returns how long until the next is due.
    async fn rekey_due_groups(&self) -> store::Result<Duration> {
        let now = OffsetDateTime::now_utc();
        let times = self.db().await?.rekey_times(None, now, LONGEST_WAIT, BATCH).await?;
        let due: Vec<_> = times.iter().filter(|t| t.wait.is_zero()).map(|t| t.group).collect();
        let rekey = async |group: GroupId| {
            if let Err(error) = self.rekey_if_due(group).await {
                tracing::warn!(%error, group = group.0, "cannot rekey on time");
            }
        };
        stream::iter(due).for_each_concurrent(CONCURRENCY, rekey).await;
        let wait = times.first().map_or(LONGEST_WAIT, |first| first.wait);
        Ok(if wait.is_zero() { FAILURE_WAIT } else { wait })
    }

    /// The time is read again under the group's lock, so only one server acts on it.
    async fn rekey_if_due(&self, group: GroupId) -> store::Result<()> {
        let mut tx = self.store.begin().await?;
        let Some(mut change) = GroupChange::open(&mut tx, group, &Actor::system()).await? else {
            return Ok(());
        };
        let now = OffsetDateTime::now_utc();
        let Some(due) = tx.rekey_times(Some(group), now, Duration::ZERO, 1).await?.pop() else {
            return Ok(());
        };
        match due.misdated_by {
            // Its true age is unknown, and its members were told a wrong end.
            Some(lead) => {
                change.rekey(Cause::Clock);
                let alarm = clock::alarm(FindingKind::KeysMisdated, lead, clock::NOTICE);
                tx.raise_alarm(&alarm).await?;
            }
            None if due.is_scheduled => change.rekey(Cause::Schedule),
            None => change.rekey(Cause::Expiry),
        }
        self.commit_one(tx, change).await.map(drop)
    }
}
