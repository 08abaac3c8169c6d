use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use time::OffsetDateTime;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::members::MemberView;
use crate::accounts::{Permission, Principal};
use crate::http::App;
use crate::http::extract::{Body, Path, Query};
use crate::http::page::{Page, PageQuery};
use crate::http::problem::{Problem, Result};
use crate::http::routes::Routes;
use crate::store::{EpochStatus, Group, Having, RekeyUnderWay, Window};

const MAX_STRAGGLERS: i64 = 100;

pub(super) fn routes() -> Routes {
    Routes::new()
        .add(Permission::Read, routes!(list_epochs))
        .add(Permission::Read, routes!(show_epoch))
        .add(Permission::Read, routes!(list_rekeys))
        .add(Permission::Read, routes!(show_delivery))
        .add(Permission::Operate, routes!(put_delivery))
}

/// The counts are of today's members, and a later epoch counts too.
#[derive(Serialize, ToSchema)]
struct EpochView {
    epoch: i64,
    gid: String,
    cause: String,
    actor: String,
    /// `complete`, `under_way`, or `superseded` if some members lack it and a later one has begun.
    state: &'static str,
    /// Whether it was announced by multicast.
    multicast: bool,
    #[serde(with = "time::serde::rfc3339")]
    created_at: OffsetDateTime,
    #[serde(with = "time::serde::rfc3339::option")]
    completed_at: Option<OffsetDateTime>,
    seconds_to_complete: Option<f64>,
    members: i64,
    delivered: i64,
    /// Those of `delivered` for whom the evidence is a protected exchange.
    exchanged: i64,
    /// Those of `delivered` at whom the key is known to have arrived. The others were sent it.
    confirmed: i64,
    behind: i64,
}

#[derive(Serialize, ToSchema)]
struct EpochDetail {
    #[serde(flatten)]
    epoch: EpochView,
    /// The first 100 of those who are behind, by name.
    stragglers: Vec<MemberView>,
}

#[derive(Serialize, ToSchema)]
struct RekeyView {
    group: String,
    epoch: i64,
    cause: String,
    #[serde(with = "time::serde::rfc3339")]
    created_at: OffsetDateTime,
    members: i32,
    behind: i32,
}

#[derive(Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct DeliverySettings {
    /// The most members that are sent a message in one second. Null for no limit.
    pace: Option<u32>,
}

impl EpochView {
    fn new(status: EpochStatus, group: &Group) -> Self {
        let EpochStatus { epoch, created_at, completed_at, members, delivered, .. } = status;
        Self {
            state: match completed_at {
                Some(_) => "complete",
                None if (epoch as u64) < group.epoch.0 => "superseded",
                None => "under_way",
            },
            epoch,
            gid: hex::encode(status.gid),
            cause: status.cause,
            actor: status.actor,
            multicast: status.multicast,
            created_at,
            completed_at,
            seconds_to_complete: completed_at.map(|end| (end - created_at).as_seconds_f64()),
            members,
            delivered,
            exchanged: status.exchanged,
            confirmed: status.confirmed,
            behind: members - delivered,
        }
    }
}

/// A group's epochs, newest first, with how far each has got.
#[utoipa::path(
    get,
    path = "/groups/{group}/epochs",
    params(("group" = String, Path), PageQuery),
    responses((status = 200, body = Page<EpochView>))
)]
async fn list_epochs(
    State(app): State<App>,
    Path(group): Path<String>,
    Query(page): Query<PageQuery>,
) -> Result<Json<Page<EpochView>>> {
    let (window, group) = (page.window()?, app.manager.group(&group).await?);
    let epochs = app.store.db().await?.epochs(group.id, &window).await?;
    Ok(Json(Page::new(epochs, &window, |e| e.epoch, |e| EpochView::new(e, &group))))
}

/// One epoch, with the members that lack it.
#[utoipa::path(
    get,
    path = "/groups/{group}/epochs/{epoch}",
    params(("group" = String, Path), ("epoch" = i64, Path)),
    responses((status = 200, body = EpochDetail))
)]
async fn show_epoch(
    State(app): State<App>,
    Path((group, epoch)): Path<(String, i64)>,
) -> Result<Json<EpochDetail>> {
    let group = app.manager.group(&group).await?;
    let mut db = app.store.db().await?;
    let found = db.epochs(group.id, &Window { after: epoch.checked_add(1), limit: 1 }).await?.pop();
    let status = found.filter(|found| found.epoch == epoch).ok_or_else(|| {
        Problem::new(StatusCode::NOT_FOUND, format!("{:?} has no epoch {epoch}", group.name))
    })?;
    let first = Window { after: None, limit: MAX_STRAGGLERS };
    let stragglers = db.member_statuses(group.id, Having::Before(epoch), &first).await?;
    let stragglers = stragglers.into_iter().map(MemberView::from).collect();
    Ok(Json(EpochDetail { epoch: EpochView::new(status, &group), stragglers }))
}

/// The groups whose current epoch some members lack, by name.
#[utoipa::path(
    get,
    path = "/rekeys",
    params(PageQuery),
    responses((status = 200, body = Page<RekeyView>))
)]
async fn list_rekeys(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Query(page): Query<PageQuery>,
) -> Result<Json<Page<RekeyView>>> {
    let window = page.window()?;
    let rekeys = app.store.db().await?.rekeys_under_way(who.scope(), &window).await?;
    let view = |RekeyUnderWay { group, epoch, cause, created_at, members, behind }| RekeyView {
        group,
        epoch,
        cause,
        created_at,
        members,
        behind,
    };
    Ok(Json(Page::new(rekeys, &window, |rekey| rekey.group.clone(), view)))
}

/// How fast a group's members are served.
#[utoipa::path(
    get,
    path = "/groups/{group}/delivery",
    params(("group" = String, Path)),
    responses((status = 200, body = DeliverySettings))
)]
async fn show_delivery(
    State(app): State<App>,
    Path(group): Path<String>,
) -> Result<Json<DeliverySettings>> {
    let group = app.manager.group(&group).await?;
    Ok(Json(DeliverySettings { pace: app.store.db().await?.pace(group.id).await? }))
}

/// Sets how fast a group's members are served.
#[utoipa::path(
    put,
    path = "/groups/{group}/delivery",
    params(("group" = String, Path)),
    request_body = DeliverySettings,
    responses((status = 200, body = DeliverySettings))
)]
async fn put_delivery(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path(group): Path<String>,
    Body(body): Body<DeliverySettings>,
) -> Result<Json<DeliverySettings>> {
    app.manager.set_pace(&who.actor, &group, body.pace).await?;
    Ok(Json(body))
}
