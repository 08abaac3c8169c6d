//! What came of the messages to members, and what they have received.

use keyfold_protocol::group::Epoch;

use super::{Db, MemberId, ObservationId, Result, Store};

/// Those of one group, with each member and each observation at most once in a list.
#[derive(Default)]
pub(crate) struct Outcomes {
    pub(crate) receipts: Vec<(MemberId, Receipt)>,
    /// With the version that was acknowledged.
    pub(crate) notified: Vec<(ObservationId, u64)>,
    /// With the seconds to wait before the next attempt.
    pub(crate) silent: Vec<(ObservationId, f64)>,
    pub(crate) ended: Vec<ObservationId>,
}

/// Evidence that a member has an epoch.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Receipt {
    pub(crate) acknowledged: Option<Epoch>,
    pub(crate) exchanged: Option<Epoch>,
}

impl Store {
    pub(crate) async fn save_outcomes(&self, outcomes: Outcomes) -> Result<()> {
        let run = self.batch(|mut db, all: Vec<Outcomes>| async move {
            let done = vec![(); all.len()];
            db.save_outcomes(all).await.map(|()| done)
        });
        self.batchers.outcomes.submit(outcomes, run).await
    }
}

impl Db {
    async fn save_outcomes(&mut self, groups: Vec<Outcomes>) -> Result<()> {
        let mut all = Outcomes::default();
        for Outcomes { receipts, notified, silent, ended } in groups {
            all.receipts.extend(receipts);
            all.notified.extend(notified);
            all.silent.extend(silent);
            all.ended.extend(ended);
        }
        if !all.receipts.is_empty() {
            self.add_receipts(&all.receipts).await?;
        }
        if !all.notified.is_empty() {
            self.mark_notified(&all.notified).await?;
        }
        if !all.silent.is_empty() {
            self.mark_silent(&all.silent).await?;
        }
        if !all.ended.is_empty() {
            self.end_observations(&all.ended).await?;
        }
        Ok(())
    }

    /// Notes the version that each observer has acknowledged. Here and below, a row that someone
    /// else has locked is being replaced or deleted, and is passed over.
    async fn mark_notified(&mut self, done: &[(ObservationId, u64)]) -> Result<()> {
        let (ids, versions): (Vec<i64>, Vec<i64>) =
            done.iter().map(|(id, version)| (id.0, *version as i64)).unzip();
        sqlx::query!(
            "UPDATE observations o SET version = n.version, failures = 0, retry_at = NULL
             FROM unnest($1::bigint[], $2::bigint[]) n (id, version),
                  LATERAL (SELECT id FROM observations WHERE id = n.id
                           FOR NO KEY UPDATE SKIP LOCKED) free
             WHERE o.id = free.id",
            &ids,
            &versions,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// Notes that observers did not answer, each with the seconds to wait before the next attempt.
    /// A `control_uri` is then tried on the device's newest channel.
    async fn mark_silent(&mut self, silent: &[(ObservationId, f64)]) -> Result<()> {
        let (ids, waits): (Vec<i64>, Vec<f64>) =
            silent.iter().map(|(id, wait)| (id.0, *wait)).unzip();
        sqlx::query!(
            "UPDATE observations o
             SET failures = failures + 1, retry_at = now() + n.wait * interval '1 second',
                 control_channel = NULL
             FROM unnest($1::bigint[], $2::float8[]) n (id, wait),
                  LATERAL (SELECT id FROM observations WHERE id = n.id
                           FOR NO KEY UPDATE SKIP LOCKED) free
             WHERE o.id = free.id",
            &ids,
            &waits,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    async fn end_observations(&mut self, ids: &[ObservationId]) -> Result<()> {
        let ids: Vec<i64> = ids.iter().map(|id| id.0).collect();
        sqlx::query!(
            "DELETE FROM observations WHERE id = ANY(ARRAY(
                 SELECT id FROM observations WHERE id = ANY($1) FOR UPDATE SKIP LOCKED))",
            &ids,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// Evidence only ever moves forward. A member that a failover has lost is passed over.
    async fn add_receipts(&mut self, receipts: &[(MemberId, Receipt)]) -> Result<()> {
        let members: Vec<i64> = receipts.iter().map(|(member, _)| member.0).collect();
        let number = |epoch: Option<Epoch>| epoch.map(|epoch| epoch.0 as i64);
        let (acknowledged, exchanged): (Vec<_>, Vec<_>) =
            receipts.iter().map(|(_, r)| (number(r.acknowledged), number(r.exchanged))).unzip();
        sqlx::query!(
            "INSERT INTO receipts AS r
             SELECT id, acknowledged, CASE WHEN acknowledged IS NOT NULL THEN now() END,
                    exchanged, CASE WHEN exchanged IS NOT NULL THEN now() END
             FROM unnest($1::bigint[], $2::bigint[], $3::bigint[]) n (id, acknowledged, exchanged),
                  LATERAL (SELECT FROM members WHERE id = n.id OFFSET 0) known
             ORDER BY id
             ON CONFLICT (member_id) DO UPDATE SET
                 acknowledged_epoch = greatest(r.acknowledged_epoch, excluded.acknowledged_epoch),
                 acknowledged_at = CASE
                     WHEN excluded.acknowledged_epoch > coalesce(r.acknowledged_epoch, -1)
                     THEN now() ELSE r.acknowledged_at END,
                 exchanged_epoch = greatest(r.exchanged_epoch, excluded.exchanged_epoch),
                 exchanged_at = CASE
                     WHEN excluded.exchanged_epoch > coalesce(r.exchanged_epoch, -1)
                     THEN now() ELSE r.exchanged_at END",
            &members,
            &acknowledged as _,
            &exchanged as _,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }
}
