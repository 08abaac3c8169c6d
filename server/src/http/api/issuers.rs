use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use keyfold_protocol::ace::Issuer;
use keyfold_protocol::credential::Credential;
use serde::{Deserialize, Serialize};
use time::OffsetDateTime;
use utoipa::ToSchema;
use utoipa_axum::routes;
use zeroize::Zeroizing;

use crate::accounts::{Permission, Principal};
use crate::commissioning::read_credential;
use crate::http::App;
use crate::http::extract::{Body, Path, Query, hex_field};
use crate::http::page::{Page, PageQuery};
use crate::http::problem::{Problem, Result};
use crate::http::routes::Routes;
use crate::manager::{end_of, fingerprint, printable};
use crate::store::{Authority, AuthorizationServer};

pub(super) fn routes() -> Routes {
    Routes::new()
        .add(Permission::Administer, routes!(list_authorization_servers, add_authorization_server))
        .add(Permission::Administer, routes!(delete_authorization_server))
        .add(Permission::Administer, routes!(list_authorities, add_authority))
        .add(Permission::Administer, routes!(delete_authority))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct AddAuthorizationServer {
    name: String,
    /// The `iss` of its tokens.
    issuer: String,
    /// The `aud` by which it names this Group Manager.
    audience: String,
    /// 16 bytes in hex, for AES-CCM-16-64-128. It is never shown again.
    key: String,
}

#[derive(Serialize, ToSchema)]
struct AuthorizationServerView {
    name: String,
    issuer: String,
    audience: String,
    #[serde(with = "time::serde::rfc3339")]
    created_at: OffsetDateTime,
}

impl From<AuthorizationServer> for AuthorizationServerView {
    fn from(server: AuthorizationServer) -> Self {
        let AuthorizationServer { name, issuer, audience, created_at } = server;
        Self { name, issuer, audience, created_at }
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct AddAuthority {
    name: String,
    /// One certificate, as PEM or as DER in hex.
    certificate: String,
}

#[derive(Serialize, ToSchema)]
struct AuthorityView {
    name: String,
    subject: Option<String>,
    fingerprint: String,
    /// DER, in hex.
    certificate: String,
    #[serde(with = "time::serde::rfc3339::option")]
    expires_at: Option<OffsetDateTime>,
    #[serde(with = "time::serde::rfc3339")]
    created_at: OffsetDateTime,
}

impl From<Authority> for AuthorityView {
    fn from(authority: Authority) -> Self {
        let parsed = Credential::parse(&authority.certificate).ok();
        Self {
            name: authority.name,
            subject: parsed.as_ref().and_then(Credential::subject).map(printable),
            fingerprint: fingerprint(&authority.certificate),
            certificate: hex::encode(authority.certificate),
            expires_at: parsed.as_ref().and_then(end_of),
            created_at: authority.created_at,
        }
    }
}

/// Trusts an Authorization Server's access tokens.
#[utoipa::path(
    post,
    path = "/authorization-servers",
    request_body = AddAuthorizationServer,
    responses((status = 201, body = AuthorizationServerView))
)]
async fn add_authorization_server(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Body(body): Body<AddAuthorizationServer>,
) -> Result<(StatusCode, Json<AuthorizationServerView>)> {
    let key = hex_field("key", &Zeroizing::new(body.key))?.into();
    let issuer = Issuer { issuer: body.issuer, audience: body.audience, key };
    let server = app.manager.add_authorization_server(&who.actor, &body.name, &issuer).await?;
    Ok((StatusCode::CREATED, Json(server.into())))
}

/// Authorization Servers, by name.
#[utoipa::path(
    get,
    path = "/authorization-servers",
    params(PageQuery),
    responses((status = 200, body = Page<AuthorizationServerView>))
)]
async fn list_authorization_servers(
    State(app): State<App>,
    Query(page): Query<PageQuery>,
) -> Result<Json<Page<AuthorizationServerView>>> {
    let window = page.window()?;
    let servers = app.store.db().await?.authorization_servers(&window).await?;
    Ok(Json(Page::new(servers, &window, |server| server.name.clone(), Into::into)))
}

/// Ends a server's tokens. Members that have no other grant are evicted, and their groups rekeyed.
#[utoipa::path(
    delete,
    path = "/authorization-servers/{name}",
    params(("name" = String, Path)),
    responses((status = 204))
)]
async fn delete_authorization_server(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path(name): Path<String>,
) -> Result<StatusCode> {
    app.manager.delete_authorization_server(&who.actor, &name).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Lets the devices that an authority certified appear as pending.
#[utoipa::path(
    post,
    path = "/certificate-authorities",
    request_body = AddAuthority,
    responses((status = 201, body = AuthorityView))
)]
async fn add_authority(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Body(body): Body<AddAuthority>,
) -> Result<(StatusCode, Json<AuthorityView>)> {
    let certificate = read_certificate(&body.certificate)?;
    let authority = app.manager.add_authority(&who.actor, &body.name, &certificate).await?;
    Ok((StatusCode::CREATED, Json(authority.into())))
}

/// Certificate authorities, by name.
#[utoipa::path(
    get,
    path = "/certificate-authorities",
    params(PageQuery),
    responses((status = 200, body = Page<AuthorityView>))
)]
async fn list_authorities(
    State(app): State<App>,
    Query(page): Query<PageQuery>,
) -> Result<Json<Page<AuthorityView>>> {
    let window = page.window()?;
    let authorities = app.store.db().await?.authorities(&window).await?;
    Ok(Json(Page::new(authorities, &window, |authority| authority.name.clone(), Into::into)))
}

/// Deletes an authority and its pending devices. Those that were approved stay enrolled.
#[utoipa::path(
    delete,
    path = "/certificate-authorities/{name}",
    params(("name" = String, Path)),
    responses((status = 204))
)]
async fn delete_authority(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path(name): Path<String>,
) -> Result<StatusCode> {
    app.manager.delete_authority(&who.actor, &name).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub(crate) fn read_certificate(text: &str) -> Result<Credential> {
    if text.matches("-----BEGIN").count() > 1 {
        return Err(Problem::invalid("the PEM must hold one certificate and nothing else"));
    }
    read_credential(text).map_err(Problem::invalid)
}
