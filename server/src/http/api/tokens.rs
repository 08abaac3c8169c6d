use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::accounts::{Permission, Principal, Rights, Role};
use crate::http::App;
use crate::http::extract::{Body, Path, Query};
use crate::http::page::{Page, PageQuery};
use crate::http::problem::Result;
use crate::http::routes::Routes;
use crate::store::ApiToken;

pub(super) fn routes() -> Routes {
    Routes::new()
        .add(Permission::Administer, routes!(list_tokens, create_token))
        .add(Permission::Administer, routes!(revoke_token))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CreateToken {
    name: String,
    role: Role,
    /// The only groups that it may see and change. Null stands for all.
    groups: Option<Vec<String>>,
    /// In seconds. The default is 90 days, and the most is 3,650 days.
    expires_in: Option<u32>,
}

#[derive(Serialize, ToSchema)]
struct CreatedToken {
    /// The secret. It is not shown again.
    token: String,
    #[serde(flatten)]
    details: ApiToken,
}

/// API tokens that are not revoked, by name.
#[utoipa::path(
    get,
    path = "/tokens",
    params(PageQuery),
    responses((status = 200, body = Page<ApiToken>))
)]
async fn list_tokens(
    State(app): State<App>,
    Query(page): Query<PageQuery>,
) -> Result<Json<Page<ApiToken>>> {
    let window = page.window()?;
    let tokens = app.store.db().await?.api_tokens(&window).await?;
    Ok(Json(Page::new(tokens, &window, |token| token.name.clone(), |token| token)))
}

/// Creates an API token, and shows it this once.
#[utoipa::path(
    post,
    path = "/tokens",
    request_body = CreateToken,
    responses((status = 201, body = CreatedToken))
)]
async fn create_token(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Body(body): Body<CreateToken>,
) -> Result<(StatusCode, Json<CreatedToken>)> {
    let rights = Rights::new(body.role, body.groups)?;
    let (details, ticket) =
        app.accounts.create_token(&who.actor, &body.name, &rights, body.expires_in).await?;
    Ok((StatusCode::CREATED, Json(CreatedToken { token: ticket.expose().into(), details })))
}

/// Revokes an API token. Its name is then free.
#[utoipa::path(
    delete,
    path = "/tokens/{name}",
    params(("name" = String, Path)),
    responses((status = 204))
)]
async fn revoke_token(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path(name): Path<String>,
) -> Result<StatusCode> {
    app.accounts.revoke_token(&who.actor, &name).await?;
    Ok(StatusCode::NO_CONTENT)
}
