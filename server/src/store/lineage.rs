//! Which database this is, and moving it forward once it has gone back in time.
//!
//! The database records which database it is. A dump or a standby carries that record along, and
//! so no longer matches it. A copy of its files does match: the [witness](crate::witness) is for those.

use sqlx::postgres::PgConnectOptions;
use sqlx::{Connection, PgConnection};
use time::OffsetDateTime;

use super::{Continuity, Db, Result, Tx};
use crate::sequence_clock::Pace;
use crate::sync::lock;

/// When the database was last found to have gone back.
#[derive(Clone, Debug, serde::Serialize, utoipa::ToSchema)]
pub(crate) struct Rewind {
    #[serde(with = "time::serde::rfc3339")]
    pub(crate) noticed_at: OffsetDateTime,
    /// The time of the last change that it still had. Later ones are lost, but for journaled removals.
    #[serde(with = "time::serde::rfc3339")]
    pub(crate) state_as_of: OffsetDateTime,
    /// How many removals were applied again from journals. The audit log has each.
    pub(crate) removals_applied: i32,
    /// Whether a journal is missing, damaged or possibly old, or has yet to be read.
    pub(crate) removals_may_be_lost: bool,
}

pub(crate) struct Lineage {
    pub(crate) is_unbroken: bool,
    /// Nothing can put a database back without changing this.
    pub(crate) postgres_run: String,
}

/// It fails on a standby.
async fn lineage<'a>(sql: impl sqlx::PgExecutor<'a>) -> sqlx::Result<Lineage> {
    let query = sqlx::query!(
        r#"SELECT lineage, current_lineage() AS "current!",
                  concat(extract(epoch FROM pg_postmaster_start_time()), ' ', tableoid) AS "run!"
           FROM installation"#
    );
    let row = query.fetch_one(sql).await?;
    Ok(Lineage { is_unbroken: matches(&row.lineage, &row.current), postgres_run: row.run })
}

/// A part that Postgres cannot tell, or could not, is no difference.
fn matches(stored: &str, current: &str) -> bool {
    let [stored, current] = [stored, current].map(|lineage| Vec::from_iter(lineage.split(' ')));
    stored.len() == current.len()
        && stored.iter().zip(&current).all(|(a, b)| a == b || *a == "-" || *b == "-")
}

/// Whether a connection may serve requests: it cannot lead to an earlier state than this process knows.
pub(super) async fn is_unbroken(sql: &mut PgConnection, known: &Continuity) -> sqlx::Result<bool> {
    let Lineage { is_unbroken, postgres_run } = lineage(sql).await?;
    Ok(is_unbroken && lock(&known.checked).as_ref().is_none_or(|run| *run == postgres_run))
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
            r#"SELECT noticed_at, state_as_of, cardinality(applied) AS "removals_applied!",
                      lacking <> '{}' AS "removals_may_be_lost!"
               FROM rewinds ORDER BY noticed_at DESC LIMIT 1"#
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }

    /// The removals that were applied again since the last rewind, in words.
    pub(crate) async fn removals_applied(&mut self) -> Result<Vec<String>> {
        let query =
            sqlx::query_scalar!("SELECT applied FROM rewinds ORDER BY noticed_at DESC LIMIT 1");
        Ok(query.fetch_optional(self.sql()).await?.unwrap_or_default())
    }
}

impl Tx {
    /// One server at a time gets past here.
    pub(crate) async fn lock_lineage(&mut self) -> Result<Lineage> {
        self.end_if_abandoned().await?;
        sqlx::query!("SELECT FROM installation FOR UPDATE").execute(self.sql()).await?;
        Ok(lineage(self.sql()).await?)
    }

    /// Records a rewind about which the witnesses in `lacking` have yet to be heard, and ends
    /// whatever must not outlast one. Returns the time of the last change that the database has.
    pub(crate) async fn move_forward(&mut self, lacking: &[i64]) -> Result<OffsetDateTime> {
        // Servers that ran through a failover still have rows and terms in memory that the database
        // has forgotten. Neither may come to mean something else, so both move to the microsecond.
        // Other applications' sequences may share the schema, and stay as they are.
        // Logins that were ended, and a window that was closed, are not in the journal.
        let query = sqlx::query!(
            r#"WITH clock AS (SELECT (extract(epoch FROM greatest(
                                  now(), timestamptz '2026-01-01 00:00Z' + $2 * interval '1 second'
                              ) - created_at) * 1e6)::bigint AS micros FROM installation),
                    lineage AS (UPDATE installation SET lineage = current_lineage()),
                    rewind AS (
                        INSERT INTO rewinds (noticed_at, state_as_of, lacking, lossless)
                        SELECT greatest(now(), (SELECT max(noticed_at) FROM rewinds) + '1 microsecond'),
                               coalesce((SELECT time FROM audit_unlinked ORDER BY id DESC LIMIT 1),
                                        (SELECT time FROM audit_linked ORDER BY position DESC LIMIT 1),
                                        created_at), $1, true
                        FROM installation RETURNING state_as_of),
                    challenges AS (DELETE FROM challenges),
                    sessions AS (DELETE FROM sessions),
                    links AS (DELETE FROM setup_links),
                    enrolment AS (UPDATE enrolment_window SET closes_at = NULL),
                    channels AS (UPDATE channels SET term = greatest(term + 1, micros) FROM clock),
                    observations AS (UPDATE observations
                                     SET server = NULL, failures = 0, retry_at = NULL)
               SELECT (SELECT state_as_of FROM rewind) AS "state_as_of!",
                      count(setval(identity, greatest(nextval(identity), micros, 1)))
               FROM clock, (SELECT objid::regclass FROM pg_depend JOIN pg_class ON pg_class.oid = objid
                            WHERE classid = 'pg_class'::regclass AND deptype = 'i' AND relkind = 'S'
                              AND refobjid IN (SELECT to_regclass(unnest($3::text[])))) own (identity)"#,
            lacking,
            self.continuity.clock.reading(),
            &super::dump::own_relations(),
        );
        Ok(query.fetch_one(self.sql()).await?.state_as_of)
    }

    /// For a state that the first release wrote. It may have gone on from there, up to its own ceiling.
    pub(crate) async fn pass_the_first_releases_ceiling(&mut self) -> Result<()> {
        let query = sqlx::query!(
            "UPDATE channels SET sequence_rate = $1, sequence_origin = least(sequence_origin, $2)",
            Pace::FAST.rate,
            Pace::FAST.origin,
        );
        query.execute(self.sql()).await?;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_part_that_is_unknown_is_no_difference() {
        let matches = |current| super::matches("7 00000001 5 9", current);
        assert!(matches("7 00000001 5 9") && matches("7 - 5 9") && matches("- - 5 9"));
        assert!(!matches("7 00000002 5 9") && !matches("7 - 5 10"));
        assert!(!super::matches("", "7 - 5 9"));
    }
}
