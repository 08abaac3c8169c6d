//! The Authorization Servers whose access tokens are trusted.

use keyfold_protocol::ace::Issuer;
use time::OffsetDateTime;

use super::seal::Slot;
use super::{Db, Result, Tx, Window};

/// All but its key (invariant 7).
pub(crate) struct AuthorizationServer {
    pub(crate) name: String,
    pub(crate) issuer: String,
    pub(crate) audience: String,
    pub(crate) created_at: OffsetDateTime,
}

impl Db {
    /// In order of name.
    pub(crate) async fn authorization_servers(
        &mut self,
        window: &Window<String>,
    ) -> Result<Vec<AuthorizationServer>> {
        let query = sqlx::query_as!(
            AuthorizationServer,
            "SELECT name, issuer, audience, created_at FROM authorization_servers
             WHERE name > $1 ORDER BY name LIMIT $2",
            window.after.as_deref().unwrap_or_default(),
            window.limit,
        );
        Ok(query.fetch_all(self.sql()).await?)
    }

    /// Each server's ID, and what its tokens are checked with.
    pub(crate) async fn issuers(&mut self) -> Result<(Vec<i64>, Vec<Issuer>)> {
        let query = sqlx::query!(
            "SELECT id, name, issuer, audience, sealed_key FROM authorization_servers ORDER BY id"
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        rows.map(|row| {
            let key = self.key.open(Slot::AuthorizationServer(&row.name), &row.sealed_key)?;
            Ok((row.id, Issuer { issuer: row.issuer, audience: row.audience, key }))
        })
        .collect()
    }
}

impl Tx {
    /// `None` if the name is taken.
    pub(crate) async fn insert_authorization_server(
        &mut self,
        name: &str,
        issuer: &Issuer,
    ) -> Result<Option<AuthorizationServer>> {
        let sealed = self.key.seal(Slot::AuthorizationServer(name), &issuer.key)?;
        let query = sqlx::query_as!(
            AuthorizationServer,
            "INSERT INTO authorization_servers (name, issuer, audience, sealed_key)
             VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING
             RETURNING name, issuer, audience, created_at",
            name,
            issuer.issuer,
            issuer.audience,
            sealed,
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }

    /// Keeps a server from being deleted, and gives its name. This lock comes before a device's.
    pub(crate) async fn share_authorization_server(&mut self, id: i64) -> Result<Option<String>> {
        let query = sqlx::query_scalar!(
            "SELECT name FROM authorization_servers WHERE id = $1 FOR KEY SHARE",
            id
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }

    /// Keeps any more of a server's tokens from being accepted.
    pub(crate) async fn lock_authorization_server(&mut self, name: &str) -> Result<Option<i64>> {
        let query = sqlx::query_scalar!(
            "SELECT id FROM authorization_servers WHERE name = $1 FOR UPDATE",
            name
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }

    pub(crate) async fn delete_authorization_server(&mut self, id: i64) -> Result<()> {
        let query = sqlx::query!("DELETE FROM authorization_servers WHERE id = $1", id);
        query.execute(self.sql()).await?;
        Ok(())
    }
}
