use axum::extract::State;
use axum::{Extension, Json};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::accounts::{Permission, Principal};
use crate::http::App;
use crate::http::extract::{Body, Path};
use crate::http::problem::Result;
use crate::http::routes::Routes;
use crate::store::Renewals;

pub(super) fn routes() -> Routes {
    Routes::new().add(Permission::OperateAll, routes!(renew_channels))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RenewChannels {
    /// Replace both sides' OSCORE IDs too.
    #[serde(default)]
    new_ids: bool,
}

/// Gives a device's channels new keys: by KUDOS, or else by making the device open another.
#[utoipa::path(
    post,
    path = "/devices/{device}/renew-channels",
    params(("device" = String, Path)),
    request_body = RenewChannels,
    responses((status = 200, body = Renewals))
)]
async fn renew_channels(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path(name): Path<String>,
    Body(body): Body<RenewChannels>,
) -> Result<Json<Renewals>> {
    Ok(Json(app.manager.renew_channels(&who.actor, &name, body.new_ids).await?))
}
