//! API tokens, known only by their hashes.

use super::{Db, Result, Tx};

impl Db {
    /// The name of the token with this hash.
    pub(crate) async fn token_name(&mut self, hash: &[u8]) -> Result<Option<String>> {
        let query = sqlx::query_scalar!("SELECT name FROM api_tokens WHERE hash = $1", hash);
        Ok(query.fetch_optional(self.sql()).await?)
    }
}

impl Tx {
    /// Adds a token if there has never been one, and says whether it did.
    pub(crate) async fn add_first_token(&mut self, name: &str, hash: &[u8]) -> Result<bool> {
        let query = sqlx::query!(
            "INSERT INTO api_tokens (name, hash) SELECT $1, $2
             WHERE NOT EXISTS (SELECT FROM api_tokens) ON CONFLICT DO NOTHING",
            name,
            hash,
        );
        Ok(query.execute(self.sql()).await?.rows_affected() > 0)
    }
}
