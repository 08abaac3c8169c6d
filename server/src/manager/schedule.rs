//! Rekeys that no one asks for: on a group's schedule, and before its key expires.

use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use time::OffsetDateTime;
use tokio::time::{sleep, timeout};

use super::Manager;
use super::change::{Cause, GroupChange};
use crate::bus::{Hint, Hints};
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
        let horizon = OffsetDateTime::now_utc() + LONGEST_WAIT;
        let times = self.db().await?.rekey_times(None, horizon, BATCH).await?;
        let now = OffsetDateTime::now_utc();
        let due: Vec<_> = times.iter().filter(|t| t.time <= now).map(|t| t.group).collect();
        let rekey = async |group: GroupId| {
            if let Err(error) = self.rekey_if_due(group).await {
                tracing::warn!(%error, group = group.0, "cannot rekey on time");
            }
        };
        stream::iter(due).for_each_concurrent(CONCURRENCY, rekey).await;
        let wait = times.first().map(|first| (first.time - now).try_into().unwrap_or(FAILURE_WAIT));
        Ok(wait.unwrap_or(LONGEST_WAIT).min(LONGEST_WAIT))
    }

    /// The time is read again under the group's lock, so only one server acts on it.
    async fn rekey_if_due(&self, group: GroupId) -> store::Result<()> {
        let mut tx = self.store.begin().await?;
        let Some(mut change) = GroupChange::open(&mut tx, group, &Actor::system()).await? else {
            return Ok(());
        };
        if let Some(due) = tx.rekey_times(Some(group), OffsetDateTime::now_utc(), 1).await?.pop() {
            change.rekey(if due.is_scheduled { Cause::Schedule } else { Cause::Expiry });
            self.commit_one(tx, change).await?;
        }
        Ok(())
    }
}
