use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::accounts::Permission;
use crate::http::App;
use crate::http::problem::Result;
use crate::http::routes::Routes;
use crate::store::Rewind;

pub(super) fn routes() -> Routes {
    Routes::new().add(Permission::Read, routes!(show_status))
}

#[derive(Serialize, ToSchema)]
struct Status {
    version: &'static str,
    /// The latest restore or failover.
    rewind: Option<Rewind>,
}

/// The release, and whether the database has ever gone back in time.
#[utoipa::path(get, path = "/status", responses((status = 200, body = Status)))]
async fn show_status(State(app): State<App>) -> Result<Json<Status>> {
    let rewind = app.store.db().await?.last_rewind().await?;
    Ok(Json(Status { version: env!("CARGO_PKG_VERSION"), rewind }))
}
