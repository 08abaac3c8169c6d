//! Following the audit log. The chain's positions have no gaps and become visible in order, which
//! IDs do not, so a position is all that a follower needs to resume.

use std::collections::VecDeque;
use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};

use super::Audit;
use crate::store::{self, AuditRecord, Pair, Store};

pub(crate) const MAX_FOLLOWERS: usize = 256;
/// Records kept in memory. A follower that is further behind reads the database.
const RECENT: i64 = 1024;

pub(crate) enum Change {
    /// With its position.
    Record(i64, Arc<AuditRecord>),
    /// What came after the follower's position is gone. It goes on from this one.
    Reset(i64),
}

/// This server's one reader of new records.
pub(super) struct Tail {
    recent: watch::Sender<Recent>,
    places: Arc<Semaphore>,
    /// Followers that may read the database at once.
    catching_up: Semaphore,
}

/// The records after the position `after`, up to `head`.
#[derive(Default)]
struct Recent {
    after: i64,
    head: i64,
    records: VecDeque<(i64, Arc<AuditRecord>)>,
}

pub(crate) struct Follower {
    audit: Arc<Audit>,
    recent: watch::Receiver<Recent>,
    position: i64,
    _place: OwnedSemaphorePermit,
}

impl Audit {
    /// Follows from a position, or from now. `None` if there are too many followers.
    pub(crate) async fn follow(
        self: &Arc<Self>,
        after: Option<i64>,
    ) -> store::Result<Option<Follower>> {
        let Ok(place) = self.tail.places.clone().try_acquire_owned() else { return Ok(None) };
        let position = match after {
            Some(position) => position,
            None => {
                self.link_all().await?;
                self.store.db().await?.chain_progress().await?.1
            }
        };
        let mut recent = self.tail.recent.subscribe();
        recent.mark_changed();
        Ok(Some(Follower { audit: self.clone(), recent, position, _place: place }))
    }
}

impl Tail {
    pub(super) fn new() -> Self {
        Self {
            recent: watch::Sender::default(),
            places: Arc::new(Semaphore::new(MAX_FOLLOWERS)),
            catching_up: Semaphore::new(2),
        }
    }

    pub(super) async fn advance(&self, store: &Store, head: i64) -> store::Result<()> {
        let known = self.recent.borrow().head;
        if head == known {
            return Ok(());
        }
        if head < known || self.recent.receiver_count() == 0 {
            self.recent.send_replace(Recent { after: head, head, records: VecDeque::new() });
            return Ok(());
        }
        let oldest = head.saturating_sub(RECENT);
        let new = read(store, known.max(oldest), head).await?;
        self.recent.send_modify(|recent| {
            (recent.after, recent.head) = (recent.after.max(oldest), head);
            recent.records.retain(|(position, _)| *position > oldest);
            recent.records.extend(new);
        });
        Ok(())
    }
}

impl Follower {
    /// Everything up to here has been given out.
    pub(crate) fn position(&self) -> i64 {
        self.position
    }

    /// Waits for changes. `None` once the server stops.
    pub(crate) async fn next(&mut self) -> store::Result<Option<Vec<Change>>> {
        let stop = self.audit.stop.clone();
        stop.run_until_cancelled(self.changes()).await.transpose()
    }

    async fn changes(&mut self) -> store::Result<Vec<Change>> {
        loop {
            let from = self.position;
            let (is_news, head, in_memory) = {
                let recent = self.recent.borrow_and_update();
                let new = recent.records.iter().filter(|(position, _)| *position > from);
                let covered = (recent.after..=recent.head).contains(&from);
                (recent.has_changed(), recent.head, covered.then(|| new.cloned().collect()))
            };
            let changes = match in_memory {
                Some(records) => self.pass(records, head),
                None if from < head || is_news => self.catch_up().await?,
                None => Vec::new(),
            };
            if !changes.is_empty() {
                return Ok(changes);
            }
            // The sender lives as long as `self.audit`.
            if self.position >= head && self.recent.changed().await.is_ok() {
                self.recent.mark_changed();
            }
        }
    }

    async fn catch_up(&mut self) -> store::Result<Vec<Change>> {
        let audit = self.audit.clone();
        let _turn = audit.tail.catching_up.acquire().await;
        let head = audit.store.db().await?.chain_progress().await?.1;
        let last = head.min(self.position.saturating_add(RECENT));
        let records = read(&audit.store, self.position, last).await?;
        // Read afterwards, so that retention cannot have taken records unnoticed.
        let base = audit.store.db().await?.chain_progress().await?.0;
        if !(base..=head).contains(&self.position) {
            self.position = self.position.max(base).min(head);
            return Ok(vec![Change::Reset(self.position)]);
        }
        Ok(self.pass(records, last))
    }

    fn pass(&mut self, records: Vec<(i64, Arc<AuditRecord>)>, last: i64) -> Vec<Change> {
        self.position = last;
        records.into_iter().map(|(position, record)| Change::Record(position, record)).collect()
    }
}

async fn read(store: &Store, after: i64, last: i64) -> store::Result<Vec<(i64, Arc<AuditRecord>)>> {
    let limit = last.saturating_sub(after).clamp(0, RECENT);
    let entries = store.db().await?.entries(Pair(after, i64::MAX), limit).await?;
    let wanted = entries.into_iter().filter(|entry| entry.mark.position <= last);
    Ok(wanted.map(|entry| (entry.mark.position, Arc::new(entry.record))).collect())
}
