use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use time::OffsetDateTime;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::accounts::{Permission, Principal};
use crate::http::App;
use crate::http::extract::Query;
use crate::http::page::{Page, PageQuery};
use crate::http::problem::Result;
use crate::http::routes::Routes;
use crate::store::{AuditFilter, AuditRecord};

pub(super) fn routes() -> Routes {
    Routes::new().add(Permission::Read, routes!(list_audit))
}

#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
struct Filter {
    group: Option<String>,
    device: Option<String>,
    action: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct RecordView {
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

/// Audit records, newest first.
#[utoipa::path(
    get,
    path = "/audit",
    params(PageQuery, Filter),
    responses((status = 200, body = Page<RecordView>))
)]
async fn list_audit(
    State(app): State<App>,
    axum::Extension(who): axum::Extension<Principal>,
    Query(page): Query<PageQuery>,
    Query(Filter { group, device, action }): Query<Filter>,
) -> Result<Json<Page<RecordView>>> {
    let window = page.window()?;
    let records = app
        .store
        .db()
        .await?
        .audit(&AuditFilter { scope: who.groups, group, device, action }, &window)
        .await?;
    let view = |record| {
        let AuditRecord { id, time, actor, source, action, group, device, detail } = record;
        RecordView { id, time, actor, source, action, group, device, detail }
    };
    Ok(Json(Page::new(records, &window, |record| record.id, view)))
}
