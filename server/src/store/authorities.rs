//! The certificate authorities whose devices may ask to be enrolled.

use time::OffsetDateTime;

use super::{Db, Result, Tx, Window};

pub(crate) struct Authority {
    pub(crate) id: i64,
    pub(crate) name: String,
    /// In DER.
    pub(crate) certificate: Vec<u8>,
    pub(crate) created_at: OffsetDateTime,
}

impl Db {
    /// In order of name.
    pub(crate) async fn authorities(&mut self, window: &Window<String>) -> Result<Vec<Authority>> {
        let query = sqlx::query_as!(
            Authority,
            "SELECT id, name, certificate, created_at FROM certificate_authorities
             WHERE name > $1 ORDER BY name LIMIT $2",
            window.after.as_deref().unwrap_or_default(),
            window.limit,
        );
        Ok(query.fetch_all(self.sql()).await?)
    }
}

impl Tx {
    /// `None` if the name or the certificate is there already.
    pub(crate) async fn insert_authority(
        &mut self,
        name: &str,
        certificate: &[u8],
    ) -> Result<Option<Authority>> {
        let query = sqlx::query_as!(
            Authority,
            "INSERT INTO certificate_authorities (name, certificate) VALUES ($1, $2)
             ON CONFLICT DO NOTHING RETURNING id, name, certificate, created_at",
            name,
            certificate,
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }

    /// Its pending devices go with it. False if there is no such authority.
    pub(crate) async fn delete_authority(&mut self, name: &str) -> Result<bool> {
        let query = sqlx::query!("DELETE FROM certificate_authorities WHERE name = $1", name);
        Ok(query.execute(self.sql()).await?.rows_affected() > 0)
    }
}
