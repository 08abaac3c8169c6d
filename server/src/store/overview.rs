//! What only the dashboard asks.

use super::{AuditRecord, Db, Result};

/// What would follow if an Authorization Server's tokens ended.
pub(crate) struct Reliance {
    /// Devices that would be evicted from one group or more.
    pub(crate) evicted: i64,
    pub(crate) groups: i64,
    /// The devices that would stay in those groups.
    pub(crate) others: i64,
}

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

    pub(crate) async fn reliance_on(&mut self, server: &str) -> Result<Reliance> {
        let query = sqlx::query_as!(
            Reliance,
            r#"WITH lost AS MATERIALIZED (
                   SELECT m.id, m.group_id, m.device_id
                   FROM authorization_servers s
                        JOIN access_tokens t ON t.server_id = s.id AND t.in_force
                        JOIN members m ON m.device_id = t.device_id AND m.left_at IS NULL
                        LEFT JOIN grants g ON (g.group_id, g.device_id) = (m.group_id, m.device_id)
                                          AND g.source = 'operator'
                   WHERE s.name = $1 AND m.roles & ~coalesce(g.roles, 0::smallint) <> 0)
               SELECT count(DISTINCT device_id) AS "evicted!", count(DISTINCT group_id) AS "groups!",
                      (SELECT count(DISTINCT device_id) FROM members m
                       WHERE left_at IS NULL AND group_id IN (SELECT group_id FROM lost)
                         AND NOT EXISTS (SELECT FROM lost WHERE lost.id = m.id)) AS "others!"
               FROM lost"#,
            server,
        );
        Ok(query.fetch_one(self.sql()).await?)
    }
}
