//! The HTTP door: health, metrics and the operators' API.

mod api;
mod auth;
mod extract;
mod health;
mod moment;
mod openapi;
mod page;
mod problem;
mod routes;

use std::net::SocketAddr;
use std::sync::Arc;

use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::http::StatusCode;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

pub(crate) use auth::{bootstrap, check_bootstrap_token};

use self::problem::Problem;
use crate::audit::Audit;
use crate::manager::Manager;
use crate::metrics::Metrics;
use crate::store::Store;

const MAX_BODY: usize = 64 << 10;

#[derive(Clone)]
pub(crate) struct App {
    pub(crate) manager: Arc<Manager>,
    pub(crate) audit: Arc<Audit>,
    pub(crate) store: Store,
    pub(crate) metrics: Metrics,
}

/// Serves until `stop` is cancelled and the requests under way are answered.
pub(crate) async fn serve(listener: TcpListener, app: App, stop: CancellationToken) {
    let authenticated = axum::middleware::from_fn_with_state(app.clone(), auth::authenticate);
    let (api, description) = api::routes().split();
    let description = axum::Json(openapi::describe(description));
    let api = api.route("/openapi.json", axum::routing::get(async || description));
    let router = Router::new()
        .nest("/api/v1", with_fallbacks(api).layer(authenticated))
        .merge(health::routes());
    let router = with_fallbacks(router).layer(DefaultBodyLimit::max(MAX_BODY)).with_state(app);
    let service = router.into_make_service_with_connect_info::<SocketAddr>();
    let served = axum::serve(listener, service).with_graceful_shutdown(stop.cancelled_owned());
    if let Err(error) = served.await {
        tracing::error!(%error, "the HTTP server failed");
    }
}

fn with_fallbacks(router: Router<App>) -> Router<App> {
    router
        .fallback(async || Problem::new(StatusCode::NOT_FOUND, "there is no such route"))
        .method_not_allowed_fallback(async || {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, "the route does not take this method")
        })
}
