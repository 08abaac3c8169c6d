//! What came of the messages to members, and what they have received.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use keyfold_protocol::group::Epoch;

use super::{Db, MemberId, ObservationId, Result, Store, column};

/// Those of one group.
#[derive(Clone, Default)]
pub(crate) struct Outcomes {
    pub(crate) receipts: HashMap<MemberId, Receipt>,
    pub(crate) notified: HashMap<ObservationId, Notified>,
    /// With the wait before the next attempt.
    pub(crate) silent: HashMap<ObservationId, Duration>,
    pub(crate) ended: Vec<ObservationId>,
}

/// Evidence that a member has an epoch. docs/rekeying.md says what counts as which.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Receipt {
    pub(crate) acknowledged: Option<Epoch>,
    pub(crate) exchanged: Option<Epoch>,
    pub(crate) confirmed: Option<Epoch>,
    /// Whether it has taken the whole of an answer, so that no repeat may be needed.
    pub(crate) answered: bool,
}

/// A message that was acknowledged or accepted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Notified {
    pub(crate) version: u64,
    /// Its Partial IV, and what was added to that for the Observe value.
    pub(crate) sequence: u64,
    pub(crate) offset: u32,
    /// For how long the observer may take notifications for old ones.
    pub(crate) doubt: Option<Duration>,
    /// When to send it again, unless it has been confirmed by then.
    pub(crate) repeat: Option<Duration>,
    pub(crate) failures: u32,
}

/// What is known of a member, as far as it bears on an answer with the key.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reach {
    pub(crate) delivered: Epoch,
    /// The newest epoch that need not be pushed.
    pub(crate) settled: Epoch,
    /// Whether it observes the key, or has a `control_uri`.
    pub(crate) takes_pushes: bool,
}

impl Store {
    pub(crate) async fn save_outcomes(&self, outcomes: Arc<Outcomes>) -> Result<()> {
        let run = self.batch(|mut db, all: Vec<Arc<Outcomes>>| async move {
            db.save_outcomes(&all).await.map(|()| vec![(); all.len()])
        });
        self.batchers.outcomes.submit(outcomes, run).await
    }

    /// `None` if its stay has ended.
    pub(crate) async fn reach(&self, member: MemberId) -> Result<Option<Reach>> {
        let run = self.batch(|mut db, members| async move { db.reaches(&members).await });
        self.batchers.reaches.submit(member, run).await
    }
}

impl Db {
    async fn reaches(&mut self, members: &[MemberId]) -> Result<Vec<Option<Reach>>> {
        let query = sqlx::query!(
            r#"SELECT v.epoch AS "epoch?", v.settled_epoch AS "settled?",
                      (SELECT true FROM observations
                       WHERE member_id = a.id AND resource <> 'active' AND NOT quiet LIMIT 1) AS pushes
               FROM unnest($1::bigint[]) WITH ORDINALITY a (id, n) LEFT JOIN LATERAL (
                   SELECT epoch, settled_epoch FROM deliveries WHERE member_id = a.id LIMIT 1) v ON true
               ORDER BY a.n"#,
            &column(members, |member| member.0),
        );
        let reaches = query.fetch_all(self.sql()).await?.into_iter().map(|row| {
            Some(Reach {
                delivered: super::epoch(row.epoch?),
                settled: super::epoch(row.settled?),
                takes_pushes: row.pushes.is_some(),
            })
        });
        Ok(reaches.collect())
    }

    /// Receipts come first: after a crash in between, a member is sent what it has, and none is
    /// left behind with nothing owed to it.
    async fn save_outcomes(&mut self, groups: &[Arc<Outcomes>]) -> Result<()> {
        let receipts = Vec::from_iter(groups.iter().flat_map(|group| &group.receipts));
        if !receipts.is_empty() {
            self.add_receipts(&receipts).await?;
        }
        let notified = Vec::from_iter(groups.iter().flat_map(|group| &group.notified));
        if !notified.is_empty() {
            self.mark_notified(&notified).await?;
        }
        let silent = Vec::from_iter(groups.iter().flat_map(|group| &group.silent));
        if !silent.is_empty() {
            self.mark_silent(&silent).await?;
        }
        let ended = Vec::from_iter(groups.iter().flat_map(|group| &group.ended).map(|id| id.0));
        if !ended.is_empty() {
            self.end_observations(&ended).await?;
        }
        let answered = receipts.iter().filter(|(_, receipt)| receipt.answered);
        let answered = Vec::from_iter(answered.map(|(member, _)| member.0));
        if !answered.is_empty() {
            self.call_off_repeats(&answered).await?;
        }
        Ok(())
    }

