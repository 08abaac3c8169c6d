//! What monitoring asks.

use std::net::SocketAddr;
use std::time::Duration;

use axum::Router;
use axum::extract::{ConnectInfo, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;

use super::problem::{Problem, Result};
use super::routes::require;
use super::{App, auth};
use crate::accounts::Permission;

const PING_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) fn routes() -> Router<App> {
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics))
}

async fn ready(State(app): State<App>) -> Result<&'static str> {
    match tokio::time::timeout(PING_TIMEOUT, app.store.ping()).await {
        Ok(Ok(())) => Ok("ok\n"),
        _ => Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, "the database is not available")),
    }
}

async fn metrics(
    State(app): State<App>,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    headers: HeaderMap,
) -> Result<impl IntoResponse> {
    if !peer.ip().to_canonical().is_loopback() {
        require(&auth::identify(&app, &headers, peer).await?, Permission::ReadAll, None)?;
    }
    Ok(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], app.metrics.render()))
}
