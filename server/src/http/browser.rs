//! Logins as a browser sees them: the cookie, and the defence against requests that another site
//! makes it send. The JSON routes and the dashboard's pages share these functions.

use std::net::SocketAddr;

use axum::http::{HeaderMap, HeaderName, StatusCode, header};
use subtle::ConstantTimeEq;

use super::App;
use super::problem::{Problem, Result};
use crate::accounts::{Password, Principal, Proof, Ticket};

pub(super) const COOKIE: &str = "keyfold_session";
pub(crate) const CSRF_FIELD: &str = "csrf_token";
const CSRF_HEADER: &str = "x-csrf-token";

/// Goes into a response as it is: `(cookie, body)`.
pub(crate) type SetCookie = [(HeaderName, String); 1];

pub(crate) async fn log_in(
    app: &App,
    headers: &HeaderMap,
    peer: SocketAddr,
    name: &str,
    password: Password,
) -> Result<(SetCookie, Principal)> {
    check_origin(headers)?;
    welcome(app, headers, peer, app.accounts.log_in(name, password, peer).await?).await
}

/// Creates the first administrator, who is then logged in. `token` is from the set-up link.
pub(crate) async fn complete_setup(
    app: &App,
    headers: &HeaderMap,
    peer: SocketAddr,
    token: &str,
    name: &str,
    password: Password,
) -> Result<(SetCookie, Principal)> {
    check_origin(headers)?;
    welcome(app, headers, peer, app.accounts.complete_setup(token, name, password, peer).await?)
        .await
}

pub(crate) async fn log_out(app: &App, who: &Principal) -> Result<SetCookie> {
    app.accounts.log_out(who).await?;
    Ok(forget_session())
}

pub(crate) fn forget_session() -> SetCookie {
    set_cookie("", "; Max-Age=0")
}

/// For every request that changes something. The token is in the header, or else in the form's
/// `field`. A browser never adds an API token by itself, so that needs no check.
pub(crate) fn check_csrf(who: &Principal, headers: &HeaderMap, field: Option<&str>) -> Result<()> {
    let Some(expected) = who.proof.csrf_token() else { return Ok(()) };
    check_origin(headers)?;
    let given = text(headers, CSRF_HEADER).or(field).unwrap_or_default();
    if given.as_bytes().ct_eq(expected.as_bytes()).into() {
        return Ok(());
    }
    let advice = "the CSRF token is missing or wrong; reload the page, or send it as X-CSRF-Token";
    Err(Problem::new(StatusCode::FORBIDDEN, advice))
}

pub(super) fn session(headers: &HeaderMap) -> Option<Proof> {
    cookie(headers, COOKIE).map(Proof::session)
}

pub(crate) fn cookie<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    // As bytes, since another program on this host may have set a cookie that is not ASCII.
    (headers.get_all(header::COOKIE).iter())
        .flat_map(|line| line.as_bytes().split(|byte| *byte == b';'))
        .find_map(|pair| str::from_utf8(pair).ok()?.trim().strip_prefix(name)?.strip_prefix('='))
}

async fn welcome(
    app: &App,
    headers: &HeaderMap,
    peer: SocketAddr,
    ticket: Ticket,
) -> Result<(SetCookie, Principal)> {
    let who = app.accounts.identify(Proof::session(ticket.expose()), peer, true).await?;
    // The origin tells of a proxy that ends TLS for us.
    let is_secure = app.tls || text(headers, "origin").is_some_and(|o| o.starts_with("https://"));
    Ok((set_cookie(ticket.expose(), if is_secure { "; Secure" } else { "" }), who))
}

fn set_cookie(value: &str, more: &str) -> SetCookie {
    [(header::SET_COOKIE, format!("{COOKIE}={value}; Path=/; HttpOnly; SameSite=Lax{more}"))]
}

/// The browser's own verdict comes first, because a proxy may have changed `Host`. A request with
/// neither header is not from a browser.
fn check_origin(headers: &HeaderMap) -> Result<()> {
    let is_ours = match (text(headers, "sec-fetch-site"), headers.get(header::ORIGIN)) {
        (Some(site), _) => ["same-origin", "none"].contains(&site),
        (None, Some(origin)) => (origin.to_str().ok().and_then(|origin| origin.split_once("://")))
            .zip(text(headers, "host"))
            .is_some_and(|((_, authority), host)| authority.eq_ignore_ascii_case(host)),
        (None, None) => true,
    };
    let refusal = || Problem::new(StatusCode::FORBIDDEN, "the request comes from another site");
    is_ours.then_some(()).ok_or_else(refusal)
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}
