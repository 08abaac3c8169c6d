use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::findings::narrowed;
use crate::accounts::{Permission, Principal};
use crate::http::App;
use crate::http::extract::{Path, Query};
use crate::http::moment::Moment;
use crate::http::page::{Page, PageQuery};
use crate::http::problem::{Problem, Result};
use crate::http::routes::Routes;
use crate::manager::Error;
use crate::store::{Bucket, Holding, HoldingsOf, PastKey};

const MAX_BUCKETS: u32 = 1000;
const MAX_STEP: u32 = 7 * 86_400;

pub(super) fn routes() -> Routes {
    Routes::new()
        .add(Permission::Read, routes!(list_key_holders))
        .add(Permission::Read, routes!(list_device_keys))
        .add(Permission::Read, routes!(get_activity))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct When {
    /// Now, if it is left out.
    #[param(value_type = Option<String>, format = DateTime)]
    at: Option<Moment>,
}

#[derive(Serialize, ToSchema)]
struct KeyHolders {
    key: PastKey,
    #[serde(flatten)]
    holders: Page<Holding>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ActivityQuery {
    group: Option<String>,
    /// The length of a bucket in seconds.
    #[param(minimum = 1, maximum = 604_800, default = 3600)]
    step: Option<u32>,
    #[param(minimum = 1, maximum = 1000, default = 24)]
    buckets: Option<u32>,
}

#[derive(Serialize, ToSchema)]
struct Activity {
    step: u32,
    /// Oldest first. The last holds the present moment.
    buckets: Vec<Bucket>,
}

/// The key that a group had at some time, and every device that was entitled to it.
#[utoipa::path(
    get,
    path = "/groups/{group}/key-holders",
    params(("group" = String, Path), When, PageQuery),
    responses((status = 200, body = KeyHolders))
)]
async fn list_key_holders(
    State(app): State<App>,
    Path(group): Path<String>,
    Query(When { at }): Query<When>,
    Query(page): Query<PageQuery>,
) -> Result<Json<KeyHolders>> {
    let window = page.window()?;
    let mut db = app.store.snapshot().await?;
    let key = db.key_at(&group, at.map(|at| at.0)).await?.ok_or_else(|| match at {
        Some(_) => Error::NotFound(format!("no group was named {group:?} at that time")),
        None => Error::no_group(&group),
    })?;
    let rows = db.holdings(HoldingsOf::Key(&key), &window).await?;
    Ok(Json(KeyHolders { key, holders: Page::new(rows, &window, |row| row.key, |row| row) }))
}

/// Every key to which a device of this name was ever entitled.
#[utoipa::path(
    get,
    path = "/devices/{device}/keys",
    params(("device" = String, Path), PageQuery),
    responses((status = 200, body = Page<Holding>))
)]
async fn list_device_keys(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path(device): Path<String>,
    Query(page): Query<PageQuery>,
) -> Result<Json<Page<Holding>>> {
    let window = page.window()?;
    let mut db = app.store.snapshot().await?;
    // A principal with a scope must not learn which names exist beyond it.
    if who.scope().is_none() && !db.device_ever_existed(&device).await? {
        return Err(Error::no_device(&device).into());
    }
    let rows = db.holdings(HoldingsOf::Device(&device, who.scope()), &window).await?;
    Ok(Json(Page::new(rows, &window, |row| row.key, |row| row)))
}

/// Counts of joins and rekeys over time.
#[utoipa::path(get, path = "/activity", params(ActivityQuery), responses((status = 200, body = Activity)))]
async fn get_activity(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Query(query): Query<ActivityQuery>,
) -> Result<Json<Activity>> {
    let (step, count) = (query.step.unwrap_or(3600), query.buckets.unwrap_or(24));
    if !(1..=MAX_STEP).contains(&step) || !(1..=MAX_BUCKETS).contains(&count) {
        let limits =
            format!("step must be from 1 to {MAX_STEP}, and buckets from 1 to {MAX_BUCKETS}");
        return Err(Problem::new(StatusCode::BAD_REQUEST, limits));
    }
    let groups = narrowed(&who, &query.group)?;
    let buckets = app.store.snapshot().await?.activity(groups, step, count).await?;
    Ok(Json(Activity { step, buckets }))
}
