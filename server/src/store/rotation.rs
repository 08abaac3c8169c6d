//! Moving every secret to a new master key.

use sqlx::AssertSqlSafe;

use super::{MasterKey, Result, Tx};

const BATCH: usize = 1000;

impl Tx {
    /// Seals anew whatever is in a column named `sealed_*`. The columns come from the catalogue,
    /// so that none can be forgotten.
    pub(crate) async fn reseal(&mut self, new: &MasterKey) -> Result<()> {
        let columns = sqlx::query!(
            r#"SELECT attrelid::regclass::text AS "table!", quote_ident(attname) AS "column!"
               FROM pg_attribute JOIN pg_class ON pg_class.oid = attrelid
               WHERE attname LIKE 'sealed\_%' AND atttypid = 'bytea'::regtype AND relkind = 'r'
                 AND relnamespace = current_schema()::regnamespace"#
        );
        for found in columns.fetch_all(self.sql()).await? {
            let (table, column) = (found.table, found.column);
            let read =
                format!("SELECT ctid::text, {column} FROM {table} WHERE {column} IS NOT NULL");
            let rows: Vec<(String, Vec<u8>)> =
                sqlx::query_as(AssertSqlSafe(read)).fetch_all(self.sql()).await?;
            for rows in rows.chunks(BATCH) {
                let places: Vec<_> = rows.iter().map(|(place, _)| place.as_str()).collect();
                let values = rows.iter().map(|(_, sealed)| self.key.reseal(sealed, new));
                let write = format!(
                    "UPDATE {table} t SET {column} = n.value
                     FROM unnest($1::text[]::tid[], $2::bytea[]) n (place, value) WHERE t.ctid = n.place"
                );
                let query = sqlx::query(AssertSqlSafe(write)).bind(places);
                query.bind(values.collect::<Result<Vec<_>>>()?).execute(self.sql()).await?;
            }
        }
        Ok(())
    }
}
