//! The dashboard. Its handlers call what the API's handlers call, decide nothing, and say the
//! outcome in the parts of `keyfold_admin_ui`.
//!
//! [`route`] lists every address with its permission. [`table`] puts handlers behind them.

mod audit;
mod cache;
mod cells;
mod devices;
mod fields;
mod findings;
mod frame;
mod groups;
mod health;
mod import;
mod login;
mod overview;
mod route;
mod settings;
mod signatures;
mod table;
mod visit;

use axum::Router;
use axum::extract::Path;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use keyfold_admin_ui::Asset;

use self::table::Table;
use crate::http::App;
use crate::http::problem::Problem;

pub(crate) fn routes() -> Router<App> {
    let mut table = Table::default();
    overview::add(&mut table);
    findings::add(&mut table);
    groups::add(&mut table);
    devices::add(&mut table);
    import::add(&mut table);
    audit::add(&mut table);
    signatures::add(&mut table);
    settings::add(&mut table);
    login::add(&mut table);
    table.into_router().merge(login::open_routes()).route("/assets/{name}", get(asset))
}

/// A page for a browser, and problem details for anything else.
pub(crate) async fn not_found(headers: HeaderMap) -> Response {
    let accepted = headers.get(header::ACCEPT).and_then(|types| types.to_str().ok());
    let problem = |detail| Problem::new(StatusCode::NOT_FOUND, detail);
    match accepted.is_some_and(|types| types.contains("text/html")) {
        true => frame::bare_failure(&problem("there is no such page")),
        false => problem("there is no such route").into_response(),
    }
}

async fn asset(Path(name): Path<String>, headers: HeaderMap) -> Response {
    let Some(asset) = Asset::ALL.iter().find(|asset| asset.name == name) else {
        return not_found(headers).await;
    };
    let lasting = (header::CACHE_CONTROL, "max-age=31536000, immutable");
    ([(header::CONTENT_TYPE, asset.media_type), lasting], asset.content).into_response()
}
