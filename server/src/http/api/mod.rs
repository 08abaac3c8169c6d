//! `/api/v1`. Handlers translate between JSON and the manager, and decide nothing.

mod algorithms;
mod audit;
mod devices;
mod groups;
mod identity;
mod members;

use axum::Router;
use axum::routing::{delete, get, post, put};

use super::App;

pub(super) fn routes() -> Router<App> {
    Router::new()
        .route("/identity", get(identity::show))
        .route("/groups", get(groups::list).post(groups::create))
        .route("/groups/{name}", get(groups::show).patch(groups::edit).delete(groups::delete))
        .route("/groups/{name}/rekey", post(groups::rekey))
        .route("/groups/{name}/grants", get(members::grants))
        .route("/groups/{name}/grants/{device}", put(members::grant).delete(members::evict))
        .route("/groups/{name}/members", get(members::list))
        .route("/groups/{name}/members/{device}", delete(members::evict))
        .route("/devices", get(devices::list).post(devices::create))
        .route("/devices/{name}", get(devices::show).delete(devices::delete))
        .route("/audit", get(audit::list))
}
