//! API tokens, known only by their hashes.

use time::OffsetDateTime;

use super::{Bearer, Db, Result, Tx, Window};
use crate::accounts::{Rights, Role};

#[derive(serde::Serialize, utoipa::ToSchema)]
pub(crate) struct ApiToken {
    pub(crate) name: String,
    pub(crate) role: Role,
    /// The only groups that it may see and change. Null stands for all.
    pub(crate) groups: Option<Vec<String>>,
    pub(crate) created_by: String,
    #[serde(with = "time::serde::rfc3339")]
    pub(crate) created_at: OffsetDateTime,
    /// Null only for the bootstrap token.
    #[serde(with = "time::serde::rfc3339::option")]
    pub(crate) expires_at: Option<OffsetDateTime>,
    /// Up to a minute behind.
    #[serde(with = "time::serde::rfc3339::option")]
    pub(crate) last_used_at: Option<OffsetDateTime>,
}

impl Db {
    /// The token with this hash, if it is in force.
    pub(crate) async fn token_bearer(&mut self, hash: &[u8]) -> Result<Option<Bearer>> {
        let query = sqlx::query_as!(
            Bearer,
            r#"SELECT name, role AS "role: Role", groups,
                      coalesce(last_used_at < now() - interval '1 minute', true) AS "is_stale!"
               FROM api_tokens
               WHERE hash = $1 AND revoked_at IS NULL AND coalesce(expires_at > now(), true)"#,
            hash,
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }

    /// Never waits: of the requests that come at once, one does the write.
    pub(crate) async fn note_token_use(&mut self, hash: &[u8]) -> Result<()> {
        let query = sqlx::query!(
            "UPDATE api_tokens SET last_used_at = now()
             WHERE id = (SELECT id FROM api_tokens WHERE hash = $1 FOR UPDATE SKIP LOCKED)",
            hash,
        );
        query.execute(self.sql()).await?;
        Ok(())
    }

    /// Those that are not revoked, by name.
    pub(crate) async fn api_tokens(&mut self, window: &Window<String>) -> Result<Vec<ApiToken>> {
        let query = sqlx::query_as!(
            ApiToken,
            r#"SELECT name, role AS "role: Role", groups, created_by, created_at, expires_at,
                      last_used_at
               FROM api_tokens WHERE revoked_at IS NULL AND name > $1 ORDER BY name LIMIT $2"#,
            window.after.as_deref().unwrap_or_default(),
            window.limit,
        );
        Ok(query.fetch_all(self.sql()).await?)
    }

    pub(crate) async fn has_administrator_token(&mut self) -> Result<bool> {
        let query = sqlx::query_scalar!(
            r#"SELECT EXISTS (SELECT FROM api_tokens
                              WHERE role = 'administrator' AND revoked_at IS NULL
                                AND coalesce(expires_at > now(), true)) AS "exists!""#
        );
        Ok(query.fetch_one(self.sql()).await?)
    }
}

impl Tx {
    /// Adds an administrator's token if there has never been an account, and says whether it did.
    pub(crate) async fn add_first_token(&mut self, name: &str, hash: &[u8]) -> Result<bool> {
        let query = sqlx::query!(
            "INSERT INTO api_tokens (name, hash, role) SELECT $1, $2, 'administrator'
             WHERE NOT EXISTS (SELECT FROM api_tokens) AND NOT EXISTS (SELECT FROM users)
             ON CONFLICT DO NOTHING",
            name,
            hash,
        );
        Ok(query.execute(self.sql()).await?.rows_affected() > 0)
    }

    /// `None` if the name is taken.
    pub(crate) async fn add_api_token(
        &mut self,
        name: &str,
        hash: &[u8],
        rights: &Rights,
        created_by: &str,
        seconds: u32,
    ) -> Result<Option<ApiToken>> {
        let query = sqlx::query_as!(
            ApiToken,
            r#"INSERT INTO api_tokens (name, hash, role, groups, created_by, expires_at)
               VALUES ($1, $2, $3, $4, $5, now() + make_interval(secs => $6)) ON CONFLICT DO NOTHING
               RETURNING name, role AS "role: Role", groups, created_by, created_at, expires_at,
                         last_used_at"#,
            name,
            hash,
            rights.role as Role,
            rights.groups.as_deref(),
            created_by,
            f64::from(seconds),
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }

    /// Says whether there was such a token.
    pub(crate) async fn revoke_api_token(&mut self, name: &str) -> Result<bool> {
        let query = sqlx::query!(
            "UPDATE api_tokens SET revoked_at = now() WHERE name = $1 AND revoked_at IS NULL",
            name,
        );
        Ok(query.execute(self.sql()).await?.rows_affected() > 0)
    }
}
