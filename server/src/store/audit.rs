//! The audit log.

use std::fmt;
use std::net::SocketAddr;
use std::str::FromStr;

use serde_json::{Map, Value};
use time::OffsetDateTime;

use super::continuity::Written;
use super::{Db, Result, Store, Tx, Window};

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

    /// Whoever runs a command in the server's shell.
    pub(crate) fn shell() -> Self {
        Self { name: "shell".into(), source: None }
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
            self.detail.insert(key.into(), storable_value(value));
        }
        self
    }
}

/// Who did what, when and from where.
#[derive(Clone, Debug, serde::Serialize, utoipa::ToSchema)]
pub(crate) struct AuditRecord {
    pub(crate) id: i64,
    #[serde(with = "time::serde::rfc3339")]
    pub(crate) time: OffsetDateTime,
    pub(crate) actor: String,
    pub(crate) source: Option<String>,
    pub(crate) action: String,
    pub(crate) group: Option<String>,
    pub(crate) device: Option<String>,
    #[serde(serialize_with = "as_json")]
    #[schema(value_type = Object)]
    pub(crate) detail: String,
}

#[derive(Clone, Default)]
pub(crate) struct AuditFilter {
    /// Only the records of these groups.
    pub(crate) scope: Option<Vec<String>>,
    pub(crate) group: Option<String>,
    pub(crate) device: Option<String>,
    pub(crate) actor: Option<String>,
    /// With `*` at its end, a prefix.
    pub(crate) action: Option<String>,
    pub(crate) since: Option<OffsetDateTime>,
    /// Excluded.
    pub(crate) until: Option<OffsetDateTime>,
}

/// The key of a row in a list that is ordered by two numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Pair(pub(crate) i64, pub(crate) i64);

impl AuditRecord {
    /// Its place in the order of time.
    pub(crate) fn key(&self) -> Pair {
        Pair((self.time.unix_timestamp_nanos() / 1000) as i64, self.id)
    }
}

impl Tx {
    /// Only a transaction can write records: they stand or fall with their change (invariant 8).
    /// It takes no lock that another group's transaction needs.
    pub(crate) async fn record(&mut self, events: &[Event]) -> Result<()> {
        if events.is_empty() {
            return Ok(());
        }
        let (key, time, ids) = self.reserve_records(events.len()).await?;
        let by_operator = |event: &Event| !event.actor.name.starts_with("device:");
        let may_remove = self.written.is_some_and(|earlier| earlier.may_remove)
            || events.iter().any(|event| by_operator(event) || event.action == "member.evicted");
        self.written = ids.last().map(|&id| Written { id, time, may_remove });
        let record = |(event, id): (&Event, &i64)| AuditRecord {
            id: *id,
            time,
            actor: storable(&event.actor.name),
            source: event.actor.source.map(|source| source.to_string()),
            action: event.action.into(),
            group: event.group.as_deref().map(storable),
            device: event.device.as_deref().map(storable),
            detail: serde_json::to_string(&event.detail).unwrap_or_default(),
        };
        let records: Vec<_> = events.iter().zip(&ids).map(record).collect();
        let tags: Vec<_> = records.iter().map(|record| key.tag(record)).collect();
        let column = |field: fn(&AuditRecord) -> Option<&str>| records.iter().map(field).collect();
        let columns: [Vec<Option<&str>>; 6] = [
            column(|r| Some(&r.actor)),
            column(|r| r.source.as_deref()),
            column(|r| Some(&r.action)),
            column(|r| r.group.as_deref()),
            column(|r| r.device.as_deref()),
            column(|r| Some(&r.detail)),
        ];
        sqlx::query!(
            "INSERT INTO audit (time, id, tag, actor, source, action, group_name, device_name, detail)
             OVERRIDING SYSTEM VALUE
             SELECT $1, id, tag, actor, source, action, group_name, device_name, detail::json
             FROM unnest($2::bigint[], $3::bytea[], $4::text[], $5::text[], $6::text[], $7::text[],
                         $8::text[], $9::text[])
                  n (id, tag, actor, source, action, group_name, device_name, detail)",
            time,
            &ids,
            &tags,
            &columns[0] as _,
            &columns[1] as _,
            &columns[2] as _,
            &columns[3] as _,
            &columns[4] as _,
            &columns[5] as _,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }
}

impl Store {
    /// A connection that sees one state of the database, and plans each query for the values that
    /// it is given. A plan for any values could use no index for an optional filter.
    pub(crate) async fn snapshot(&self) -> Result<Db> {
        const BEGIN: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
                             SET LOCAL plan_cache_mode = force_custom_plan;
                             SET LOCAL max_parallel_workers_per_gather = 0;
                             SET LOCAL random_page_cost = 1.1;
                             SET LOCAL work_mem = '32MB'";
        self.begin_with(BEGIN).await
    }

    /// Newest first.
    pub(crate) async fn audit(
        &self,
        filter: &AuditFilter,
        window: &Window<Pair>,
    ) -> Result<Vec<AuditRecord>> {
        let prefix = filter.action.as_deref().and_then(|action| action.strip_suffix('*'));
        let time = |Pair(micros, _): Pair| {
            OffsetDateTime::from_unix_timestamp_nanos(i128::from(micros.max(0)) * 1000).ok()
        };
        let query = sqlx::query_as!(
            AuditRecord,
            r#"SELECT id, time, actor, source, action, group_name AS "group", device_name AS device,
                      detail::text AS "detail!"
               FROM audit
               WHERE ($1::timestamptz IS NULL OR (time, id) < ($1, $2))
                 AND ($3::text[] IS NULL OR group_name = ANY($3))
                 AND ($4::text IS NULL OR group_name = $4)
                 AND ($5::text IS NULL OR device_name = $5)
                 AND ($6::text IS NULL OR actor = $6)
                 AND ($7::text IS NULL OR action = $7)
                 AND ($8::text IS NULL OR action >= $8 AND action < $8 || '~')
                 AND ($9::timestamptz IS NULL OR time >= $9)
                 AND ($10::timestamptz IS NULL OR time < $10)
               ORDER BY time DESC, id DESC LIMIT $11"#,
            window.after.and_then(time),
            window.after.map(|key| key.1),
            filter.scope.as_deref(),
            filter.group,
            filter.device,
            filter.actor,
            filter.action.as_deref().filter(|_| prefix.is_none()),
            prefix,
            filter.since,
            filter.until,
            window.limit,
        );
        Ok(query.fetch_all(self.snapshot().await?.sql()).await?)
    }
}

impl fmt::Display for Pair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.0, self.1)
    }
}

impl FromStr for Pair {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        let (first, second) = text.split_once(' ').unwrap_or_default();
        Ok(Self(first.parse()?, second.parse()?))
    }
}

fn as_json<S: serde::Serializer>(text: &str, to: S) -> std::result::Result<S::Ok, S::Error> {
    let value = serde_json::from_str(text).unwrap_or_else(|_| Value::from(text));
    serde::Serialize::serialize(&value, to)
}

/// Postgres has no NUL in text, and a peer must not escape its record by sending one.
fn storable(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}

fn storable_value(value: Value) -> Value {
    match value {
        Value::String(text) => storable(&text).into(),
        Value::Array(items) => items.into_iter().map(storable_value).collect(),
        Value::Object(map) => {
            map.into_iter().map(|(key, value)| (storable(&key), storable_value(value))).collect()
        }
        other => other,
    }
}
