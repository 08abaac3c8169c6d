use axum::extract::State;
use axum::{Extension, Json};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::accounts::{Permission, Principal};
use crate::http::App;
use crate::http::extract::{Body, hex_field};
use crate::http::problem::Result;
use crate::http::routes::Routes;
use crate::manager::Verification;

pub(super) fn routes() -> Routes {
    Routes::new().add(Permission::Read, routes!(verify_message))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CapturedMessage {
    /// A whole CoAP datagram, in hex.
    message: String,
    /// If that is a response, the datagram of its request.
    request: Option<String>,
}

/// Says which device signed a captured message, or why it fails. Any bytes get an answer.
#[utoipa::path(post, path = "/verify", responses((status = 200, body = Verification)), request_body = CapturedMessage)]
async fn verify_message(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Body(captured): Body<CapturedMessage>,
) -> Result<Json<Verification>> {
    let message = hex_field("message", &captured.message)?;
    let request = captured.request.map(|text| hex_field("request", &text)).transpose()?;
    Ok(Json(app.manager.verify(who.scope(), &message, request.as_deref()).await?))
}
