use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use keyfold_protocol::credential::Credential;
use serde::{Deserialize, Serialize};
use time::OffsetDateTime;

use crate::http::App;
use crate::http::extract::{Body, Path, Query, hex_field};
use crate::http::page::{Page, PageQuery};
use crate::http::problem::{Problem, Result};
use crate::manager::{NewDevice, fingerprint};
use crate::store::{Actor, Device};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct CreateDevice {
    name: String,
    location: Option<String>,
    credential: String,
}

#[derive(Serialize)]
pub(super) struct DeviceView {
    name: String,
    location: Option<String>,
    credential: Option<String>,
    fingerprint: Option<String>,
    #[serde(with = "time::serde::rfc3339")]
    created_at: OffsetDateTime,
}

impl From<Device> for DeviceView {
    fn from(device: Device) -> Self {
        Self {
            name: device.name,
            location: device.location,
            fingerprint: device.credential.as_deref().map(fingerprint),
            credential: device.credential.map(hex::encode),
            created_at: device.created_at,
        }
    }
}

pub(super) async fn create(
    State(app): State<App>,
    Extension(actor): Extension<Actor>,
    Body(body): Body<CreateDevice>,
) -> Result<(StatusCode, Json<DeviceView>)> {
    let credential = Credential::parse(&hex_field("credential", &body.credential)?)
        .map_err(|error| Problem::invalid(error.to_string()))?;
    let new = NewDevice { name: body.name, location: body.location, credential };
    Ok((StatusCode::CREATED, Json(app.manager.enrol(&actor, &new).await?.into())))
}

pub(super) async fn list(
    State(app): State<App>,
    Query(page): Query<PageQuery>,
) -> Result<Json<Page<DeviceView>>> {
    let window = page.window()?;
    let devices = app.store.db().await?.devices(&window).await?;
    Ok(Json(Page::new(devices, &window, |device| device.name.clone(), DeviceView::from)))
}

pub(super) async fn show(
    State(app): State<App>,
    Path(name): Path<String>,
) -> Result<Json<DeviceView>> {
    Ok(Json(app.manager.device(&name).await?.into()))
}

pub(super) async fn delete(
    State(app): State<App>,
    Extension(actor): Extension<Actor>,
    Path(name): Path<String>,
) -> Result<StatusCode> {
    app.manager.delete_device(&actor, &name).await?;
    Ok(StatusCode::NO_CONTENT)
}
