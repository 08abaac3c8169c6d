//! Logging in and out, and creating the first administrator.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::Router;
use axum::extract::{ConnectInfo, RawQuery, Request, State};
use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use keyfold_admin_ui::{Card, Field, Form, Page, words};

use super::fields::Fields;
use super::route::{self, with_query};
use super::table::Table;
use super::visit::{Reply, Visit};
use super::{cells, frame};
use crate::http::problem::{Problem, Result};
use crate::http::{App, browser};

pub(super) const PATH: &str = "/login";

pub(super) fn add(table: &mut Table) {
    table.form(route::LOG_OUT, ask_log_out, log_out);
}

/// The only pages that a stranger reaches.
pub(super) fn open_routes() -> Router<App> {
    Router::new()
        .route(PATH, get(async || frame::bare(login_page())).post(log_in))
        .route("/setup", get(async || frame::bare(setup_page())).post(set_up))
}

/// Sends a stranger to log in, and then on to `wanted`.
pub(super) fn ask(wanted: &Uri) -> Response {
    let wanted = wanted.path_and_query().map(|wanted| wanted.as_str());
    let next = wanted.filter(|next| !["/", route::LOG_OUT.path].contains(next));
    Redirect::to(&with_query(PATH, next.map(|next| ("next", next)))).into_response()
}

fn login_page() -> Page {
    let form = Form::post("Log in").fields([
        Field::text("name", "Name").autocomplete("username").required(),
        Field::password("password", "Password").autocomplete("current-password").required(),
    ]);
    Page::task("Log in", Card::of(form))
}

fn setup_page() -> Page {
    let name = Field::text("name", "Name").autocomplete("username").required();
    let form = Form::post("Create the administrator").fields([name]).fields(cells::new_password());
    Page::task("Welcome to Keyfold", Card::of(form))
        .subtitle("Create the first administrator. The link works once.")
}

async fn log_in(
    State(app): State<App>,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    RawQuery(query): RawQuery,
    request: Request,
) -> Response {
    let headers = request.headers().clone();
    let (query, form) = match receive(query, request).await {
        Ok(fields) => fields,
        Err(problem) => return frame::bare_failure(&problem),
    };
    let next = query.given("next").filter(|next| is_ours(next)).unwrap_or("/");
    match browser::log_in(&app, &headers, peer, form.text("name"), form.password("password")).await
    {
        Ok((cookie, _)) => (cookie, Redirect::to(next)).into_response(),
        Err(problem) => again(login_page(), &form, problem),
    }
}

async fn set_up(
    State(app): State<App>,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    RawQuery(query): RawQuery,
    request: Request,
) -> Response {
    let headers = request.headers().clone();
    let (query, form) = match receive(query, request).await {
        Ok(fields) => fields,
        Err(problem) => return frame::bare_failure(&problem),
    };
    let created = async {
        let (token, password) = (query.text("token"), form.new_password()?);
        browser::complete_setup(&app, &headers, peer, token, form.text("name"), password).await
    };
    match created.await {
        Ok((cookie, _)) => (cookie, Redirect::to("/")).into_response(),
        Err(problem) => again(setup_page(), &form, problem),
    }
}

async fn ask_log_out(_: Arc<Visit>) -> Result<Page> {
    Ok(Page::task("Log out?", Card::of(Form::post("Log out").cancel("/".into()))))
}

async fn log_out(visit: Arc<Visit>) -> Result<Reply> {
    Ok(Reply::LoggedOut(browser::log_out(&visit.app, &visit.who).await?))
}

async fn receive(query: Option<String>, request: Request) -> Result<(Fields, Fields)> {
    Ok((Fields::parse(query.unwrap_or_default().as_bytes())?, Fields::receive(request).await?))
}

fn again(page: Page, form: &Fields, Problem { status, detail }: Problem) -> Response {
    // A 401 would have to name an HTTP authentication scheme, and a form is none.
    let status = if status == StatusCode::UNAUTHORIZED { StatusCode::FORBIDDEN } else { status };
    (status, frame::bare(page.refused(&words::sentence(&detail), Some(form.pairs()))))
        .into_response()
}

/// Browsers read `//host` and `/\host` as another site, and drop tabs and line breaks first.
fn is_ours(url: &str) -> bool {
    url.starts_with('/')
        && !url.starts_with("//")
        && url.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\')
}
