//! Commissioning lists, in and out.

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use futures_util::{StreamExt, stream};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::devices::filter;
use crate::accounts::{Permission, Principal};
use crate::commissioning::{self, Fault, MAX_BYTES, Rejection};
use crate::http::extract::Query;
use crate::http::problem::{Problem, Result};
use crate::http::routes::Routes;
use crate::http::{App, download};
use crate::manager::{ImportError, ImportReport};
use crate::store::{self, DeviceFilter, GroupRelation, Search, Store, Window};

const EXPORT_BATCH: i64 = 1000;

pub(super) fn routes() -> Routes {
    Routes::new()
        .add(Permission::Operate, routes!(import_devices))
        .add(Permission::Read, routes!(export_devices))
}

/// Unknown parameters are refused, so that a misspelt `dry_run` does not import.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct ImportQuery {
    /// Only report what would be done.
    dry_run: Option<bool>,
}

/// Problem details (RFC 9457) with the faults of a list.
#[derive(Serialize, ToSchema)]
struct ImportProblem {
    r#type: &'static str,
    title: &'static str,
    status: u16,
    detail: String,
    /// The first 1,000, in order of line.
    errors: Vec<Fault>,
    error_count: usize,
}

/// Imports a commissioning list, all or nothing.
#[utoipa::path(
    post,
    path = "/devices/import",
    params(ImportQuery),
    request_body(content(
        (String = "text/csv"),
        (String = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet")
    )),
    responses(
        (status = 200, body = ImportReport),
        (status = 422, body = ImportProblem, content_type = "application/problem+json")
    )
)]
async fn import_devices(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Query(query): Query<ImportQuery>,
    headers: HeaderMap,
    body: Body,
) -> std::result::Result<Json<ImportReport>, Response> {
    let file = receive(&headers, body).await.map_err(IntoResponse::into_response)?;
    match app.manager.import(&who, file, query.dry_run.unwrap_or(false)).await {
        Ok(report) => Ok(Json(report)),
        Err(ImportError::Failed(error)) => Err(Problem::from(error).into_response()),
        Err(ImportError::Rejected(rejection)) => Err(rejection.into_response()),
    }
}

async fn receive(headers: &HeaderMap, body: Body) -> std::result::Result<Vec<u8>, Rejection> {
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
    if text(header::CONTENT_LENGTH).parse().is_ok_and(|length: u64| length > MAX_BYTES as u64) {
        return Err(Rejection::too_many_bytes());
    }
    if text(header::CONTENT_TYPE).starts_with("multipart/") {
        return Err(Rejection::unreadable("send the file itself as the body, not in a form"));
    }
    let (mut file, mut chunks) = (Vec::new(), body.into_data_stream());
    while let Some(chunk) = chunks.next().await {
        let chunk = chunk.map_err(|_| Rejection::unreadable("the upload was cut short"))?;
        if file.len() + chunk.len() > MAX_BYTES {
            return Err(Rejection::too_many_bytes());
        }
        file.extend_from_slice(&chunk);
    }
    Ok(file)
}

impl IntoResponse for Rejection {
    fn into_response(self) -> Response {
        let faults = match self {
            Self::Faulty(faults) => faults,
            Self::TooLarge(detail) => {
                return Problem::new(StatusCode::PAYLOAD_TOO_LARGE, detail).into_response();
            }
        };
        let status = StatusCode::UNPROCESSABLE_ENTITY;
        let problem = ImportProblem {
            r#type: "about:blank",
            title: status.canonical_reason().unwrap_or_default(),
            status: status.as_u16(),
            detail: format!("nothing was imported: {faults}"),
            error_count: faults.count(),
            errors: faults.into_listed(),
        };
        (status, [(header::CONTENT_TYPE, "application/problem+json")], Json(problem))
            .into_response()
    }
}

/// Devices and their grants, as a list that can be imported. Revoked devices are left out.
#[utoipa::path(
    get,
    path = "/devices/export",
    params(Search, GroupRelation),
    responses((status = 200, body = String, content_type = "text/csv"))
)]
async fn export_devices(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Query(search): Query<Search>,
    Query(relation): Query<GroupRelation>,
) -> Result<Response> {
    let filter = filter(&who, search, relation)?;
    // Read before the status is sent, so that a database that is down gets a proper answer.
    let (first, after) = export_batch(&app.store, &filter, None).await?;
    let rest =
        stream::try_unfold((app.store, filter, after), |(store, filter, after)| async move {
            if after.is_none() {
                return store::Result::Ok(None);
            }
            let (lines, after) = export_batch(&store, &filter, after).await?;
            Ok(Some((lines, (store, filter, after))))
        });
    let first = stream::iter([Ok(commissioning::export_header() + &first)]);
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8"),
        (header::CONTENT_DISPOSITION, "attachment; filename=\"devices.csv\""),
    ];
    Ok((headers, download::body(first.chain(rest))).into_response())
}

/// Some lines, and the name after which to go on. No connection is held while the client reads.
async fn export_batch(
    store: &Store,
    filter: &DeviceFilter,
    after: Option<String>,
) -> store::Result<(String, Option<String>)> {
    let mut db = store.db().await?;
    let devices = db.devices(filter, &Window { after, limit: EXPORT_BATCH }).await?;
    let ids: Vec<_> = devices.iter().map(|device| device.id).collect();
    let places = db.places(&ids, filter.scope.as_deref()).await?;
    let lines = devices.iter().filter(|device| device.revoked_at.is_none()).map(|device| {
        commissioning::export_lines(device, places.get(&device.id).map_or(&[], Vec::as_slice))
    });
    let last = devices.last().filter(|_| devices.len() as i64 == EXPORT_BATCH);
    Ok((lines.collect(), last.map(|device| device.name.clone())))
}
