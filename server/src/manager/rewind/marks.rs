//! Keeping the witness up with the database while the server runs.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use crate::manager::{Access, Manager, Refusal, identifiers};
use crate::store::{self, Alarm, Db, Error, Group};
use crate::witness::{Entry, Witness};

/// The least time between two marks. Each costs a commit and two flushes of the witness's disk.
const PAUSE: Duration = Duration::from_millis(500);
/// For the changes that other servers make.
const POLL: Duration = Duration::from_millis(500);
/// The most time between two marks, so that the sequence clock is on record.
const IDLE: Duration = Duration::from_secs(60);
const RETRY: Duration = Duration::from_secs(2);
const FAILING: &str = "witness_failing";

impl Manager {
    /// Ends, with the cause, when the database must be held against the witness again.
    pub(crate) async fn keep_witness(&self) -> &'static str {
        let continuity = self.store.continuity();
        let (mut marked, mut was_failing) = (None, false);
        loop {
            let _ = timeout(POLL, continuity.changed()).await;
            // A database that is away is the heartbeat's concern.
            let Ok(progress) = async { self.db().await?.progress().await }.await else { continue };
            continuity.clock.catch_up(progress.sequence_clock);
            if progress.last_rewind != self.start().last_rewind {
                return "another server has moved it forward";
            }
            let is_current = marked.is_some_and(|(position, at): (i64, Instant)| {
                position == progress.audit_position && at.elapsed() < IDLE
            });
            if is_current && continuity.unmarked().is_none() {
                continue;
            }
            match self.mark_witness().await {
                Ok(false) => return "it is behind the witness",
                Ok(true) => {
                    let is_first =
                        marked.replace((progress.audit_position, Instant::now())).is_none();
                    if !continuity.witness().has_files() {
                        self.note_failure("the data directory is read-only", was_failing).await;
                        was_failing = true;
                    } else if std::mem::take(&mut was_failing) || is_first {
                        let _ =
                            async { self.db().await?.clear_alarm(FAILING, None, None).await }.await;
                    }
                }
                Err(Error::Witness(error)) => {
                    self.note_failure(&error.to_string(), was_failing).await;
                    was_failing = true;
                    sleep(RETRY).await;
                }
                Err(error) => tracing::debug!(%error, "cannot mark the witness"),
            }
            sleep(PAUSE).await;
        }
    }

    /// Notes in the witness how far the database has come, and copies other servers' removals to the
    /// journal. False if the database is behind it.
    pub(crate) async fn mark_witness(&self) -> store::Result<bool> {
        let continuity = self.store.continuity();
        let (witness, change) = (continuity.witness(), continuity.unmarked());
        let session = witness.open().await.map_err(Error::Witness)?;
        let Some((id, has)) = session.found.record().map(|record| (record.id, record.mark)) else {
            return Ok(false);
        };
        let journaled = session.journaled().len();
        // No one who needs the witness must have to wait for the database.
        drop(session);
        let mut db = self.db().await?;
        let Some(mark) = db.raise_mark(id, has).await? else { return Ok(false) };
        let attestation = db.attestation(id).await?;
        let mut entries = Vec::new();
        if attestation.removals != journaled {
            entries = unjournaled(&mut db, witness).await?;
        }
        let counts = sender_id_counts(&db.groups_with_few_sender_ids().await?);
        if !attestation.rewinds.is_empty() {
            db.forget_ended_doubts().await?;
        }
        drop(db);
        let session = witness.open().await.map_err(Error::Witness)?;
        let update = session.update(entries, |record| {
            if record.id == id {
                record.mark = record.mark.max(mark);
            }
            record.sequence_clock = record.sequence_clock.max(continuity.clock.reading());
            record.epoch_clock = record.epoch_clock.max(continuity.epoch_clock.reading());
            record.witnesses = attestation.witnesses;
            record.note_sender_ids(counts);
        });
        update.await.map_err(Error::Witness)?;
        continuity.marked(change);
        Ok(true)
    }

    /// Invariant 3 across a rewind: a Sender ID of one byte is in the witness before it is issued.
    pub(in crate::manager) async fn witness_sender_ids(
        &self,
        groups: &[&Group],
    ) -> store::Result<()> {
        let counts = sender_id_counts(groups.iter().copied());
        if counts.is_empty() {
            return Ok(());
        }
        let session = self.store.continuity().witness().open().await.map_err(Error::Witness)?;
        let update = session.update(Vec::new(), |record| record.note_sender_ids(counts));
        update.await.map_err(Error::Witness)
    }

    /// For a member that reads its node, and takes its Sender ID from there (the profile, section 9.1.2).
    pub(crate) async fn end_doubt(&self, access: &Access) -> Result<(), Refusal> {
        if self.start().last_rewind.is_some() {
            self.db().await?.end_doubt(access.member()?.id).await?;
        }
        Ok(())
    }

    async fn note_failure(&self, cause: &str, is_known: bool) {
        let reason = format!("{}: {cause}", self.store.continuity().witness().place());
        if !is_known {
            tracing::error!(reason, "cannot write the witness");
        }
        let (reason, lasts) = (Some(reason), Some(3 * IDLE));
        let alarm = Alarm {
            kind: FAILING,
            urgency: 0,
            group: None,
            device: None,
            amount: None,
            reason,
            lasts,
        };
        let _ = async { self.db().await?.raise_alarm(&alarm).await }.await;
    }
}

pub(super) fn sender_id_counts<'a>(
    groups: impl IntoIterator<Item = &'a Group>,
) -> Vec<(String, u64)> {
    let counts = |g: &&Group| identifiers::are_few(g) && g.sender_ids_issued < Group::STOPPED;
    let groups = groups.into_iter().filter(counts);
    groups.map(|group| (group.name_for_witness(), group.sender_ids_issued)).collect()
}

async fn unjournaled(db: &mut Db, witness: &Witness) -> store::Result<Vec<Entry>> {
    let mut ids = db.removal_ids().await?;
    let session = witness.open().await.map_err(Error::Witness)?;
    ids.retain(|id| !session.journaled().contains(id));
    drop(session);
    db.removals(&Vec::from_iter(ids)).await
}
