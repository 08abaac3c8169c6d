use axum::extract::State;
use axum::{Extension, Json};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use crate::accounts::{Permission, Principal};
use crate::audit::findings::{self, Finding, FindingCounts, FindingKind, GroupHealth, Severity};
use crate::http::App;
use crate::http::extract::{Path, Query};
use crate::http::page::{Page, PageQuery};
use crate::http::problem::Result;
use crate::http::routes::{Routes, require};
use crate::manager::Error;
use crate::store::{Contact, FindingFilter, Window};

pub(super) fn routes() -> Routes {
    Routes::new()
        .add(Permission::Read, routes!(list_findings))
        .add(Permission::Read, routes!(count_findings))
        .add(Permission::Read, routes!(list_group_health))
        .add(Permission::Read, routes!(get_group_health))
        .add(Permission::Read, routes!(get_device_contact))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Filter {
    /// Also gives the findings about devices that have a grant in it.
    group: Option<String>,
    device: Option<String>,
    #[param(inline)]
    kind: Option<FindingKind>,
    #[param(inline)]
    severity: Option<Severity>,
}

/// What needs attention now, the most severe first.
#[utoipa::path(
    get,
    path = "/findings",
    params(PageQuery, Filter),
    responses((status = 200, body = Page<Finding>))
)]
async fn list_findings(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Query(page): Query<PageQuery>,
    Query(query): Query<Filter>,
) -> Result<Json<Page<Finding>>> {
    let window = page.window()?;
    let filter = FindingFilter {
        groups: narrowed(&who, &query.group)?,
        device: query.device.as_deref(),
        kind: query.kind.map(FindingKind::name),
        urgency: query.severity.map(|severity| severity as i32),
    };
    let found = findings::list(&app.store, filter, &window).await?;
    Ok(Json(Page::new(found, &window, |finding| finding.key.clone(), |finding| finding)))
}

/// How many findings there are, by severity and kind.
#[utoipa::path(get, path = "/findings/counts", responses((status = 200, body = FindingCounts)))]
async fn count_findings(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
) -> Result<Json<FindingCounts>> {
    Ok(Json(findings::count(&app.store, who.scope()).await?))
}

/// The health of groups, in order of name.
#[utoipa::path(
    get,
    path = "/findings/groups",
    params(PageQuery),
    responses((status = 200, body = Page<GroupHealth>))
)]
async fn list_group_health(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Query(page): Query<PageQuery>,
) -> Result<Json<Page<GroupHealth>>> {
    let window = page.window()?;
    let groups = findings::health(&app.store, who.scope(), &window).await?;
    Ok(Json(Page::new(groups, &window, |health| health.group.clone(), |health| health)))
}

/// The health of one group.
#[utoipa::path(
    get,
    path = "/groups/{group}/health",
    params(("group" = String, Path)),
    responses((status = 200, body = GroupHealth))
)]
async fn get_group_health(
    State(app): State<App>,
    Path(group): Path<String>,
) -> Result<Json<GroupHealth>> {
    let (only, window) = (std::slice::from_ref(&group), Window { after: None, limit: 1 });
    let health = findings::health(&app.store, Some(only), &window).await?.pop();
    Ok(Json(health.ok_or_else(|| Error::no_group(&group))?))
}

/// When a device was last heard from, and what last went wrong for it.
#[utoipa::path(
    get,
    path = "/devices/{device}/contact",
    params(("device" = String, Path)),
    responses((status = 200, body = Contact))
)]
async fn get_device_contact(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path(device): Path<String>,
) -> Result<Json<Contact>> {
    let contact = app.store.snapshot().await?.contact(&device, who.scope()).await?;
    Ok(Json(contact.ok_or_else(|| Error::no_device(&device))?))
}

/// The group that a query names, or else the principal's scope.
pub(super) fn narrowed<'a>(
    who: &'a Principal,
    group: &'a Option<String>,
) -> Result<Option<&'a [String]>> {
    require(who, Permission::Read, group.as_deref())?;
    Ok(group.as_ref().map(std::slice::from_ref).or(who.scope()))
}
