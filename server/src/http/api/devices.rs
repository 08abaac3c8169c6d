use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use keyfold_protocol::kudos::Support;
use keyfold_protocol::oscore::{Id, Material};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;
use zeroize::Zeroizing;

use super::versions::{Tagged, null_as_empty, tagged};
use crate::accounts::{Permission, Principal};
use crate::commissioning::read_credential;
use crate::http::App;
use crate::http::extract::{Body, Path, Query, hex_field};
use crate::http::page::{Page, PageQuery};
use crate::http::problem::{Problem, Result};
use crate::http::routes::{Routes, require};
use crate::manager::{
    self, Authenticator, DescriptionEdit, DeviceView, Expected, Impact, NewDevice,
};
use crate::store::{DeviceFilter, GroupRelation, Search};

pub(super) fn routes() -> Routes {
    Routes::new()
        .add(Permission::Read, routes!(list_devices))
        .add(Permission::Read, routes!(show_device))
        .add(Permission::Operate, routes!(create_device))
        .add(Permission::OperateAll, routes!(edit_device, delete_device))
        .add(Permission::Read, routes!(show_impact))
        .add(Permission::OperateAll, routes!(revoke_device))
        .add(Permission::OperateAll, routes!(replace_device))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CreateDevice {
    name: String,
    title: Option<String>,
    location: Option<String>,
    labels: Option<Vec<String>>,
    /// The EDHOC credential, as hex, base64, PEM or CBOR diagnostic notation. Give either this or
    /// `psk`.
    credential: Option<String>,
    psk: Option<PreShared>,
    /// Accept the key even though it was revoked.
    #[serde(default)]
    reinstate: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ReplaceDevice {
    /// The EDHOC credential, as hex, base64, PEM or CBOR diagnostic notation. Give either this or
    /// `psk`.
    credential: Option<String>,
    psk: Option<PreShared>,
    /// Accept the key even though it was revoked.
    #[serde(default)]
    reinstate: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct EditDevice {
    /// Null or empty clears it.
    #[serde(default, deserialize_with = "null_as_empty")]
    title: Option<String>,
    #[serde(default, deserialize_with = "null_as_empty")]
    location: Option<String>,
    /// Replaces all the labels.
    #[serde(default, deserialize_with = "null_as_empty")]
    labels: Option<Vec<String>>,
}

/// An OSCORE context. Bytes are in hex.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct PreShared {
    pub(crate) master_secret: String,
    pub(crate) master_salt: Option<String>,
    /// The device's Sender ID.
    pub(crate) device_id: String,
    /// The manager's Sender ID.
    pub(crate) manager_id: String,
    pub(crate) id_context: Option<String>,
    /// Whether the device runs KUDOS. If not set, it is sent none until it starts one itself.
    #[serde(default)]
    pub(crate) kudos: bool,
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
) -> Result<(StatusCode, Tagged<DeviceView>)> {
    if body.reinstate {
        require(&who, Permission::OperateAll, None)?;
    }
    let authenticator = authenticator(body.credential, body.psk)?;
    let new = NewDevice { name: body.name, location: body.location, authenticator };
    let text = DescriptionEdit { title: body.title, location: None, labels: body.labels };
    let device = app.manager.enrol(&who.actor, &new, &text, body.reinstate).await?;
    Ok((StatusCode::CREATED, answer(&app, &who, &device.name).await?))
}

/// Devices, by name.
#[utoipa::path(
    get,
    path = "/devices",
    params(Search, GroupRelation, PageQuery),
    responses((status = 200, body = Page<DeviceView>))
)]
async fn list_devices(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Query(search): Query<Search>,
    Query(relation): Query<GroupRelation>,
    Query(page): Query<PageQuery>,
) -> Result<Json<Page<DeviceView>>> {
    let (window, filter) = (page.window()?, filter(&who, search, relation)?);
    let devices = app.store.snapshot().await?.devices(&filter, &window).await?;
    let views = app.manager.device_views(devices, who.scope()).await?;
    Ok(Json(Page::new(views, &window, |device| device.name.clone(), |view| view)))
}

