//! Who is calling.

use std::net::SocketAddr;

use axum::body::Body;
use axum::extract::{ConnectInfo, Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::problem::{Problem, Result};
use super::{App, MAX_BODY, browser, guards};
use crate::accounts::{Principal, Proof};

/// Marks a request that a page makes by itself, which must not keep a login from going idle.
pub(crate) const REFRESH_HEADER: &str = "x-keyfold-refresh";

/// Lets a request through with its [`Principal`], or refuses it. An event stream ends when the
/// principal loses its rights.
pub(super) async fn authenticate(
    State(app): State<App>,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    request: Request,
    next: Next,
) -> Result<Response> {
    let who = identify(&app, request.headers(), peer).await?;
    let (method, uri) = (request.method().clone(), request.uri().clone());
    let response = match admit(&who, request).await {
        Ok(request) => next.run(request).await,
        Err(problem) => problem.into_response(),
    };
    if response.status() == StatusCode::FORBIDDEN {
        app.accounts.note_refusal(&who, &format!("{method} {}", uri.path())).await;
    }
    Ok(guards::end_event_stream(response, async move { app.accounts.lapse(&who).await }))
}

/// By the API token, or else by the session's cookie. A request that changes anything must also
/// pass [`browser::check_csrf`].
pub(crate) async fn identify(
    app: &App,
    headers: &HeaderMap,
    peer: SocketAddr,
) -> Result<Principal> {
    let token = (headers.get(header::AUTHORIZATION))
        .and_then(|value| value.to_str().ok()?.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .map(|(_, token)| Proof::token(token.trim()));
    let proof = token.or_else(|| browser::session(headers)).ok_or_else(|| {
        let advice = "send an API token as \"Authorization: Bearer TOKEN\", or log in";
        Problem::new(StatusCode::UNAUTHORIZED, advice)
    })?;
    let attended = !headers.contains_key(REFRESH_HEADER)
        && headers.get(header::ACCEPT).is_none_or(|types| types != "text/event-stream");
    Ok(app.accounts.identify(proof, peer, attended).await?)
}

async fn admit(who: &Principal, request: Request) -> Result<Request> {
    let (mut parts, mut body) = request.into_parts();
    if !parts.method.is_safe() && matches!(who.proof, Proof::Session { .. }) {
        let mut field = None;
        if guards::has_type(&parts.headers, "application/x-www-form-urlencoded") {
            let form = axum::body::to_bytes(body, MAX_BODY).await.map_err(|error| {
                Problem::new(StatusCode::BAD_REQUEST, format!("cannot read the form: {error}"))
            })?;
            field = form_urlencoded::parse(&form).find_map(|(name, value)| {
                (name == browser::CSRF_FIELD).then(|| value.into_owned())
            });
            body = Body::from(form);
        }
        browser::check_csrf(who, &parts.headers, field.as_deref())?;
    }
    parts.extensions.insert(who.clone());
    Ok(Request::from_parts(parts, body))
}
