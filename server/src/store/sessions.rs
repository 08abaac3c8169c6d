//! Users' sessions, known only by the hashes of their cookies.

use std::time::Duration;

use super::{Db, LoginRecord, Result, Tx};
use crate::accounts::Role;

const KNOWN_SOURCES: i32 = 16;

/// Whom a session or an API token stands for.
pub(crate) struct Bearer {
    pub(crate) name: String,
    pub(crate) role: Role,
    pub(crate) groups: Option<Vec<String>>,
    /// No use was noted in the last minute.
    pub(crate) is_stale: bool,
}

impl Db {
    /// The user of the session with this hash, if it is in force and was used within `idle`.
    pub(crate) async fn session_bearer(
        &mut self,
        hash: &[u8],
        idle: Duration,
    ) -> Result<Option<Bearer>> {
        let query = sqlx::query_as!(
            Bearer,
            r#"SELECT name, role AS "role: Role", groups,
                      seen_at < now() - interval '1 minute' AS "is_stale!"
               FROM sessions JOIN users ON users.id = user_id
               WHERE hash = $1 AND NOT disabled AND expires_at > now()
                 AND seen_at > now() - make_interval(secs => $2)"#,
            hash,
            idle.as_secs_f64(),
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }

    pub(crate) async fn note_session_use(&mut self, hash: &[u8]) -> Result<()> {
        let query = sqlx::query!("UPDATE sessions SET seen_at = now() WHERE hash = $1", hash);
        query.execute(self.sql()).await?;
        Ok(())
    }
}

impl Tx {
    /// Says whether it did: the user may have changed while the password was being checked.
    pub(crate) async fn add_session(
        &mut self,
        user: &LoginRecord,
        hash: &[u8],
        source: &str,
        lifetime: Duration,
    ) -> Result<bool> {
        let query = sqlx::query!(
            "WITH unchanged AS (
                 UPDATE users
                 SET last_login_at = now(),
                     known_sources = (array_prepend($4, array_remove(known_sources, $4)))[1:$5]
                 WHERE name = $1 AND password_hash = $2 AND NOT disabled RETURNING id)
             INSERT INTO sessions (hash, user_id, expires_at)
             SELECT $3, id, now() + make_interval(secs => $6) FROM unchanged",
            user.name,
            user.password_hash,
            hash,
            source,
            KNOWN_SOURCES,
            lifetime.as_secs_f64(),
        );
        Ok(query.execute(self.sql()).await?.rows_affected() > 0)
    }

    /// Ends a user's sessions, except the `keep` that were used last.
    pub(crate) async fn end_sessions(&mut self, name: &str, keep: i64) -> Result<()> {
        let query = sqlx::query!(
            "DELETE FROM sessions WHERE hash IN (
                 SELECT hash FROM sessions JOIN users ON users.id = user_id
                 WHERE name = $1 ORDER BY seen_at DESC OFFSET $2)",
            name,
            keep,
        );
        query.execute(self.sql()).await?;
        Ok(())
    }

    pub(crate) async fn end_session(&mut self, hash: &[u8]) -> Result<()> {
        sqlx::query!("DELETE FROM sessions WHERE hash = $1", hash).execute(self.sql()).await?;
        Ok(())
    }
}
