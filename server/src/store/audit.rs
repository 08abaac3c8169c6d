//! The audit log.

use std::net::SocketAddr;

use serde_json::{Map, Value};
use time::OffsetDateTime;

use super::{Db, Result, Tx, Window};

/// Who caused a change, and from where.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Actor {
    pub(crate) name: String,
    pub(crate) source: Option<SocketAddr>,
}

impl Actor {
    /// Keyfold itself.
    pub(crate) fn system() -> Self {
        Self { name: "system".into(), source: None }
    }

    pub(crate) fn device(name: &str, source: SocketAddr) -> Self {
        Self { name: format!("device:{name}"), source: Some(source) }
    }

    /// A peer that has not proved who it is.
    pub(crate) fn stranger(source: SocketAddr) -> Self {
        Self { name: "anonymous".into(), source: Some(source) }
    }

    /// Starts a record of something that this actor did.
    pub(crate) fn did(&self, action: &'static str) -> Event {
        Event { actor: self.clone(), action, group: None, device: None, detail: Map::new() }
    }
}

/// A record that is yet to be written. No secret may go into it (invariant 7).
#[derive(Clone, Debug)]
pub(crate) struct Event {
    actor: Actor,
    action: &'static str,
    group: Option<String>,
    device: Option<String>,
    detail: Map<String, Value>,
}

impl Event {
    pub(crate) fn group(self, name: &str) -> Self {
        Self { group: Some(name.into()), ..self }
    }

    pub(crate) fn device(self, name: &str) -> Self {
        Self { device: Some(name.into()), ..self }
    }

    /// Adds a detail, unless it is null.
    pub(crate) fn with(mut self, key: &str, value: impl Into<Value>) -> Self {
        let value = value.into();
        if !value.is_null() {
            self.detail.insert(key.into(), value);
        }
        self
    }
}

pub(crate) struct AuditRecord {
    pub(crate) id: i64,
    pub(crate) time: OffsetDateTime,
    pub(crate) actor: String,
    pub(crate) source: Option<String>,
    pub(crate) action: String,
    pub(crate) group: Option<String>,
    pub(crate) device: Option<String>,
    pub(crate) detail: Value,
}

#[derive(Default)]
pub(crate) struct AuditFilter {
    /// Only the records of these groups.
    pub(crate) scope: Option<Vec<String>>,
    pub(crate) group: Option<String>,
    pub(crate) device: Option<String>,
    pub(crate) action: Option<String>,
}

impl Tx {
    /// Only a transaction can write records: they stand or fall with their change (invariant 8).
    pub(crate) async fn record(&mut self, events: &[Event]) -> Result<()> {
        if events.is_empty() {
            return Ok(());
        }
        let column = |field: fn(&Event) -> Option<String>| events.iter().map(field).collect();
        let columns: [Vec<Option<String>>; 5] = [
            column(|e| Some(e.actor.name.clone())),
            column(|e| e.actor.source.map(|source| source.to_string())),
            column(|e| Some(e.action.into())),
            column(|e| e.group.clone()),
            column(|e| e.device.clone()),
        ];
        let details: Vec<Value> = events.iter().map(|e| e.detail.clone().into()).collect();
        sqlx::query!(
            "INSERT INTO audit (actor, source, action, group_name, device_name, detail)
             SELECT * FROM unnest($1::text[], $2::text[], $3::text[], $4::text[], $5::text[],
                                  $6::jsonb[])",
            &columns[0] as _,
            &columns[1] as _,
            &columns[2] as _,
            &columns[3] as _,
            &columns[4] as _,
            &details,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }
}

impl Db {
    /// Newest first.
    pub(crate) async fn audit(
        &mut self,
        filter: &AuditFilter,
        window: &Window<i64>,
    ) -> Result<Vec<AuditRecord>> {
        let query = sqlx::query_as!(
            AuditRecord,
            r#"SELECT id, time, actor, source, action, group_name AS "group", device_name AS device,
                      detail
               FROM audit
               WHERE id < $1
                 AND ($2::text IS NULL OR group_name = $2)
                 AND ($3::text IS NULL OR device_name = $3)
                 AND ($4::text IS NULL OR action = $4)
                 AND ($6::text[] IS NULL OR group_name = ANY($6))
               ORDER BY id DESC LIMIT $5"#,
            window.after.unwrap_or(i64::MAX),
            filter.group,
            filter.device,
            filter.action,
            window.limit,
            filter.scope.as_deref(),
        );
        Ok(query.fetch_all(self.sql()).await?)
    }
}
