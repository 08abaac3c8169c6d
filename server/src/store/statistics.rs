//! Keeps the planner's idea of each table's size near the truth. Autovacuum looks once a minute,
//! and in a storm of joins a plan for an empty table is ruinous long before that.

use std::time::Duration;

use super::{Db, Result, Store};

const INTERVAL: Duration = Duration::from_secs(1);

impl Store {
    pub(crate) async fn keep_statistics(self) {
        loop {
            tokio::time::sleep(INTERVAL).await;
            if let Err(error) = async { self.db().await?.analyze_grown_tables().await }.await {
                tracing::debug!(%error, "cannot update the statistics");
            }
        }
    }
}

impl Db {
    /// That also has every connection of every server plan its statements on them anew.
    async fn analyze_grown_tables(&mut self) -> Result<()> {
        // The unlinked audit records come and go, and no plan depends on their number.
        let query = sqlx::query_scalar!(
            r#"SELECT oid::regclass::text AS "name!" FROM pg_class
               WHERE relnamespace = to_regnamespace(quote_ident(current_schema())) AND relkind = 'r'
                 AND relname <> 'audit_unlinked' AND pg_has_role(relowner, 'USAGE')
                 AND pg_stat_get_live_tuples(oid) > 4 * reltuples + 200"#
        );
        for table in query.fetch_all(self.sql()).await? {
            // Postgres has quoted the name.
            let analyze = sqlx::AssertSqlSafe(format!("ANALYZE (SKIP_LOCKED) {table}"));
            sqlx::raw_sql(analyze).execute(self.sql()).await?;
        }
        Ok(())
    }
}
