use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use serde::{Deserialize, Deserializer};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::accounts::{Password, Permission, Principal, Rights, Role, UserEdit};
use crate::http::App;
use crate::http::extract::{Body, Path, Query};
use crate::http::page::{Page, PageQuery};
use crate::http::problem::Result;
use crate::http::routes::Routes;
use crate::store::User;

pub(super) fn routes() -> Routes {
    Routes::new()
        .add(Permission::Administer, routes!(list_users, create_user))
        .add(Permission::Administer, routes!(show_user, edit_user, delete_user))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CreateUser {
    name: String,
    /// 12 to 256 characters.
    password: Password,
    role: Role,
    /// The only groups that the user may see and change. Null stands for all.
    groups: Option<Vec<String>>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct EditUser {
    password: Option<Password>,
    role: Option<Role>,
    /// Null lifts the limit. Leave the field out to keep it.
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Option<Vec<String>>)]
    groups: Option<Option<Vec<String>>>,
    disabled: Option<bool>,
}

/// Tells a null from a field that was left out.
fn present<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    field: D,
) -> std::result::Result<Option<T>, D::Error> {
    T::deserialize(field).map(Some)
}

/// Users, by name.
#[utoipa::path(get, path = "/users", params(PageQuery), responses((status = 200, body = Page<User>)))]
async fn list_users(
    State(app): State<App>,
    Query(page): Query<PageQuery>,
) -> Result<Json<Page<User>>> {
    let window = page.window()?;
    let users = app.store.db().await?.users(&window).await?;
    Ok(Json(Page::new(users, &window, |user| user.name.clone(), |user| user)))
}

/// Creates a user.
#[utoipa::path(
    post,
    path = "/users",
    request_body = CreateUser,
    responses((status = 201, body = User))
)]
async fn create_user(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Body(body): Body<CreateUser>,
) -> Result<(StatusCode, Json<User>)> {
    let rights = Rights::new(body.role, body.groups)?;
    let user = app.accounts.create_user(&who.actor, &body.name, body.password, &rights).await?;
    Ok((StatusCode::CREATED, Json(user)))
}

/// One user.
#[utoipa::path(
    get,
    path = "/users/{user}",
    params(("user" = String, Path)),
    responses((status = 200, body = User))
)]
async fn show_user(State(app): State<App>, Path(name): Path<String>) -> Result<Json<User>> {
    Ok(Json(app.accounts.user(&name).await?))
}

/// Changes what is given. A new password ends the user's logins, and so does disabling.
#[utoipa::path(
    patch,
    path = "/users/{user}",
    params(("user" = String, Path)),
    request_body = EditUser,
    responses((status = 200, body = User))
)]
async fn edit_user(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path(name): Path<String>,
    Body(EditUser { password, role, groups, disabled }): Body<EditUser>,
) -> Result<Json<User>> {
    let edit = UserEdit { role, groups, password, disabled };
    Ok(Json(app.accounts.edit_user(&who.actor, &name, edit).await?))
}

/// Deletes a user, unless that is the last administrator.
#[utoipa::path(
    delete,
    path = "/users/{user}",
    params(("user" = String, Path)),
    responses((status = 204))
)]
async fn delete_user(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path(name): Path<String>,
) -> Result<StatusCode> {
    app.accounts.delete_user(&who.actor, &name).await?;
    Ok(StatusCode::NO_CONTENT)
}
