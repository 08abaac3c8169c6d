//! What only the dashboard asks.

use super::{AuditRecord, Db, Result};

impl Db {
    /// What users and API tokens changed last, newest first. The index `audit_changes` has the
    /// same condition.
    pub(crate) async fn operator_changes(
        &mut self,
        scope: Option<&[String]>,
        limit: i64,
    ) -> Result<Vec<AuditRecord>> {
        let query = sqlx::query_as!(
            AuditRecord,
            r#"SELECT id, time, actor, source, action, group_name AS "group",
                      device_name AS device, detail::text AS "detail!"
               FROM audit
               WHERE (actor LIKE 'user:%' OR actor LIKE 'token:%')
                 AND action NOT IN ('login.succeeded', 'login.ended', 'access.refused', 'audit.exported')
                 AND ($1::text[] IS NULL OR group_name = ANY($1))
               ORDER BY time DESC, id DESC LIMIT $2"#,
            scope,
            limit,
        );
        Ok(query.fetch_all(self.sql()).await?)
    }
}
