//! The audit log, and the state of its chain.

use std::sync::Arc;

use keyfold_admin_ui as ui;
use keyfold_admin_ui::{
    Button, Card, Empty, Entry, Facts, Feed, Field, Form, Icon, Notice, Page, Text, Tone, words,
};
use serde_json::{Map, Value};

use super::cells;
use super::route::{self, Route, with_query};
use super::table::Table;
use super::visit::{Reply, Visit};
use crate::audit::{Checkpoint, Verdict};
use crate::http::problem::{Problem, Result};
use crate::store::{AuditFilter, AuditRecord};

const TABS: [(&str, Route); 2] = [("Records", route::AUDIT), ("Chain", route::CHAIN)];
const ACTIONS: [(&str, &str); 9] = [
    ("member.*", "Joins, leaves and evictions"),
    ("member.evicted", "Evictions"),
    ("group.*", "Groups and rekeys"),
    ("group.rekeyed", "Rekeys"),
    ("grant.*", "Grants"),
    ("device*", "Devices and imports"),
    ("handshake.failed", "Failed handshakes"),
    ("login.*", "Logins"),
    ("user.*", "Users"),
];

pub(super) fn add(table: &mut Table) {
    table.page(route::AUDIT, list);
    table.form(route::CHAIN, |visit| async move { chain(&visit, None).await }, verify);
}

async fn list(visit: Arc<Visit>) -> Result<Page> {
    let (query, window) = (&visit.query, visit.window()?);
    let is_user = |actor: &str| !actor.contains(':') && !["system", "anonymous"].contains(&actor);
    let filter = AuditFilter {
        scope: visit.scope(),
        group: query.owned("group"),
        device: query.owned("device"),
        actor: query
            .given("actor")
            .map(|a| if is_user(a) { format!("user:{a}") } else { a.into() }),
        action: query.owned("action"),
        since: query.time("since")?,
        until: query.time("until")?,
    };
    let records = visit.app.store.audit(&filter, &window).await?;
    let (records, pager) = visit.paged(records, &window, AuditRecord::key);
    let rows = records.iter().map(|record| {
        [
            Text::from(words::phrase(&record.action)).below(details(record)),
            record.group.as_deref().map(cells::group).into(),
            record.device.as_deref().map(cells::device).into(),
            Text::from(cells::actor(&record.actor)).below(record.source.as_deref()),
            Text::time(record.time),
        ]
    });
    let empty = match visit.is_filtered() {
        true => cells::no_match(&visit),
        false => Empty::new(Icon::Log, "No records yet", "Every change will be recorded here."),
    };
    let filters = [
        Field::text("action", "Action").choices(ACTIONS),
        cells::group_field(&visit).await?,
        Field::text("device", "Device"),
        Field::text("actor", "Who"),
        Field::time("since", "From (UTC)"),
        Field::time("until", "Until (UTC)"),
    ];
    let card = Card::of(Form::filter("Filter", filters, query.pairs()))
        .with(ui::Table::new(["What", "Group", "Device", "Who", "When"], rows).or(empty))
        .with_all(pager);
    let page = heading(&visit).await?.card(card);
    Ok(page.action(export("Export CSV", "csv", &filter)).action(export(
        "Export JSON lines",
        "jsonl",
        &filter,
    )))
}

async fn heading(visit: &Visit) -> Result<Page> {
    let page =
        Page::new("Audit").subtitle("Who changed what, and when.").tabs(visit.tabs(&TABS, &[]));
    if visit.url(route::CHAIN, &[]).is_none() {
        return Ok(page);
    }
    let state = visit.app.audit.state().await?;
    Ok(page.state(match state.ends_authentic {
        true => Text::badge(
            Tone::Neutral,
            format!("{} chained", words::counted(state.position, "record")),
        ),
        false => Text::badge(Tone::Critical, "The chain's ends were altered"),
    }))
}

fn export(label: &'static str, format: &str, filter: &AuditFilter) -> Button {
    let [since, until] = [filter.since, filter.until].map(|time| time.map(words::timestamp));
    let AuditFilter { group, device, actor, action, .. } = filter;
    let names = ["group", "device", "actor", "action", "since", "until"];
    let values =
        [group, device, actor, action, &since, &until].map(|v| v.as_deref().unwrap_or_default());
    let pairs = names.into_iter().zip(values).chain([("format", format)]);
    Button::new(label, with_query("/api/v1/audit/export", pairs)).icon(Icon::Download)
}

