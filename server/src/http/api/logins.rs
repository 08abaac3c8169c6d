use std::net::SocketAddr;

use axum::extract::{ConnectInfo, State};
use axum::http::{HeaderMap, StatusCode};
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::accounts::{Password, Permission, Principal, Proof, Role};
use crate::http::App;
use crate::http::browser::{self, SetCookie};
use crate::http::extract::Body;
use crate::http::problem::Result;
use crate::http::routes::Routes;

/// Every principal has `Read`, and these touch only its own account.
pub(super) fn routes() -> Routes {
    Routes::new()
        .add(Permission::Read, routes!(show_me))
        .add(Permission::Read, routes!(change_password))
        .add(Permission::Read, routes!(log_out))
}

/// The only routes that a stranger reaches.
pub(in crate::http) fn open_routes() -> Routes {
    Routes::new().add_open(routes!(log_in)).add_open(routes!(complete_setup))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct LogIn {
    name: String,
    password: Password,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CompleteSetup {
    /// From the link that the server printed.
    token: String,
    name: String,
    password: Password,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ChangePassword {
    current_password: Password,
    password: Password,
}

#[derive(Serialize, ToSchema)]
struct Me {
    name: String,
    /// `user` or `token`.
    kind: &'static str,
    role: Role,
    groups: Option<Vec<String>>,
    /// For a login: send it as `X-CSRF-Token` with every request that is not a GET.
    csrf_token: Option<String>,
}

impl From<Principal> for Me {
    fn from(who: Principal) -> Self {
        Self {
            name: who.name().into(),
            kind: if matches!(who.proof, Proof::Session { .. }) { "user" } else { "token" },
            role: who.role,
            csrf_token: who.proof.csrf_token(),
            groups: who.groups,
        }
    }
}

/// Logs a user in, and sets the session's cookie.
#[utoipa::path(post, path = "/login", request_body = LogIn, responses((status = 200, body = Me)))]
async fn log_in(
    State(app): State<App>,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    headers: HeaderMap,
    Body(body): Body<LogIn>,
) -> Result<(SetCookie, Json<Me>)> {
    let (cookie, who) = browser::log_in(&app, &headers, peer, &body.name, body.password).await?;
    Ok((cookie, Json(who.into())))
}

/// Creates the first administrator, who is then logged in.
#[utoipa::path(
    post,
    path = "/setup",
    request_body = CompleteSetup,
    responses((status = 201, body = Me))
)]
async fn complete_setup(
    State(app): State<App>,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    headers: HeaderMap,
    Body(CompleteSetup { token, name, password }): Body<CompleteSetup>,
) -> Result<(StatusCode, SetCookie, Json<Me>)> {
    let (cookie, who) =
        browser::complete_setup(&app, &headers, peer, &token, &name, password).await?;
    Ok((StatusCode::CREATED, cookie, Json(who.into())))
}

/// Ends the caller's login.
#[utoipa::path(post, path = "/logout", responses((status = 204)))]
async fn log_out(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
) -> Result<(StatusCode, SetCookie)> {
    Ok((StatusCode::NO_CONTENT, browser::log_out(&app, &who).await?))
}

/// Who the caller is.
#[utoipa::path(get, path = "/me", responses((status = 200, body = Me)))]
async fn show_me(Extension(who): Extension<Principal>) -> Json<Me> {
    Json(who.into())
}

/// Changes the caller's own password, and ends all of their logins.
#[utoipa::path(put, path = "/me/password", request_body = ChangePassword, responses((status = 204)))]
async fn change_password(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Body(body): Body<ChangePassword>,
) -> Result<StatusCode> {
    app.accounts.change_own_password(&who, body.current_password, body.password).await?;
    Ok(StatusCode::NO_CONTENT)
}
