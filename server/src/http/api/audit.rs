use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use axum::{Extension, Json};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::accounts::{Permission, Principal};
use crate::audit::{ChainState, Checkpoint, Format, Verdict};
use crate::http::extract::{Body, Query};
use crate::http::moment::Moment;
use crate::http::page::{Page, PageQuery};
use crate::http::problem::Result;
use crate::http::routes::Routes;
use crate::http::{App, download};
use crate::store::{AuditFilter, AuditRecord};

pub(super) fn routes() -> Routes {
    Routes::new()
        .add(Permission::Read, routes!(list_audit))
        .add(Permission::Read, routes!(export_audit))
        .add(Permission::ReadAll, routes!(get_audit_chain))
        .add(Permission::ReadAll, routes!(get_audit_checkpoint))
        .add(Permission::ReadAll, routes!(verify_audit))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Filter {
    group: Option<String>,
    device: Option<String>,
    /// Such as `token:bootstrap`, `device:lamp` or `system`.
    actor: Option<String>,
    /// Such as `member.joined`, or `member.*` for all that begin so.
    action: Option<String>,
    #[param(value_type = Option<String>, format = DateTime)]
    since: Option<Moment>,
    /// Records of this very time are left out.
    #[param(value_type = Option<String>, format = DateTime)]
    until: Option<Moment>,
}

impl Filter {
    fn within(self, who: &Principal) -> AuditFilter {
        let Self { group, device, actor, action, since, until } = self;
        let [since, until] = [since, until].map(|moment| moment.map(|moment| moment.0));
        let scope = who.scope().map(<[String]>::to_vec);
        AuditFilter { scope, group, device, actor, action, since, until }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ExportQuery {
    #[serde(default)]
    #[param(inline, required = false)]
    format: Format,
    /// End the file with a record `export.ended`, which counts those before it.
    #[serde(default)]
    #[param(required = false)]
    end_record: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Verification {
    /// One that was downloaded earlier, as it came.
    checkpoint: Option<Checkpoint>,
}

/// Audit records, newest first.
#[utoipa::path(
    get,
    path = "/audit",
    params(PageQuery, Filter),
    responses((status = 200, body = Page<AuditRecord>))
)]
async fn list_audit(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Query(page): Query<PageQuery>,
    Query(filter): Query<Filter>,
) -> Result<Json<Page<AuditRecord>>> {
    let window = page.window()?;
    let records = app.store.audit(&filter.within(&who), &window).await?;
    Ok(Json(Page::new(records, &window, AuditRecord::key, |record| record)))
}

/// Audit records as a file, newest first.
#[utoipa::path(
    get,
    path = "/audit/export",
    params(ExportQuery, Filter),
    responses((status = 200, content((String = "text/csv"), (String = "application/x-ndjson"))))
)]
async fn export_audit(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Query(ExportQuery { format, end_record }): Query<ExportQuery>,
    Query(filter): Query<Filter>,
) -> Result<impl IntoResponse> {
    let pieces = app.audit.export(&who.actor, filter.within(&who), format, end_record).await?;
    let name = format!("attachment; filename=\"keyfold-audit.{}\"", format.extension());
    let headers =
        [(header::CONTENT_TYPE, format.media_type().into()), (header::CONTENT_DISPOSITION, name)];
    Ok((headers, download::body(pieces)))
}

/// The ends of the audit log's hash chain.
#[utoipa::path(get, path = "/audit/chain", responses((status = 200, body = ChainState)))]
async fn get_audit_chain(State(app): State<App>) -> Result<Json<ChainState>> {
    Ok(Json(app.audit.state().await?))
}

/// A signed checkpoint of the log as it is now, to be kept elsewhere.
#[utoipa::path(get, path = "/audit/checkpoint", responses((status = 200, body = Checkpoint)))]
async fn get_audit_checkpoint(State(app): State<App>) -> Result<Json<Checkpoint>> {
    Ok(Json(app.audit.checkpoint().await?))
}

/// Checks every record. The answer is 200 also if the log is not intact.
#[utoipa::path(
    post,
    path = "/audit/verify",
    request_body = Verification,
    responses((status = 200, body = Verdict))
)]
async fn verify_audit(
    State(app): State<App>,
    Body(Verification { checkpoint }): Body<Verification>,
) -> Result<Json<Verdict>> {
    Ok(Json(app.audit.verify(checkpoint.as_ref()).await?))
}
