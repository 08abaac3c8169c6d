//! Growing the chain at its head, and trimming it at its base.
//!
//! Records are linked after their commit, in the order in which they are found, by whichever server
//! holds the chain's lock. So no change waits for the chain, and positions have no gaps.

use serde::Serialize;
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;
use utoipa::ToSchema;

use super::Audit;
use crate::clock;
use crate::store::{self, Actor, Pair};

pub(super) const BATCH: i64 = 2000;

/// The ends of the chain. Only a verification reads what lies between.
#[derive(Serialize, ToSchema)]
pub(crate) struct ChainState {
    /// The position of the newest linked record.
    pub(crate) position: i64,
    pub(crate) link: String,
    /// Retention has removed the records up to this position.
    pub(crate) removed_through: i64,
    /// False if someone has moved an end of the chain.
    pub(crate) ends_authentic: bool,
    /// The time of a record that still awaits its link.
    #[serde(with = "time::serde::rfc3339::option")]
    pub(crate) unlinked_since: Option<OffsetDateTime>,
    pub(crate) retention_seconds: Option<u64>,
    /// The CCS whose key signs checkpoints.
    pub(crate) signer: String,
}

impl Audit {
    pub(crate) async fn state(&self) -> store::Result<ChainState> {
        let mut db = self.store.snapshot().await?;
        let key = db.chain_key().await?;
        let chain = db.chain(&key).await?;
        Ok(ChainState {
            position: chain.head.position,
            link: hex::encode(chain.head.link),
            removed_through: chain.base.position,
            ends_authentic: chain.authentic,
            unlinked_since: db.chain_progress().await?.2,
            retention_seconds: self.retention.map(|retention| retention.as_secs()),
            signer: hex::encode(self.signer.credential().as_bytes()),
        })
    }

    pub(super) async fn link_all(&self) -> store::Result<()> {
        while self.link().await?.1 {}
        Ok(())
    }

    /// Links one batch. Gives the head's position, and whether the batch was full.
    pub(super) async fn link(&self) -> store::Result<(i64, bool)> {
        let mut tx = self.store.hot().begin().await?;
        let (key, mut chain) = tx.lock_chain().await?;
        let mut entries = tx.unlinked(BATCH).await?;
        for entry in &mut entries {
            chain.head = key.follow(&chain.head, &entry.record);
            entry.mark = chain.head.clone();
        }
        if !entries.is_empty() {
            tx.save_links(&entries).await?;
            tx.save_chain(&key, &chain).await?;
        }
        tx.commit().await?;
        Ok((chain.head.position, entries.len() as i64 == BATCH))
    }

    /// Removes a batch of records that are past retention. True if the batch was full.
    pub(super) async fn prune(&self) -> store::Result<bool> {
        let Some(retention) = self.retention else { return Ok(false) };
        let mut tx = self.store.begin().await?;
        let cutoff = clock::cautious_now(&mut tx).await? - retention;
        let (key, mut chain) = tx.lock_chain().await?;
        let first = chain.base.position.saturating_add(1);
        let (mut ids, mut newest) = (Vec::new(), None);
        let entries = tx.entries(Pair(chain.base.position, i64::MAX), BATCH).await?;
        let times = Vec::from_iter(entries.iter().map(|entry| entry.record.time));
        for entry in entries.into_iter().take(count_past(&times, cutoff, OffsetDateTime::now_utc()))
        {
            // Retention must not clear away the traces of tampering, nor be led by a forged time.
            if !chain.authentic
                || key.follow(&chain.base, &entry.record) != entry.mark
                || key.tag(&entry.record) != entry.tag
            {
                let position = entry.mark.position;
                tracing::warn!(position, "retention stops at a fault in the audit log");
                break;
            }
            ids.push(entry.record.id);
            newest = newest.max(Some(entry.record.time));
            chain.base = entry.mark;
        }
        let Some(newest) = newest else { return Ok(false) };
        tx.remove_records(first..=chain.base.position, &ids).await?;
        tx.save_chain(&key, &chain).await?;
        let event = (Actor::system().did("audit.pruned"))
            .with("records", ids.len())
            .with("first_position", first)
            .with("last_position", chain.base.position)
            .with("last_link", hex::encode(&chain.base.link))
            .with("newest", newest.format(&Rfc3339).ok())
            .with("retention_seconds", retention.as_secs());
        tx.record(&[event]).await?;
        tx.commit().await?;
        Ok(ids.len() as i64 == BATCH)
    }
}

/// How many records from the start are from before `cutoff`. One that a wrong clock has dated after
/// `now` is at least as old as those that follow it.
fn count_past(times: &[OffsetDateTime], cutoff: OffsetDateTime, now: OffsetDateTime) -> usize {
    let end = times.iter().position(|time| (cutoff..=now).contains(time)).unwrap_or(times.len());
    times[..end].iter().rposition(|time| *time < cutoff).map_or(0, |last| last + 1)
}
