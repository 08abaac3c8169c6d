//! Gathering joins. Those that arrive for one group while a commit is under way share the next one
//! and its epoch, so a floor that powers up at once costs few rekeys.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::{Semaphore, oneshot};

use super::admission::{Application, Batch, Verdict};
use super::{Manager, Refusal};
use crate::store::{Batcher, GroupId};
use crate::sync::lock;

const MAX_BATCH: usize = 1000;
/// Transactions at once, both of those that groups share and of those that wait for one group's
/// lock. That leaves connections for handshakes and delivery.
const CONCURRENCY: usize = 3;
/// Once joins overlap, how long each batch waits for more. A lone join never waits.
const LINGER: Duration = Duration::from_millis(40);
/// When many groups are being joined, each waits this long for each of the others. That caps the
/// server's rekeys, whose cost would otherwise crowd out the handshakes.
const LINGER_PER_GROUP: Duration = Duration::from_millis(8);
/// Short enough for the response to ride on the ACK.
const LONGEST_LINGER: Duration = Duration::from_millis(800);

type Waiting = (Application, oneshot::Sender<Verdict>);

/// A group has a queue exactly while a task is committing its joins.
pub(super) struct Queues {
    waiting: Mutex<HashMap<GroupId, VecDeque<Waiting>>>,
    commits: Batcher<Batch, Option<Vec<Verdict>>>,
    shared_turns: Semaphore,
    lone_turns: Semaphore,
}

impl Default for Queues {
    fn default() -> Self {
        Self {
            waiting: Mutex::default(),
            commits: Batcher::default(),
            shared_turns: Semaphore::new(CONCURRENCY),
            lone_turns: Semaphore::new(CONCURRENCY),
        }
    }
}

impl Queues {
    /// Returns whether the caller must start the group's task.
    fn push(&self, group: GroupId, waiting: Waiting) -> bool {
        let mut queues = lock(&self.waiting);
        let is_first = !queues.contains_key(&group);
        queues.entry(group).or_default().push_back(waiting);
        is_first
    }

    /// The next batch, with each device at most once. `None` ends the queue.
    fn take(&self, group: GroupId) -> Option<Vec<Waiting>> {
        let mut queues = lock(&self.waiting);
        let queue = queues.remove(&group).filter(|queue| !queue.is_empty())?;
        let mut devices = HashSet::new();
        let (batch, rest): (Vec<_>, Vec<_>) = queue.into_iter().partition(|(application, _)| {
            devices.len() < MAX_BATCH && devices.insert(application.caller.device)
        });
        queues.insert(group, rest.into());
        Some(batch)
    }

    /// How long the group's next batch waits for more, after one of `size`.
    fn linger(&self, group: GroupId, size: usize) -> Duration {
        let queues = lock(&self.waiting);
        let overlaps = size > 1 || queues.get(&group).is_some_and(|queue| !queue.is_empty());
        let for_others = LINGER_PER_GROUP * queues.len().saturating_sub(1) as u32;
        for_others.clamp(if overlaps { LINGER } else { Duration::ZERO }, LONGEST_LINGER)
    }
}

impl Manager {
    pub(super) async fn admit(self: &Arc<Self>, group: GroupId, joiner: Application) -> Verdict {
        let (reply, verdict) = oneshot::channel();
        if self.joins.push(group, (joiner, reply)) {
            tokio::spawn(self.clone().drain(group));
        }
        verdict.await.unwrap_or(Err(Refusal::Unavailable))
    }

    async fn drain(self: Arc<Self>, group: GroupId) {
        while let Some(batch) = self.joins.take(group) {
            let (applications, replies): (Vec<_>, Vec<_>) = batch.into_iter().unzip();
            let batch = Batch { group, applications: applications.into() };
            let mut verdicts = self.commit_batch(batch).await.map(Vec::into_iter);
            let linger = self.joins.linger(group, replies.len());
            for reply in replies {
                let verdict = verdicts.as_mut().map(Iterator::next).map_err(|why| why.clone());
                // The device may have given up. It is a member all the same, and can join again.
                let _ = reply.send(verdict.and_then(|v| v.unwrap_or(Err(Refusal::Unavailable))));
            }
            if !linger.is_zero() {
                tokio::time::sleep(linger).await;
            }
        }
    }

    async fn commit_batch(self: &Arc<Self>, batch: Batch) -> Result<Vec<Verdict>, Refusal> {
        let manager = self.clone();
        let together = move |batches| {
            let manager = manager.clone();
            async move {
                let _turn = manager.joins.shared_turns.acquire().await;
                manager.commit_together(batches).await
            }
        };
        if let Some(verdicts) = self.joins.commits.submit(batch.clone(), together).await? {
            return Ok(verdicts);
        }
        let _turn = self.joins.lone_turns.acquire().await;
        Box::pin(self.commit_alone(&batch)).await
    }
}
