use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use time::OffsetDateTime;

use crate::http::App;
use crate::http::extract::Query;
use crate::http::page::{Page, PageQuery};
use crate::http::problem::Result;
use crate::store::{AuditFilter, AuditRecord};

#[derive(Deserialize)]
pub(super) struct Filter {
    group: Option<String>,
    device: Option<String>,
    action: Option<String>,
}

#[derive(Serialize)]
pub(super) struct RecordView {
    id: i64,
    #[serde(with = "time::serde::rfc3339")]
    time: OffsetDateTime,
    actor: String,
    source: Option<String>,
    action: String,
    group: Option<String>,
    device: Option<String>,
    detail: serde_json::Value,
}

pub(super) async fn list(
    State(app): State<App>,
    Query(page): Query<PageQuery>,
    Query(Filter { group, device, action }): Query<Filter>,
) -> Result<Json<Page<RecordView>>> {
    let window = page.window()?;
    let records =
        app.store.db().await?.audit(&AuditFilter { group, device, action }, &window).await?;
    let view = |record| {
        let AuditRecord { id, time, actor, source, action, group, device, detail } = record;
        RecordView { id, time, actor, source, action, group, device, detail }
    };
    Ok(Json(Page::new(records, &window, |record| record.id, view)))
}
