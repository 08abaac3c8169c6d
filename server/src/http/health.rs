//! What monitoring asks.

use std::net::SocketAddr;
use std::time::Duration;

use axum::Router;
use axum::extract::{ConnectInfo, State};
use axum::http::{HeaderMap, header};
use axum::response::IntoResponse;
use axum::routing::get;

use super::problem::{Problem, Result};
use super::routes::require;
use super::{App, auth};
use crate::accounts::Permission;
use crate::metrics::Metrics;

const PING_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) fn routes() -> Router<App> {
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics))
}

async fn ready(State(app): State<App>) -> Result<&'static str> {
    match app.store.fault() {
        None if database_is_up(&app).await => Ok("ok\n"),
        fault => Err(Problem::unavailable(fault)),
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
    let (is_up, sampled) = (database_is_up(&app).await, Metrics::default());
    sampled.gauge("database_up", "Whether the database answers.").set(is_up.into());
    let is_writable = is_up && app.store.fault().is_none();
    sampled.gauge("database_writable", "Whether it takes changes.").set(is_writable.into());
    if let Some(bytes) = resident_bytes() {
        sampled.gauge("resident_memory_bytes", "The memory in use, without Postgres.").set(bytes);
    }
    let text = app.metrics.render() + &sampled.render();
    Ok(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text))
}

async fn database_is_up(app: &App) -> bool {
    matches!(tokio::time::timeout(PING_TIMEOUT, app.store.ping()).await, Ok(Ok(())))
}

/// `None` on a system without Linux's `/proc`.
fn resident_bytes() -> Option<i64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?;
    line.split_whitespace().next()?.parse::<i64>().ok()?.checked_mul(1024)
}