/// One device.
#[utoipa::path(
    get,
    path = "/devices/{device}",
    params(("device" = String, Path)),
    responses((status = 200, body = DeviceView))
)]
async fn show_device(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path(name): Path<String>,
) -> Result<Tagged<DeviceView>> {
    answer(&app, &who, &name).await
}

/// Changes the fields that are given.
#[utoipa::path(
    patch,
    path = "/devices/{device}",
    params(("device" = String, Path), ("If-Match" = Option<String>, Header)),
    request_body = EditDevice,
    responses((status = 200, body = DeviceView))
)]
async fn edit_device(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path(name): Path<String>,
    expected: Expected,
    Body(EditDevice { title, location, labels }): Body<EditDevice>,
) -> Result<Tagged<DeviceView>> {
    let edit = DescriptionEdit { title, location, labels };
    let device = app.manager.edit_device(&who.actor, &name, &expected, &edit).await?;
    let view = app.manager.device_views(vec![device], who.scope()).await?.pop();
    let view = view.ok_or_else(|| manager::Error::no_device(&name))?;
    Ok(tagged(view.version.clone(), view))
}

/// What deleting, revoking or replacing a device would cause.
#[utoipa::path(
    get,
    path = "/devices/{device}/impact",
    params(("device" = String, Path)),
    responses((status = 200, body = Impact))
)]
async fn show_impact(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path(name): Path<String>,
) -> Result<Json<Impact>> {
    Ok(Json(app.manager.impact(&name, who.scope()).await?))
}

/// Deletes a device with its channels and grants, and rekeys each of its groups.
#[utoipa::path(
    delete,
    path = "/devices/{device}",
    params(("device" = String, Path), ("If-Match" = Option<String>, Header)),
    responses((status = 204))
)]
async fn delete_device(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path(name): Path<String>,
    expected: Expected,
) -> Result<StatusCode> {
    app.manager.delete_device(&who.actor, &name, &expected).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Shuts a lost device out everywhere, and bars its key. It stays listed.
#[utoipa::path(
    post,
    path = "/devices/{device}/revoke",
    params(("device" = String, Path), ("If-Match" = Option<String>, Header)),
    responses((status = 200, body = DeviceView))
)]
async fn revoke_device(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path(name): Path<String>,
    expected: Expected,
) -> Result<Tagged<DeviceView>> {
    app.manager.revoke_device(&who.actor, &name, &expected).await?;
    answer(&app, &who, &name).await
}

/// Revokes a device, and enrols a new one with its name, description and grants.
#[utoipa::path(
    post,
    path = "/devices/{device}/replace",
    params(("device" = String, Path), ("If-Match" = Option<String>, Header)),
    request_body = ReplaceDevice,
    responses((status = 200, body = DeviceView))
)]
async fn replace_device(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path(name): Path<String>,
    expected: Expected,
    Body(body): Body<ReplaceDevice>,
) -> Result<Tagged<DeviceView>> {
    let new = authenticator(body.credential, body.psk)?;
    app.manager.replace_device(&who.actor, &name, &expected, new, body.reinstate).await?;
    answer(&app, &who, &name).await
}

pub(crate) fn filter(
    who: &Principal,
    search: Search,
    relation: GroupRelation,
) -> Result<DeviceFilter> {
    require(who, Permission::Read, relation.group.as_deref().filter(|group| !group.is_empty()))?;
    Ok(DeviceFilter { search, relation, scope: who.scope().map(<[String]>::to_vec) })
}

async fn answer(app: &App, who: &Principal, name: &str) -> Result<Tagged<DeviceView>> {
    let view = app.manager.device_view(name, who.scope()).await?;
    Ok(tagged(view.version.clone(), view))
}

pub(crate) fn authenticator(
    credential: Option<String>,
    psk: Option<PreShared>,
) -> Result<Authenticator> {
    match (credential, psk) {
        (Some(text), None) => {
            read_credential(&text).map(Authenticator::Edhoc).map_err(Problem::invalid)
        }
        (None, Some(psk)) => {
            let kudos = if psk.kudos { Support::AnyMode } else { Support::None };
            Ok(Authenticator::PreShared(psk.material()?, kudos))
        }
        _ => Err(Problem::invalid("give either credential or psk")),
    }
}
