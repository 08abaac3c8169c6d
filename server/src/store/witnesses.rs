//! The database's side of the witnesses: their marks, and what they have been heard on.

use std::collections::{BTreeSet, HashMap};

use keyfold_protocol::group::Epoch;
use time::OffsetDateTime;

use super::cluster::LOCK_SPACE;
use super::continuity::Written;
use super::groups::GroupRow;
use super::{Db, Group, GroupId, Result, ServerId, Tx};

/// What the database knows of witnesses and rewinds.
pub(crate) struct Attestation {
    /// The mark of the witness that was asked about.
    pub(crate) mark: Option<i64>,
    /// Empty for a new database, and for one that the first release wrote last.
    pub(crate) witnesses: BTreeSet<i64>,
    pub(crate) rewinds: BTreeSet<i64>,
    pub(crate) removals: usize,
}

/// Enough to tell whether there is anything for a witness to do.
pub(crate) struct Progress {
    pub(crate) audit_position: i64,
    pub(crate) sequence_clock: f64,
    pub(crate) last_rewind: Option<i64>,
}

impl Db {
    pub(crate) async fn attestation(&mut self, witness: i64) -> Result<Attestation> {
        let query = sqlx::query!(
            r#"SELECT (SELECT mark FROM witnesses WHERE id = $1) AS mark,
                      ARRAY(SELECT id FROM active_witnesses) AS "witnesses!",
                      ARRAY(SELECT noticed_at FROM rewinds) AS "rewinds!",
                      (SELECT count(*) FROM removals) AS "removals!""#,
            witness,
        );
        let row = query.fetch_one(self.sql()).await?;
        Ok(Attestation {
            mark: row.mark,
            witnesses: row.witnesses.into_iter().collect(),
            rewinds: row.rewinds.into_iter().map(micros).collect(),
            removals: row.removals as usize,
        })
    }

    pub(crate) async fn progress(&mut self) -> Result<Progress> {
        let query = sqlx::query!(
            "SELECT (SELECT max(head_position) FROM audit_chain) AS position,
                    (SELECT reading FROM sequence_clock) AS reading,
                    (SELECT max(noticed_at) FROM rewinds) AS rewind"
        );
        let row = query.fetch_one(self.sql()).await?;
        Ok(Progress {
            audit_position: row.position.unwrap_or(0),
            sequence_clock: row.reading.unwrap_or(0.0),
            last_rewind: row.rewind.map(micros),
        })
    }

    /// Raises a witness's mark. `None` if the database lacks the one that the witness `has`.
    pub(crate) async fn raise_mark(&mut self, witness: i64, has: i64) -> Result<Option<i64>> {
        let query = sqlx::query_scalar!(
            "WITH clock AS (UPDATE sequence_clock SET reading = greatest(reading, $3) RETURNING 1)
             UPDATE witnesses SET mark = mark + 1, seen_at = $3
             WHERE id = $1 AND mark >= $2 AND (SELECT count(*) FROM clock) >= 0 RETURNING mark",
            witness,
            has,
            self.continuity.clock.reading(),
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }

    pub(crate) async fn has_change(&mut self, change: Written) -> Result<bool> {
        let query = sqlx::query_scalar!(
            r#"SELECT EXISTS (SELECT FROM audit WHERE time = $1 AND id = $2) AS "has!""#,
            change.time,
            change.id,
        );
        Ok(query.fetch_one(self.sql()).await?)
    }

    /// By their locks, since the rows of `servers` go back with the database.
    pub(crate) async fn has_other_servers(&mut self) -> Result<bool> {
        let query = sqlx::query_scalar!(
            r#"SELECT EXISTS (SELECT FROM pg_locks l JOIN pg_database d ON d.oid = l.database
                              WHERE locktype = 'advisory' AND datname = current_database()
                                AND objsubid = 2 AND classid = $1::integer::oid
                                AND objid <> $2::integer::oid AND mode = 'ShareLock') AS "has!""#,
            LOCK_SPACE,
            ServerId::own().0,
        );
        Ok(query.fetch_one(self.sql()).await?)
    }

    pub(crate) async fn current_epochs(&mut self) -> Result<HashMap<GroupId, Epoch>> {
        let query = sqlx::query!("SELECT id, epoch FROM groups WHERE deleted_at IS NULL");
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        Ok(rows.map(|row| (GroupId(row.id), super::epoch(row.epoch))).collect())
    }

