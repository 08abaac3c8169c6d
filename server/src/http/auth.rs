//! Who is calling the API.

use std::net::SocketAddr;

use axum::extract::{ConnectInfo, Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::Response;
use sha2::{Digest, Sha256};

use super::App;
use super::problem::{Problem, Result};
use crate::accounts::{Principal, Role};
use crate::store::{self, Actor, Store};

const MIN_TOKEN_LEN: usize = 32;

/// Lets a request through with its [`Principal`], or refuses it.
pub(super) async fn authenticate(
    State(app): State<App>,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    mut request: Request,
    next: Next,
) -> Result<Response> {
    let principal = identify(&app, request.headers(), peer).await?;
    request.extensions_mut().insert(principal);
    Ok(next.run(request).await)
}

pub(super) async fn identify(
    app: &App,
    headers: &HeaderMap,
    peer: SocketAddr,
) -> Result<Principal> {
    let refuse = |detail| Problem::new(StatusCode::UNAUTHORIZED, detail);
    let token = (headers.get(header::AUTHORIZATION))
        .and_then(|value| value.to_str().ok()?.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .ok_or_else(|| refuse("send an API token as \"Authorization: Bearer TOKEN\""))?;
    let name = app.store.db().await?.token_name(&Sha256::digest(token.1.trim())).await?;
    let name = name.ok_or_else(|| refuse("the token is not valid"))?;
    let actor = Actor { name: format!("token:{name}"), source: Some(peer) };
    Ok(Principal { actor, role: Role::Administrator, groups: None })
}

pub(crate) fn check_bootstrap_token(token: &str) -> anyhow::Result<()> {
    anyhow::ensure!(
        token.len() >= MIN_TOKEN_LEN && token.bytes().all(|byte| byte.is_ascii_graphic()),
        "KEYFOLD_BOOTSTRAP_TOKEN must be {MIN_TOKEN_LEN} or more ASCII characters, with no spaces"
    );
    Ok(())
}

/// Makes `token` the first API token. Once there has been one, this does nothing.
pub(crate) async fn bootstrap(store: &Store, token: &str) -> store::Result<()> {
    let mut tx = store.begin().await?;
    if tx.add_first_token("bootstrap", &Sha256::digest(token)).await? {
        tx.record(&[Actor::system().did("token.created").with("name", "bootstrap")]).await?;
    }
    tx.commit().await
}
