use axum::Json;
use axum::extract::State;
use serde::Serialize;

use crate::http::App;

#[derive(Serialize)]
pub(super) struct IdentityView {
    credentials: Vec<CredentialView>,
}

#[derive(Serialize)]
struct CredentialView {
    method: i64,
    suite: i64,
    credential: String,
}

pub(super) async fn show(State(app): State<App>) -> Json<IdentityView> {
    let credentials = app.manager.identities().edhoc().iter().map(|profile| CredentialView {
        method: profile.method.id(),
        suite: profile.suite.id(),
        credential: hex::encode(profile.identity.credential().as_bytes()),
    });
    Json(IdentityView { credentials: credentials.collect() })
}