    /// Those with AES-CCM-64-*, whose nonce leaves one byte for a Sender ID.
    pub(crate) async fn groups_with_few_sender_ids(&mut self) -> Result<Vec<Group>> {
        let query = sqlx::query_scalar!(
            r#"SELECT g AS "g!: GroupRow" FROM groups g
               WHERE deleted_at IS NULL AND has_few_sender_ids(group_encryption, pairwise_aead)"#
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        // A damaged group must not keep the others from their witness.
        Ok(rows.filter_map(|row| Group::try_from(row).ok()).collect())
    }
}

impl Tx {
    /// Gives a witness a mark above the one that it `has`. Any other in its place has ended.
    pub(crate) async fn register_witness(&mut self, id: i64, place: &str, has: i64) -> Result<i64> {
        let query = sqlx::query_scalar!(
            "WITH ended AS (UPDATE witnesses SET seen_at = NULL WHERE place = $2 AND id <> $1)
             INSERT INTO witnesses AS w VALUES ($1, $2, $3::bigint + 1, $4)
             ON CONFLICT (id) DO UPDATE
                 SET place = $2, mark = greatest(w.mark, $3) + 1, seen_at = $4
             RETURNING mark",
            id,
            place,
            has,
            self.continuity.clock.reading(),
        );
        Ok(query.fetch_one(self.sql()).await?)
    }

    /// Has whatever waits for `witness` wait for the `others` too.
    pub(crate) async fn await_witnesses_with(
        &mut self,
        witness: i64,
        others: &[i64],
    ) -> Result<()> {
        let query = sqlx::query!(
            "WITH rewinds AS (UPDATE rewinds SET lacking = lacking || $2::bigint[] WHERE $1 = ANY(lacking))
             UPDATE stopped_groups SET lacking = lacking || $2 WHERE $1 = ANY(lacking)",
            witness,
            others,
        );
        query.execute(self.sql()).await?;
        Ok(())
    }

    /// Notes that a witness's whole journal has been applied, or with `None` that no other matters.
    pub(crate) async fn hear_journal(
        &mut self,
        witness: Option<i64>,
        is_ahead: bool,
    ) -> Result<()> {
        let query = sqlx::query!(
            "UPDATE rewinds
             SET lacking = CASE WHEN $1::bigint IS NULL THEN '{}' ELSE array_remove(lacking, $1) END,
                 lossless = lossless AND NOT $2
             WHERE $1 = ANY(lacking)
                OR $1 IS NULL AND noticed_at = (SELECT max(noticed_at) FROM rewinds)",
            witness,
            is_ahead,
        );
        query.execute(self.sql()).await?;
        Ok(())
    }

    /// Has a group issue no Sender ID until the witnesses in `lacking` are heard. A group that the
    /// first release stopped has lost its count, and stays as it is.
    pub(crate) async fn stop_group(&mut self, group: GroupId, lacking: &[i64]) -> Result<()> {
        let query = sqlx::query!(
            "WITH stopped AS (
                 INSERT INTO stopped_groups AS s (group_id, issued, lacking)
                 SELECT id, sender_ids_issued, $2 FROM groups
                 WHERE id = $1 AND (sender_ids_issued < $3
                                    OR EXISTS (SELECT FROM stopped_groups WHERE group_id = $1))
                 ON CONFLICT (group_id) DO UPDATE SET lacking = s.lacking || excluded.lacking)
             UPDATE groups SET sender_ids_issued = greatest(sender_ids_issued, $3) WHERE id = $1",
            group.0,
            lacking,
            Group::STOPPED as i64,
        );
        query.execute(self.sql()).await?;
        Ok(())
    }

    /// Takes a witness's word on a group, or with `None` the last word. A stopped group goes on once
    /// no witness is lacking. One that has gone on already is still raised to this count.
    pub(crate) async fn hear_sender_ids(
        &mut self,
        witness: Option<i64>,
        group: GroupId,
        issued: u64,
    ) -> Result<()> {
        let hear = sqlx::query!(
            "UPDATE stopped_groups
             SET lacking = CASE WHEN $1::bigint IS NULL THEN '{}' ELSE array_remove(lacking, $1) END,
                 issued = greatest(issued, $3)
             WHERE group_id = $2",
            witness,
            group.0,
            issued as i64,
        );
        hear.execute(self.sql()).await?;
        let resume = sqlx::query!(
            "WITH heard AS (DELETE FROM stopped_groups WHERE group_id = $1 AND lacking = '{}'
                            RETURNING issued)
             UPDATE groups SET sender_ids_issued = heard.issued FROM heard WHERE id = $1",
            group.0,
        );
        resume.execute(self.sql()).await?;
        let raise = sqlx::query!(
            "UPDATE groups SET sender_ids_issued = $2 WHERE id = $1 AND sender_ids_issued < $2",
            group.0,
            issued as i64,
        );
        raise.execute(self.sql()).await?;
        Ok(())
    }
}

impl Group {
    /// The count of a group with Sender IDs of one byte that must not issue any.
    pub(crate) const STOPPED: u64 = 1 << 16;

    /// How a witness names it. Its name can be used again, and after a snapshot its ID too.
    pub(crate) fn name_for_witness(&self) -> String {
        format!("{} {}", self.id.0, micros(self.created_at))
    }
}

fn micros(time: OffsetDateTime) -> i64 {
    (time.unix_timestamp_nanos() / 1000) as i64
}