async fn chain(visit: &Visit, verdict: Option<Verdict>) -> Result<Page> {
    let state = visit.app.audit.state().await?;
    let retention = state.retention_seconds.and_then(|seconds| seconds.try_into().ok());
    let facts = Facts::default()
        .with("Newest position", words::number(state.position))
        .with("Its link", Text::code(&state.link))
        .with("Unlinked since", state.unlinked_since.map(Text::when))
        .with("Records are kept", retention.map_or("For ever".into(), words::duration))
        .with(
            "Removed up to",
            (state.removed_through > 0).then(|| words::number(state.removed_through)),
        );
    let checkpoint = Field::area("checkpoint", "Checkpoint (optional)").hint(
        "One that you saved earlier. It also shows whether the whole log was put back \
         to an earlier state.",
    );
    let check = Card::new("Verify the chain")
        .with(
            "Each record is linked to the one before it. Verifying reads them all, and \
               names any that was altered, removed or inserted.",
        )
        .with(Form::post("Verify").fields([checkpoint]));
    let outcome = verdict.map(|verdict| {
        let tone = if verdict.intact { Tone::Good } else { Tone::Critical };
        let faults = verdict.faults.into_iter().skip(1).map(|fault| Entry {
            mark: Some((Tone::Critical, "Fault")),
            text: fault.message.into(),
            aside: Text::default(),
        });
        let faults = Some(Feed::new(faults)).filter(|feed| !feed.entries.is_empty());
        Card::new("Verdict").with(Notice::new(tone, verdict.summary)).with_all(faults)
    });
    let signed =
        Button::new("Signed checkpoint", "/api/v1/audit/checkpoint".into()).icon(Icon::Download);
    Ok(heading(visit)
        .await?
        .action(signed)
        .card(outcome)
        .card(check)
        .side(Card::new("State").with(facts)))
}

async fn verify(visit: Arc<Visit>) -> Result<Reply> {
    let checkpoint =
        visit.form.given("checkpoint").map(serde_json::from_str::<Checkpoint>).transpose();
    let checkpoint = checkpoint
        .map_err(|error| Problem::invalid(format!("this is not a checkpoint: {error}")))?;
    let verdict = visit.app.audit.verify(checkpoint.as_ref()).await?;
    Reply::page(chain(&visit, Some(verdict)).await?)
}

/// A record in brief, for a narrow column.
pub(super) fn entry(record: &AuditRecord) -> Entry {
    let about = Text::from(record.device.as_deref().map(cells::device))
        .dot(record.group.as_deref().map(cells::group));
    let name = detail(record).get("name").map(plain);
    let text = Text::from(words::phrase(&record.action))
        .below(about.dot(name))
        .below(Text::from(cells::actor(&record.actor)).dot(Text::when(record.time)));
    Entry { mark: None, text, aside: Text::default() }
}

pub(super) fn detail(record: &AuditRecord) -> Map<String, Value> {
    serde_json::from_str(&record.detail).unwrap_or_default()
}

/// Of an edit, only what it changed.
pub(super) fn details(record: &AuditRecord) -> String {
    let detail = detail(record);
    let parts = match (detail.get("from"), detail.get("to")) {
        (Some(from @ Value::Object(_)), Some(to)) => differences("", from, to),
        _ => detail
            .iter()
            .map(|(name, value)| format!("{}: {}", name.replace('_', " "), plain(value)))
            .collect(),
    };
    parts.join(" · ")
}

fn differences(name: &str, from: &Value, to: &Value) -> Vec<String> {
    match to {
        Value::Object(fields) => {
            let old = |name| from.get(name).unwrap_or(&Value::Null);
            fields.iter().flat_map(|(name, new)| differences(name, old(name), new)).collect()
        }
        _ if from == to => Vec::new(),
        _ => vec![format!("{}: {} → {}", name.replace('_', " "), plain(from), plain(to))],
    }
}

pub(super) fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) if !items.is_empty() => {
            Vec::from_iter(items.iter().map(plain)).join(", ")
        }
        Value::Null | Value::Array(_) => "none".into(),
        Value::Number(number) if number.is_f64() => {
            format!("{:.3}", number.as_f64().unwrap_or(0.0))
        }
        other => other.to_string(),
    }
}