    /// Here and below, a row that someone else has locked is being replaced or deleted, and is
    /// passed over.
    async fn mark_notified(&mut self, done: &[(&ObservationId, &Notified)]) -> Result<()> {
        let seconds = |wait: Option<Duration>| wait.map(|wait| wait.as_secs_f64());
        sqlx::query!(
            "UPDATE observations o
             SET version = n.version, sequence = n.sequence, sequence_offset = n.sequence_offset,
                 failures = n.failures, retry_at = NULL,
                 ordered_at = now() + n.doubt * interval '1 second',
                 repeat_at = now() + n.repeat * interval '1 second'
             FROM unnest($1::bigint[], $2::bigint[], $3::bigint[], $4::integer[], $5::float8[],
                         $6::float8[], $7::integer[])
                      n (id, version, sequence, failures, doubt, repeat, sequence_offset),
                  LATERAL (SELECT id FROM observations WHERE id = n.id
                           FOR NO KEY UPDATE SKIP LOCKED) free
             WHERE o.id = free.id",
            &column(done, |(id, _)| id.0),
            &column(done, |(_, notified)| notified.version as i64),
            &column(done, |(_, notified)| notified.sequence as i64),
            &column(done, |(_, notified)| notified.failures as i32),
            &column(done, |(_, notified)| seconds(notified.doubt)) as _,
            &column(done, |(_, notified)| seconds(notified.repeat)) as _,
            &column(done, |(_, notified)| notified.offset as i32),
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// Notes that observers did not answer. A `control_uri` is then tried on the device's newest
    /// channel.
    async fn mark_silent(&mut self, silent: &[(&ObservationId, &Duration)]) -> Result<()> {
        sqlx::query!(
            "UPDATE observations o
             SET failures = failures + 1, retry_at = now() + n.wait * interval '1 second',
                 control_channel = NULL
             FROM unnest($1::bigint[], $2::float8[]) n (id, wait),
                  LATERAL (SELECT id FROM observations WHERE id = n.id
                           FOR NO KEY UPDATE SKIP LOCKED) free
             WHERE o.id = free.id",
            &column(silent, |(id, _)| id.0),
            &column(silent, |(_, wait)| wait.as_secs_f64()),
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    async fn end_observations(&mut self, ids: &[i64]) -> Result<()> {
        sqlx::query!(
            "DELETE FROM observations WHERE id = ANY(ARRAY(
                 SELECT id FROM observations WHERE id = ANY($1) FOR UPDATE SKIP LOCKED))",
            ids,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// For members that have fetched what was to be sent again: their observations work after all.
    async fn call_off_repeats(&mut self, members: &[i64]) -> Result<()> {
        sqlx::query!(
            "UPDATE observations SET failures = 0, retry_at = NULL, repeat_at = NULL
             WHERE id = ANY(ARRAY(
                 SELECT id FROM observations o
                 WHERE member_id = ANY($1) AND repeat_at IS NOT NULL AND resource <> 'active'
                   AND version <= (SELECT confirmed_epoch FROM receipts WHERE member_id = o.member_id)
                 FOR NO KEY UPDATE SKIP LOCKED))",
            members,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// Evidence only ever moves forward. A member that a failover has lost is passed over.
    async fn add_receipts(&mut self, receipts: &[(&MemberId, &Receipt)]) -> Result<()> {
        let number = |epoch: Option<Epoch>| epoch.map(|epoch| epoch.0 as i64);
        sqlx::query!(
            "INSERT INTO receipts AS r
             SELECT id, acknowledged, CASE WHEN acknowledged IS NOT NULL THEN now() END,
                    CASE WHEN exchanged > first_epoch THEN exchanged END,
                    CASE WHEN exchanged > first_epoch THEN now() END,
                    CASE WHEN confirmed >= first_epoch THEN confirmed END
             FROM unnest($1::bigint[], $2::bigint[], $3::bigint[], $4::bigint[])
                      n (id, acknowledged, exchanged, confirmed),
                  LATERAL (SELECT first_epoch FROM members WHERE id = n.id OFFSET 0) known
             ORDER BY id
             ON CONFLICT (member_id) DO UPDATE SET
                 acknowledged_epoch = greatest(r.acknowledged_epoch, excluded.acknowledged_epoch),
                 acknowledged_at = CASE
                     WHEN excluded.acknowledged_epoch > coalesce(r.acknowledged_epoch, -1)
                     THEN now() ELSE r.acknowledged_at END,
                 exchanged_epoch = greatest(r.exchanged_epoch, excluded.exchanged_epoch),
                 exchanged_at = CASE
                     WHEN excluded.exchanged_epoch > coalesce(r.exchanged_epoch, -1)
                     THEN now() ELSE r.exchanged_at END,
                 confirmed_epoch = greatest(r.confirmed_epoch, excluded.confirmed_epoch)",
            &column(receipts, |(member, _)| member.0),
            &column(receipts, |(_, receipt)| number(receipt.acknowledged)) as _,
            &column(receipts, |(_, receipt)| number(receipt.exchanged)) as _,
            &column(receipts, |(_, receipt)| number(receipt.confirmed)) as _,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }
}
