use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use keyfold_protocol::credential::Credential;
use keyfold_protocol::oscore::{Id, Material};
use serde::{Deserialize, Serialize};
use time::OffsetDateTime;
use utoipa::ToSchema;
use utoipa_axum::routes;
use zeroize::Zeroizing;

use crate::accounts::{Permission, Principal};
use crate::http::App;
use crate::http::extract::{Body, Path, Query, hex_field};
use crate::http::page::{Page, PageQuery};
use crate::http::problem::{Problem, Result};
use crate::http::routes::Routes;
use crate::manager::{Authenticator, NewDevice, fingerprint};
use crate::store::Device;

pub(super) fn routes() -> Routes {
    Routes::new()
        .add(Permission::Read, routes!(list_devices))
        .add(Permission::Read, routes!(show_device))
        .add(Permission::Operate, routes!(create_device))
        .add(Permission::OperateAll, routes!(delete_device))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CreateDevice {
    name: String,
    location: Option<String>,
    /// The EDHOC credential, in hex. Give either this or `psk`.
    credential: Option<String>,
    psk: Option<PreShared>,
}

/// An OSCORE context. All values are hex.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct PreShared {
    master_secret: String,
    master_salt: Option<String>,
    /// The device's Sender ID.
    device_id: String,
    /// The manager's Sender ID.
    manager_id: String,
    id_context: Option<String>,
}

impl PreShared {
    fn material(self) -> Result<Material> {
        let id = |name, text| {
            let too_long = || format!("{name} cannot be longer than {} bytes", Id::MAX_LEN);
            Id::new(&hex_field(name, text)?).ok_or_else(|| Problem::invalid(too_long()))
        };
        let secret = hex_field("master_secret", &Zeroizing::new(self.master_secret))?;
        Ok(Material {
            master_salt: hex_field("master_salt", &self.master_salt.unwrap_or_default())?.into(),
            id_context: self.id_context.map(|text| hex_field("id_context", &text)).transpose()?,
            ..Material::new(
                secret.into(),
                id("manager_id", &self.manager_id)?,
                id("device_id", &self.device_id)?,
            )
        })
    }
}

#[derive(Serialize, ToSchema)]
struct DeviceView {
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

/// Enrols a device.
#[utoipa::path(
    post,
    path = "/devices",
    request_body = CreateDevice,
    responses((status = 201, body = DeviceView))
)]
async fn create_device(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Body(body): Body<CreateDevice>,
) -> Result<(StatusCode, Json<DeviceView>)> {
    let authenticator = match (body.credential, body.psk) {
        (Some(text), None) => Credential::parse(&hex_field("credential", &text)?)
            .map(Authenticator::Edhoc)
            .map_err(|error| Problem::invalid(error.to_string()))?,
        (None, Some(psk)) => Authenticator::PreShared(psk.material()?),
        _ => return Err(Problem::invalid("give either credential or psk")),
    };
    let new = NewDevice { name: body.name, location: body.location, authenticator };
    Ok((StatusCode::CREATED, Json(app.manager.enrol(&who.actor, &new).await?.into())))
}

/// Devices, by name.
#[utoipa::path(
    get,
    path = "/devices",
    params(PageQuery),
    responses((status = 200, body = Page<DeviceView>))
)]
async fn list_devices(
    State(app): State<App>,
    Query(page): Query<PageQuery>,
) -> Result<Json<Page<DeviceView>>> {
    let window = page.window()?;
    let devices = app.store.db().await?.devices(&window).await?;
    Ok(Json(Page::new(devices, &window, |device| device.name.clone(), DeviceView::from)))
}

/// One device.
#[utoipa::path(
    get,
    path = "/devices/{device}",
    params(("device" = String, Path)),
    responses((status = 200, body = DeviceView))
)]
async fn show_device(State(app): State<App>, Path(name): Path<String>) -> Result<Json<DeviceView>> {
    Ok(Json(app.manager.device(&name).await?.into()))
}

/// Deletes a device with its channels and grants, and rekeys each of its groups.
#[utoipa::path(
    delete,
    path = "/devices/{device}",
    params(("device" = String, Path)),
    responses((status = 204))
)]
async fn delete_device(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path(name): Path<String>,
) -> Result<StatusCode> {
    app.manager.delete_device(&who.actor, &name).await?;
    Ok(StatusCode::NO_CONTENT)
}
