//! The HTTP door: health, metrics, the operators' API and the dashboard.

pub(crate) mod api;
pub(crate) mod auth;
pub(crate) mod browser;
pub(crate) mod download;
pub(crate) mod extract;
pub(crate) mod guards;
mod health;
mod listener;
pub(crate) mod moment;
mod openapi;
pub(crate) mod page;
pub(crate) mod problem;
pub(crate) mod routes;
mod tls;

use std::sync::Arc;

use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::http::StatusCode;
use axum::middleware::from_fn_with_state;
use tokio_util::sync::CancellationToken;

pub(crate) use listener::Listener;
pub(crate) use openapi::description;

use self::guards::Guards;
use self::problem::Problem;
use crate::accounts::Accounts;
use crate::audit::Audit;
use crate::dashboard;
use crate::manager::Manager;
use crate::metrics::Metrics;
use crate::store::Store;

pub(crate) const MAX_BODY: usize = 64 << 10;

#[derive(Clone)]
pub(crate) struct App {
    pub(crate) accounts: Arc<Accounts>,
    pub(crate) tls: bool,
    pub(crate) manager: Arc<Manager>,
    pub(crate) audit: Arc<Audit>,
    pub(crate) store: Store,
    pub(crate) metrics: Metrics,
}

/// Serves until `stop` is cancelled and the requests under way are answered.
pub(crate) async fn serve(listener: Listener, app: App, stop: CancellationToken) {
    let authenticated = from_fn_with_state(app.clone(), auth::authenticate);
    let guards = Guards {
        patience: listener.patience,
        tls: app.tls,
        spool: listener.spool.clone(),
        stop: stop.clone(),
    };
    let description = axum::Json(description());
    let api = api::routes().split().0;
    let api = api.route("/openapi.json", axum::routing::get(async || description));
    let api = with_fallbacks(api).layer(authenticated).merge(api::open_routes().split().0);
    let router = Router::new().nest("/api/v1", api).merge(health::routes());
    let router = with_fallbacks(router.merge(dashboard::routes()))
        .fallback(dashboard::not_found)
        .layer(DefaultBodyLimit::max(MAX_BODY))
        .layer(from_fn_with_state(guards, guards::guard));
    listener.serve(router.with_state(app), stop).await;
}

fn with_fallbacks(router: Router<App>) -> Router<App> {
    router
        .fallback(async || Problem::new(StatusCode::NOT_FOUND, "there is no such route"))
        .method_not_allowed_fallback(async || {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, "the route does not take this method")
        })
}
