//! The database's clock, and the stored times that a wrong clock leaves behind.

use time::{Duration, OffsetDateTime};

use super::{Db, Result, Tx};

/// What the servers have seen of the database's clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ClockRecord {
    pub(crate) seen_at: OffsetDateTime,
    /// When it last jumped, by its own reading.
    pub(crate) steady_since: OffsetDateTime,
    /// The latest time that is taken to have really come.
    pub(crate) trusted_at: OffsetDateTime,
}

impl Db {
    pub(crate) async fn time(&mut self) -> Result<OffsetDateTime> {
        let query = sqlx::query_scalar!(r#"SELECT clock_timestamp() AS "now!""#);
        Ok(query.fetch_one(self.sql()).await?)
    }

    pub(crate) async fn trusted_time(&mut self) -> Result<OffsetDateTime> {
        Ok(sqlx::query_scalar!("SELECT trusted_at FROM clock").fetch_one(self.sql()).await?)
    }

    pub(crate) async fn has_epochs_after(&mut self, time: OffsetDateTime) -> Result<bool> {
        let query = sqlx::query_scalar!("SELECT max(created_at) FROM epochs");
        Ok(query.fetch_one(self.sql()).await?.is_some_and(|newest| newest > time))
    }
}

impl Tx {
    /// The record, and the time once it is locked.
    pub(crate) async fn lock_clock(&mut self) -> Result<(ClockRecord, OffsetDateTime)> {
        let query = sqlx::query_as!(
            ClockRecord,
            "SELECT seen_at, steady_since, trusted_at FROM clock FOR UPDATE"
        );
        Ok((query.fetch_one(self.sql()).await?, self.time().await?))
    }

    pub(crate) async fn save_clock(&mut self, record: &ClockRecord) -> Result<()> {
        let query = sqlx::query!(
            "UPDATE clock SET seen_at = $1, steady_since = $2, trusted_at = $3",
            record.seen_at,
            record.steady_since,
            record.trusted_at,
        );
        query.execute(self.sql()).await?;
        Ok(())
    }

    /// After the database's clock has gone `back`, keeps whatever waits for a time from waiting
    /// longer. That is safe whether the clock was wrong before or is wrong now.
    pub(crate) async fn shorten_waits(&mut self, back: Duration) -> Result<()> {
        sqlx::query!(
            "WITH step AS (SELECT make_interval(secs => $1) AS back),
                  observations AS (
                      UPDATE observations
                      SET retry_at = retry_at - back, repeat_at = repeat_at - back,
                          ordered_at = ordered_at - back
                      FROM step WHERE greatest(retry_at, repeat_at, ordered_at) > now()),
                  announced AS (UPDATE epochs SET unicast_at = unicast_at - back
                                FROM step WHERE unicast_at > now()),
                  servers AS (UPDATE servers SET seen_at = now() WHERE id IN (
                                  SELECT id FROM servers WHERE seen_at > now() FOR UPDATE SKIP LOCKED)),
                  sessions AS (UPDATE sessions
                               SET seen_at = now(), expires_at = expires_at - (seen_at - now())
                               WHERE seen_at > now()),
                  links AS (UPDATE setup_links SET expires_at = expires_at - back FROM step),
                  enrolment AS (UPDATE enrolment_window SET closes_at = closes_at - back
                                FROM step WHERE closes_at > now())
             UPDATE alarms SET time = now(), ends_at = ends_at - (time - now()) WHERE time > now()",
            back.as_seconds_f64(),
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// Dates what is stamped after `limit` to the present. Only for a clock that is known not to be
    /// behind: an earlier cutoff would let void tokens in again.
    ///
    /// A channel's keys would be too old too late, so they are updated, or the channel ends.
    pub(crate) async fn redate(&mut self, limit: OffsetDateTime) -> Result<()> {
        // This locks rows in no set order. In a deadlock it gives way first, and is tried again.
        sqlx::query!("SET LOCAL lock_timeout = '200ms'").execute(self.sql()).await?;
        sqlx::query!(
            "WITH cutoffs AS (UPDATE token_cutoffs SET time = now() WHERE time > $1),
                  groups AS (UPDATE groups SET deleted_at = now() WHERE deleted_at > $1),
                  tokens AS (
                      UPDATE access_tokens
                      SET accepted_at = least(accepted_at, now()),
                          issued_at = CASE WHEN issued_at > $1 THEN now() ELSE issued_at END
                      WHERE greatest(accepted_at, issued_at) > $1),
                  api_tokens AS (
                      UPDATE api_tokens
                      SET expires_at = expires_at - greatest(created_at - now(), interval '0'),
                          created_at = least(created_at, now()),
                          last_used_at = CASE WHEN last_used_at IS NOT NULL THEN least(last_used_at, now()) END
                      WHERE greatest(created_at, last_used_at) > $1),
                  channels AS (
                      UPDATE channels
                      SET created_at = least(created_at, now()),
                          renewed_at = CASE WHEN renewed_at IS NOT NULL THEN now() END,
                          wants_keys = wants_keys OR kudos <> 'none',
                          term = term + (kudos <> 'none')::integer,
                          expires_at = CASE WHEN origin = 'edhoc' AND kudos = 'none'
                                                 AND expires_at IS NOT NULL
                                            THEN now() ELSE expires_at END
                      WHERE greatest(created_at, renewed_at) > $1),
                  signature_keys AS (UPDATE signature_keys SET ended_at = now() WHERE ended_at > $1),
                  epochs AS (
                      UPDATE epochs
                      SET created_at = least(created_at, now()),
                          completed_at = CASE WHEN completed_at IS NOT NULL THEN now() END
                      WHERE greatest(created_at, completed_at) > $1),
                  members AS (
                      UPDATE members
                      SET joined_at = least(joined_at, now()),
                          left_at = CASE WHEN left_at IS NOT NULL THEN least(left_at, now()) END
                      WHERE greatest(joined_at, left_at) > $1),
                  receipts AS (
                      UPDATE receipts
                      SET acknowledged_at = CASE WHEN acknowledged_at > $1 THEN now() ELSE acknowledged_at END,
                          exchanged_at = CASE WHEN exchanged_at > $1 THEN now() ELSE exchanged_at END
                      WHERE greatest(acknowledged_at, exchanged_at) > $1),
                  devices AS (UPDATE devices SET created_at = now() WHERE created_at > $1),
                  grants AS (UPDATE grants SET created_at = now() WHERE created_at > $1),
                  pending AS (UPDATE pending_devices
                              SET first_seen = least(first_seen, now()), last_seen = now()
                              WHERE last_seen > $1)
             UPDATE contacts SET seen_at = now() WHERE seen_at > $1",
            limit,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }
}
