use std::collections::BTreeMap;

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use keyfold_protocol::credential::Credential;
use keyfold_protocol::group::{Role, Roles};
use serde::{Deserialize, Serialize};
use time::OffsetDateTime;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::accounts::{Permission, Principal};
use crate::http::App;
use crate::http::extract::{Body, Path, Query};
use crate::http::page::{Page, PageQuery};
use crate::http::problem::{Problem, Result};
use crate::http::routes::{Routes, require};
use crate::manager::{Approval, fingerprint, printable};
use crate::store::PendingDevice;

/// Devices times the grants that they have in common.
const MAX_SHARED_GRANTS: usize = 20_000;

pub(super) fn routes() -> Routes {
    Routes::new()
        .add(Permission::Read, routes!(show_enrolment_window))
        .add(Permission::OperateAll, routes!(open_enrolment_window, close_enrolment_window))
        .add(Permission::Read, routes!(list_pending_devices))
        .add(Permission::Operate, routes!(approve_pending_devices))
        .add(Permission::OperateAll, routes!(reject_pending_device))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct OpenWindow {
    /// From now; at most a day.
    seconds: u32,
}

#[derive(Serialize, ToSchema)]
struct WindowView {
    open: bool,
    #[serde(with = "time::serde::rfc3339::option")]
    closes_at: Option<OffsetDateTime>,
}

impl From<Option<OffsetDateTime>> for WindowView {
    fn from(closes_at: Option<OffsetDateTime>) -> Self {
        Self { open: closes_at.is_some(), closes_at }
    }
}

#[derive(Serialize, ToSchema)]
struct PendingView {
    id: i64,
    /// Without an `authority`, this is only the device's own claim.
    subject: Option<String>,
    fingerprint: String,
    credential: String,
    /// The authority that certified it. Null if it came through the enrolment window.
    authority: Option<String>,
    address: String,
    #[serde(with = "time::serde::rfc3339")]
    first_seen: OffsetDateTime,
    /// To within five minutes.
    #[serde(with = "time::serde::rfc3339")]
    last_seen: OffsetDateTime,
}

impl From<PendingDevice> for PendingView {
    fn from(device: PendingDevice) -> Self {
        let parsed = Credential::parse(&device.credential).ok();
        Self {
            id: device.id,
            subject: parsed.as_ref().and_then(Credential::subject).map(printable),
            fingerprint: fingerprint(&device.credential),
            credential: hex::encode(device.credential),
            authority: device.authority,
            address: device.address,
            first_seen: device.first_seen,
            last_seen: device.last_seen,
        }
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ApproveDevices {
    devices: Vec<ApproveDevice>,
    /// For each device that has none of its own.
    location: Option<String>,
    /// Roles by group, for each device that has none of its own.
    #[serde(default)]
    grants: BTreeMap<String, Vec<String>>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ApproveDevice {
    id: i64,
    name: String,
    location: Option<String>,
    grants: Option<BTreeMap<String, Vec<String>>>,
}

#[derive(Serialize, ToSchema)]
struct Approved {
    /// The names of the new devices.
    approved: Vec<String>,
}

/// Whether unknown devices can ask to be enrolled.
#[utoipa::path(get, path = "/enrolment-window", responses((status = 200, body = WindowView)))]
async fn show_enrolment_window(State(app): State<App>) -> Result<Json<WindowView>> {
    Ok(Json(app.store.db().await?.enrolment_window().await?.into()))
}

/// Lets unknown devices appear as pending, for a time.
#[utoipa::path(
    put,
    path = "/enrolment-window",
    request_body = OpenWindow,
    responses((status = 200, body = WindowView))
)]
async fn open_enrolment_window(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Body(body): Body<OpenWindow>,
) -> Result<Json<WindowView>> {
    Ok(Json(app.manager.open_enrolment(&who.actor, body.seconds).await?.into()))
}

/// Closes the window. Devices that are pending stay so.
#[utoipa::path(delete, path = "/enrolment-window", responses((status = 204)))]
async fn close_enrolment_window(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
) -> Result<StatusCode> {
    app.manager.close_enrolment(&who.actor).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Devices that wait for approval, the oldest first.
#[utoipa::path(
    get,
    path = "/pending-devices",
    params(PageQuery),
    responses((status = 200, body = Page<PendingView>))
)]
async fn list_pending_devices(
    State(app): State<App>,
    Query(page): Query<PageQuery>,
) -> Result<Json<Page<PendingView>>> {
    let window = page.window()?;
    let devices = app.store.db().await?.pending_devices(&window).await?;
    Ok(Json(Page::new(devices, &window, |device| device.id, PendingView::from)))
}

/// Enrols one pending device or many, with their grants: all of them, or none.
#[utoipa::path(
    post,
    path = "/pending-devices/approve",
    request_body = ApproveDevices,
    responses((status = 200, body = Approved))
)]
async fn approve_pending_devices(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Body(body): Body<ApproveDevices>,
) -> Result<Json<Approved>> {
    if body.devices.len().saturating_mul(body.grants.len()) > MAX_SHARED_GRANTS {
        return Err(Problem::invalid(format!("give at most {MAX_SHARED_GRANTS} grants at once")));
    }
    let mut approvals = Vec::new();
    for device in body.devices {
        let mut grants = BTreeMap::new();
        for (group, names) in device.grants.as_ref().unwrap_or(&body.grants) {
            require(&who, Permission::Operate, Some(group))?;
            grants.insert(group.clone(), roles(names)?);
        }
        let location = device.location.or_else(|| body.location.clone());
        approvals.push(Approval { pending: device.id, name: device.name, location, grants });
    }
    let devices = app.manager.approve(&who.actor, &approvals).await?;
    Ok(Json(Approved { approved: devices.into_iter().map(|device| device.name).collect() }))
}

/// Keeps a device off the list until the enrolment window is next opened.
#[utoipa::path(
    delete,
    path = "/pending-devices/{id}",
    params(("id" = i64, Path)),
    responses((status = 204))
)]
async fn reject_pending_device(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path(id): Path<i64>,
) -> Result<StatusCode> {
    app.manager.reject(&who.actor, id).await?;
    Ok(StatusCode::NO_CONTENT)
}

fn roles(names: &[String]) -> Result<Roles> {
    let unknown = |name| Problem::invalid(format!("{name:?} is not a role"));
    names.iter().map(|name| Role::from_name(name).ok_or_else(|| unknown(name))).collect()
}
