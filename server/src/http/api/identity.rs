use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::accounts::Permission;
use crate::http::App;
use crate::http::routes::Routes;

pub(super) fn routes() -> Routes {
    Routes::new().add(Permission::Read, routes!(show_identity))
}

#[derive(Serialize, ToSchema)]
struct IdentityView {
    credentials: Vec<CredentialView>,
}

#[derive(Serialize, ToSchema)]
struct CredentialView {
    method: i64,
    suite: i64,
    credential: String,
}

/// The manager's EDHOC credentials, to give to devices.
#[utoipa::path(get, path = "/identity", responses((status = 200, body = IdentityView)))]
async fn show_identity(State(app): State<App>) -> Json<IdentityView> {
    let credentials = app.manager.identities().edhoc().iter().map(|profile| CredentialView {
        method: profile.method.id(),
        suite: profile.suite.id(),
        credential: hex::encode(profile.identity.credential().as_bytes()),
    });
    Json(IdentityView { credentials: credentials.collect() })
}
