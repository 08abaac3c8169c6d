//! How large the database is.

use super::{Db, Result};

impl Db {
    /// In bytes.
    pub(crate) async fn size(&mut self) -> Result<i64> {
        let query =
            sqlx::query_scalar!(r#"SELECT pg_database_size(current_database()) AS "size!""#);
        Ok(query.fetch_one(self.sql()).await?)
    }
}
