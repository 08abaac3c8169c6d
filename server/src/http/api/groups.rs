use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use time::OffsetDateTime;

use super::algorithms::{Algorithms, Mode};
use crate::http::App;
use crate::http::extract::{Body, Path, Query};
use crate::http::page::{Page, PageQuery};
use crate::http::problem::Result;
use crate::manager::NewGroup;
use crate::store::{Actor, Group, Policy};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct CreateGroup {
    name: String,
    mode: Option<Mode>,
    sign_alg: Option<String>,
    gp_enc_alg: Option<String>,
    alg: Option<String>,
    hkdf: Option<String>,
    cred_fmt: Option<String>,
    rekey_on_join: Option<bool>,
    key_lifetime: Option<u32>,
    rekey_interval: Option<u32>,
    check_interval: Option<u32>,
    expiration_delta: Option<u32>,
    stale_sets: Option<u32>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct EditGroup {
    active: Option<bool>,
    rekey_on_join: Option<bool>,
    key_lifetime: Option<u32>,
    /// Zero turns scheduled rekeys off.
    rekey_interval: Option<u32>,
    check_interval: Option<u32>,
    expiration_delta: Option<u32>,
    stale_sets: Option<u32>,
}

impl EditGroup {
    fn policy(&self, old: Policy) -> Policy {
        Policy {
            rekey_on_join: self.rekey_on_join.unwrap_or(old.rekey_on_join),
            key_lifetime: self.key_lifetime.unwrap_or(old.key_lifetime),
            rekey_interval: self
                .rekey_interval
                .or(old.rekey_interval)
                .filter(|seconds| *seconds > 0),
            check_interval: self.check_interval.unwrap_or(old.check_interval),
            expiration_delta: self.expiration_delta.unwrap_or(old.expiration_delta),
            stale_sets: self.stale_sets.unwrap_or(old.stale_sets),
        }
    }
}

#[derive(Serialize)]
pub(super) struct GroupView {
    name: String,
    active: bool,
    epoch: u64,
    gid: String,
    member_count: u32,
    #[serde(flatten)]
    algorithms: Algorithms,
    #[serde(flatten)]
    policy: Policy,
    #[serde(with = "time::serde::rfc3339")]
    keyed_at: OffsetDateTime,
    #[serde(with = "time::serde::rfc3339")]
    expires_at: OffsetDateTime,
    #[serde(with = "time::serde::rfc3339")]
    created_at: OffsetDateTime,
}

impl From<Group> for GroupView {
    fn from(group: Group) -> Self {
        Self {
            name: group.name,
            active: group.active,
            epoch: group.epoch.0,
            gid: group.gid.to_string(),
            member_count: group.member_count,
            algorithms: group.parameters.into(),
            policy: group.policy,
            keyed_at: group.keyed_at,
            expires_at: group.expires_at,
            created_at: group.created_at,
        }
    }
}

pub(super) async fn create(
    State(app): State<App>,
    Extension(actor): Extension<Actor>,
    Body(body): Body<CreateGroup>,
) -> Result<(StatusCode, Json<GroupView>)> {
    let CreateGroup { name, mode, sign_alg, gp_enc_alg, alg, hkdf, cred_fmt, .. } = body;
    let settings = EditGroup {
        active: None,
        rekey_on_join: body.rekey_on_join,
        key_lifetime: body.key_lifetime,
        rekey_interval: body.rekey_interval,
        check_interval: body.check_interval,
        expiration_delta: body.expiration_delta,
        stale_sets: body.stale_sets,
    };
    let parameters = Algorithms { mode, sign_alg, gp_enc_alg, alg, hkdf, cred_fmt }.try_into()?;
    let new = NewGroup { name, parameters, policy: settings.policy(Policy::default()) };
    Ok((StatusCode::CREATED, Json(app.manager.create_group(&actor, &new).await?.into())))
}

pub(super) async fn list(
    State(app): State<App>,
    Query(page): Query<PageQuery>,
) -> Result<Json<Page<GroupView>>> {
    let window = page.window()?;
    let groups = app.store.db().await?.groups(&window).await?;
    Ok(Json(Page::new(groups, &window, |group| group.name.clone(), GroupView::from)))
}

pub(super) async fn show(
    State(app): State<App>,
    Path(name): Path<String>,
) -> Result<Json<GroupView>> {
    Ok(Json(app.manager.group(&name).await?.into()))
}

pub(super) async fn edit(
    State(app): State<App>,
    Extension(actor): Extension<Actor>,
    Path(name): Path<String>,
    Body(body): Body<EditGroup>,
) -> Result<Json<GroupView>> {
    let edited = app.manager.edit_group(&actor, &name, |settings| {
        settings.active = body.active.unwrap_or(settings.active);
        settings.policy = body.policy(settings.policy);
    });
    Ok(Json(edited.await?.into()))
}

pub(super) async fn rekey(
    State(app): State<App>,
    Extension(actor): Extension<Actor>,
    Path(name): Path<String>,
) -> Result<Json<GroupView>> {
    Ok(Json(app.manager.rekey(&actor, &name).await?.into()))
}

pub(super) async fn delete(
    State(app): State<App>,
    Extension(actor): Extension<Actor>,
    Path(name): Path<String>,
) -> Result<StatusCode> {
    app.manager.delete_group(&actor, &name).await?;
    Ok(StatusCode::NO_CONTENT)
}
