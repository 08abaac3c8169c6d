//! How the servers on one database know of each other.

use std::sync::LazyLock;
use std::time::Duration;

use sqlx::postgres::PgListener;

use super::{Db, Result, Store};

/// The first key of the advisory locks that running servers hold.
pub(super) const LOCK_SPACE: i32 = 0x4b66_6c64;
const TOPIC: &str = "keyfold";

/// One run of a server process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ServerId(pub(crate) i32);

impl ServerId {
    /// Not from a counter in the database, which could go back while this server runs.
    pub(crate) fn own() -> Self {
        static OWN: LazyLock<i32> = LazyLock::new(rand::random);
        Self(*OWN)
    }

    /// The `application_name` by which its sessions are found when it can no longer end them.
    pub(super) fn session_name(self) -> String {
        format!("keyfold {}", self.0)
    }
}

/// A server's own connection, on which it shows that it is alive and hears from the others.
///
/// A killed server is known by its lock, which goes at once. One whose machine vanished keeps its
/// lock until TCP gives up, and is known by its heartbeat.
pub(crate) struct Presence {
    listener: PgListener,
    server: ServerId,
}

impl Store {
    pub(crate) async fn presence(&self, server: ServerId) -> Result<Presence> {
        let options = self.options();
        let pool = super::connect::pool(options, 1, Some(self.vetting()));
        let mut listener = PgListener::connect_with(&pool).await?;
        listener.eager_reconnect(false);
        listener.listen(TOPIC).await?;
        // Nothing on this connection is worth a flush to disk.
        sqlx::query!("SET synchronous_commit = off").execute(&mut listener).await?;
        sqlx::query!("SELECT pg_try_advisory_lock_shared($1, $2)", LOCK_SPACE, server.0)
            .fetch_one(&mut listener)
            .await?;
        Ok(Presence { listener, server })
    }
}

impl Db {
    /// Ends those of this process's sessions that are older than `age`, other than this one.
    /// One that began after the present did so before the clock was set back.
    pub(crate) async fn end_own_sessions(&mut self, age: Duration) -> Result<()> {
        sqlx::query!(
            "SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity
             WHERE application_name = $1 AND usename = session_user AND pid <> pg_backend_pid()
               AND backend_start NOT BETWEEN now() - $2 * interval '1 second' AND clock_timestamp()",
            ServerId::own().session_name(),
            age.as_secs_f64(),
        )
        .fetch_one(self.sql())
        .await?;
        Ok(())
    }
}

impl Presence {
    /// Renews this server's row, and removes and counts those of dead servers.
    ///
    /// One that fell silent may have done so with a group locked, so the sessions that it had then
    /// are ended. If it lives after all, its transactions fail and it connects again.
    pub(crate) async fn heartbeat(&mut self, silence: Duration) -> Result<usize> {
        let query = sqlx::query!(
            "WITH beat AS (INSERT INTO servers VALUES ($1, now())
                           ON CONFLICT (id) DO UPDATE SET seen_at = now())
             DELETE FROM servers WHERE id IN (
                 SELECT id FROM servers
                 WHERE CASE WHEN id = $1 THEN false
                            WHEN seen_at < now() - $2 * interval '1 second' THEN true
                            ELSE pg_try_advisory_xact_lock($3, id) END
                 FOR UPDATE SKIP LOCKED)
             RETURNING (SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity
                        WHERE application_name = 'keyfold ' || id AND usename = session_user
                          AND seen_at < now() - $2 * interval '1 second'
                          AND backend_start NOT BETWEEN seen_at + $2 * interval '1 second'
                                                    AND clock_timestamp())",
            self.server.0,
            silence.as_secs_f64(),
            LOCK_SPACE,
        );
        Ok(query.fetch_all(&mut self.listener).await?.len())
    }

    /// Tells every server, this one too. It is sent outside the change's transaction, because
    /// Postgres commits transactions that notify one at a time.
    pub(crate) async fn announce(&mut self, texts: &[String]) -> Result<()> {
        sqlx::query!(
            "SELECT count(pg_notify($1, text)) FROM unnest($2::text[]) text",
            TOPIC,
            texts
        )
        .fetch_one(&mut self.listener)
        .await?;
        Ok(())
    }

    /// The next announcement, or `None` once the connection is lost.
    pub(crate) async fn hear(&mut self) -> Result<Option<String>> {
        Ok(self.listener.try_recv().await?.map(|heard| heard.payload().to_owned()))
    }
}
