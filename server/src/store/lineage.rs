//! Noticing that the database has gone back in time, by a restore or a failover.
//!
//! The database records which database it is. A copy carries that record along, and so no longer
//! matches it.

use std::time::Duration;

use sqlx::postgres::PgConnectOptions;
use sqlx::{Connection, PgConnection};
use time::OffsetDateTime;
use time::macros::datetime;

use super::{Db, GroupId, Result, Tx};

/// Invariant 2 across a rewind: the manager never uses a sequence number above a ceiling that rises
/// with the clock. Whatever was forgotten, today's ceiling is beyond it. At this rate the 40 bits of
/// a Partial IV last until 2094.
const SEQUENCE_PER_SECOND: f64 = 512.0;
const SEQUENCE_ORIGIN: OffsetDateTime = datetime!(2026-01-01 0:00 UTC);

/// When the database was last found to have gone back.
#[derive(Clone, Debug, serde::Serialize, utoipa::ToSchema)]
pub(crate) struct Rewind {
    #[serde(with = "time::serde::rfc3339")]
    pub(crate) noticed_at: OffsetDateTime,
    /// The time of the last change that it still had. Later ones, evictions too, are lost.
    #[serde(with = "time::serde::rfc3339")]
    pub(crate) state_as_of: OffsetDateTime,
}

pub(crate) fn sequence_ceiling() -> u64 {
    ((OffsetDateTime::now_utc() - SEQUENCE_ORIGIN).as_seconds_f64() * SEQUENCE_PER_SECOND) as u64
}

/// Waits until a lease of `count` numbers that ends at `end` is under the ceiling. Only a channel
/// that was just put at the ceiling ever waits, and a wrong clock can only slow it.
pub(super) async fn stay_under_ceiling(end: u64, count: u64) {
    let excess = end.saturating_sub(sequence_ceiling()).min(count);
    if excess > 0 {
        tokio::time::sleep(Duration::from_secs_f64(excess as f64 / SEQUENCE_PER_SECOND)).await;
    }
}

/// Whether the database is the one that it believes to be. It fails on a standby.
pub(super) async fn is_unbroken(sql: &mut PgConnection) -> sqlx::Result<bool> {
    let query = sqlx::query_scalar!("SELECT lineage = current_lineage() FROM installation");
    Ok(query.fetch_one(sql).await? == Some(true))
}

/// Has the database treated as rewound, for a rewind that leaves no trace in it.
pub(crate) async fn break_lineage(options: &PgConnectOptions) -> anyhow::Result<()> {
    if !super::is_empty(options).await? {
        let mut connection = super::connect::connect(options).await?;
        sqlx::query!("UPDATE installation SET lineage = ''").execute(&mut connection).await?;
        connection.close().await?;
    }
    Ok(())
}

impl Db {
    pub(crate) async fn last_rewind(&mut self) -> Result<Option<Rewind>> {
        let query = sqlx::query_as!(
            Rewind,
            "SELECT noticed_at, state_as_of FROM rewinds ORDER BY noticed_at DESC LIMIT 1"
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }
}

impl Tx {
    /// If the database has gone back, the time of its last change. One server at a time gets here.
    pub(crate) async fn lock_if_rewound(&mut self) -> Result<Option<OffsetDateTime>> {
        self.end_if_abandoned().await?;
        let query = sqlx::query_scalar!(
            r#"SELECT coalesce((SELECT time FROM audit_unlinked ORDER BY id DESC LIMIT 1),
                               (SELECT time FROM audit_linked ORDER BY position DESC LIMIT 1),
                               created_at) AS "at!"
               FROM installation WHERE lineage <> current_lineage() FOR UPDATE"#
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }

    /// Records the rewind, moves every counter outside groups past all that it may have reached,
    /// and returns the groups in the order for locking them.
    pub(crate) async fn move_forward(
        &mut self,
        state_as_of: OffsetDateTime,
    ) -> Result<Vec<GroupId>> {
        // Servers that ran through a failover still have rows and terms in memory that the database
        // has forgotten. Neither may come to mean something else, so both move to the microsecond.
        sqlx::query!(
            "WITH clock AS (SELECT (extract(epoch FROM now() - created_at) * 1e6)::bigint AS micros
                            FROM installation),
                  lineage AS (UPDATE installation SET lineage = current_lineage()),
                  rewind AS (INSERT INTO rewinds VALUES (now(), $1)),
                  challenges AS (DELETE FROM challenges),
                  channels AS (UPDATE channels SET next_sequence = greatest(next_sequence, $2),
                                                   term = greatest(term + 1, micros) FROM clock),
                  observations AS (UPDATE observations
                                   SET server = NULL, failures = 0, retry_at = NULL)
             SELECT count(setval(format('%I.%I', schemaname, sequencename),
                                 greatest(last_value, micros, 1)))
             FROM pg_sequences, clock
             WHERE schemaname = current_schema() AND sequencename LIKE '%\\_id\\_seq'",
            state_as_of,
            sequence_ceiling() as i64,
        )
        .fetch_one(self.sql())
        .await?;
        let query =
            sqlx::query_scalar!("SELECT id FROM groups WHERE deleted_at IS NULL ORDER BY id");
        Ok(query.fetch_all(self.sql()).await?.into_iter().map(GroupId).collect())
    }
}
