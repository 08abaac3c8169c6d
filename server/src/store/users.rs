//! Users, and the links that create the first administrator. A name matches in any letter case.

use std::time::Duration;

use time::OffsetDateTime;

use super::{Db, Result, Tx, Window};
use crate::accounts::{Rights, Role};

#[derive(serde::Serialize, utoipa::ToSchema)]
pub(crate) struct User {
    pub(crate) name: String,
    pub(crate) role: Role,
    /// The only groups that the user may see and change. Null stands for all.
    pub(crate) groups: Option<Vec<String>>,
    pub(crate) disabled: bool,
    #[serde(with = "time::serde::rfc3339")]
    pub(crate) created_at: OffsetDateTime,
    #[serde(with = "time::serde::rfc3339::option")]
    pub(crate) last_login_at: Option<OffsetDateTime>,
}

/// What a login is checked against.
pub(crate) struct LoginRecord {
    pub(crate) name: String,
    pub(crate) password_hash: String,
    pub(crate) disabled: bool,
    pub(crate) known_sources: Vec<String>,
}

impl Db {
    pub(crate) async fn user(&mut self, name: &str) -> Result<Option<User>> {
        let query = sqlx::query_as!(
            User,
            r#"SELECT name, role AS "role: Role", groups, disabled, created_at, last_login_at
               FROM users WHERE lower(name) = lower($1 COLLATE "C")"#,
            name,
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }

    pub(crate) async fn users(&mut self, window: &Window<String>) -> Result<Vec<User>> {
        let query = sqlx::query_as!(
            User,
            r#"SELECT name, role AS "role: Role", groups, disabled, created_at, last_login_at
               FROM users WHERE name > $1 ORDER BY name LIMIT $2"#,
            window.after.as_deref().unwrap_or_default(),
            window.limit,
        );
        Ok(query.fetch_all(self.sql()).await?)
    }

    pub(crate) async fn login_record(&mut self, name: &str) -> Result<Option<LoginRecord>> {
        let query = sqlx::query_as!(
            LoginRecord,
            r#"SELECT name, password_hash, disabled, known_sources
               FROM users WHERE lower(name) = lower($1 COLLATE "C")"#,
            name,
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }

    /// The names of those who are not disabled.
    pub(crate) async fn administrators(&mut self) -> Result<Vec<String>> {
        let query = sqlx::query_scalar!(
            "SELECT name FROM users WHERE role = 'administrator' AND NOT disabled ORDER BY name"
        );
        Ok(query.fetch_all(self.sql()).await?)
    }

    pub(crate) async fn has_setup_link(&mut self, hash: &[u8]) -> Result<bool> {
        let query = sqlx::query!(
            "SELECT expires_at FROM setup_links WHERE hash = $1 AND expires_at > now()",
            hash,
        );
        Ok(query.fetch_optional(self.sql()).await?.is_some())
    }
}

impl Tx {
    /// Makes changes to users take turns, so that two administrators cannot each remove the other.
    /// Reads go on.
    pub(crate) async fn lock_users(&mut self) -> Result<()> {
        sqlx::query!("LOCK TABLE users IN SHARE ROW EXCLUSIVE MODE").execute(self.sql()).await?;
        Ok(())
    }

    /// `None` if the name is taken.
    pub(crate) async fn add_user(
        &mut self,
        name: &str,
        password_hash: &str,
        rights: &Rights,
    ) -> Result<Option<User>> {
        let query = sqlx::query_as!(
            User,
            r#"INSERT INTO users (name, password_hash, role, groups) VALUES ($1, $2, $3, $4)
               ON CONFLICT DO NOTHING
               RETURNING name, role AS "role: Role", groups, disabled, created_at, last_login_at"#,
            name,
            password_hash,
            rights.role as Role,
            rights.groups.as_deref(),
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }

    pub(crate) async fn save_user(&mut self, user: &User, new_hash: Option<&str>) -> Result<()> {
        let query = sqlx::query!(
            "UPDATE users
             SET role = $2, groups = $3, disabled = $4, password_hash = coalesce($5, password_hash)
             WHERE name = $1",
            user.name,
            user.role as Role,
            user.groups.as_deref(),
            user.disabled,
            new_hash,
        );
        query.execute(self.sql()).await?;
        Ok(())
    }

    pub(crate) async fn delete_user(&mut self, name: &str) -> Result<()> {
        sqlx::query!("DELETE FROM users WHERE name = $1", name).execute(self.sql()).await?;
        Ok(())
    }

    pub(crate) async fn add_setup_link(&mut self, hash: &[u8], lifetime: Duration) -> Result<()> {
        let query = sqlx::query!(
            "INSERT INTO setup_links VALUES ($1, now() + make_interval(secs => $2))",
            hash,
            lifetime.as_secs_f64(),
        );
        query.execute(self.sql()).await?;
        Ok(())
    }

    pub(crate) async fn delete_setup_links(&mut self) -> Result<()> {
        sqlx::query!("DELETE FROM setup_links").execute(self.sql()).await?;
        Ok(())
    }
}
