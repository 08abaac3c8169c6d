use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use time::OffsetDateTime;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::algorithms::{Algorithms, Mode};
use super::versions::{Tagged, null_as_empty, tagged};
use crate::accounts::{Permission, Principal};
use crate::http::App;
use crate::http::extract::{Body, Path, Query};
use crate::http::page::{Page, PageQuery};
use crate::http::problem::Result;
use crate::http::routes::{Routes, require};
use crate::manager::{DescriptionEdit, Expected, NewGroup, gid_parts, group_version};
use crate::store::{Description, GroupRecord, Policy, Search};

pub(super) fn routes() -> Routes {
    Routes::new()
        .add(Permission::Read, routes!(list_groups))
        .add(Permission::Read, routes!(show_group))
        .add(Permission::Operate, routes!(create_group))
        .add(Permission::Operate, routes!(edit_group, delete_group))
        .add(Permission::Operate, routes!(rekey_group))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CreateGroup {
    name: String,
    title: Option<String>,
    location: Option<String>,
    labels: Option<Vec<String>>,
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
    /// A multicast URI at which rekeys are announced. Empty for none.
    control_group_uri: Option<String>,
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct EditGroup {
    /// Null or empty clears it.
    #[serde(default, deserialize_with = "null_as_empty")]
    title: Option<String>,
    #[serde(default, deserialize_with = "null_as_empty")]
    location: Option<String>,
    /// Replaces all the labels.
    #[serde(default, deserialize_with = "null_as_empty")]
    labels: Option<Vec<String>>,
    active: Option<bool>,
    rekey_on_join: Option<bool>,
    key_lifetime: Option<u32>,
    /// Zero turns scheduled rekeys off.
    rekey_interval: Option<u32>,
    check_interval: Option<u32>,
    expiration_delta: Option<u32>,
    stale_sets: Option<u32>,
    /// A multicast URI at which rekeys are announced. Empty for none.
    control_group_uri: Option<String>,
}

impl EditGroup {
    fn description(&self) -> DescriptionEdit {
        let Self { title, location, labels, .. } = self;
        DescriptionEdit { title: title.clone(), location: location.clone(), labels: labels.clone() }
    }

    fn control_group_uri(&self, old: Option<String>) -> Option<String> {
        self.control_group_uri.clone().or(old).filter(|uri| !uri.is_empty())
    }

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

#[derive(Serialize, ToSchema)]
struct GroupView {
    name: String,
    #[serde(flatten)]
    description: Description,
    /// The ETag, without its quotation marks.
    version: String,
    active: bool,
    epoch: u64,
    gid: String,
    /// The start of the Gid, which stays until the rest is used up.
    gid_prefix: String,
    /// The rest of the Gid, which counts epochs.
    gid_epoch: String,
    member_count: u32,
    #[serde(flatten)]
    algorithms: Algorithms,
    #[serde(flatten)]
    policy: Policy,
    control_group_uri: Option<String>,
    #[serde(with = "time::serde::rfc3339")]
    keyed_at: OffsetDateTime,
    #[serde(with = "time::serde::rfc3339")]
    expires_at: OffsetDateTime,
    #[serde(with = "time::serde::rfc3339")]
    created_at: OffsetDateTime,
}

impl From<GroupRecord> for GroupView {
    fn from(GroupRecord { group, description }: GroupRecord) -> Self {
        let (prefix, counter) = gid_parts(&group.gid);
        Self {
            version: group_version(&group),
            gid_prefix: hex::encode(prefix),
            gid_epoch: hex::encode(counter),
            description,
            name: group.name,
            active: group.active,
            epoch: group.epoch.0,
            gid: group.gid.to_string(),
            member_count: group.member_count,
            algorithms: group.parameters.into(),
            policy: group.policy,
            control_group_uri: group.control_group_uri,
            keyed_at: group.keyed_at,
            expires_at: group.expires_at,
            created_at: group.created_at,
        }
    }
}

fn answer(record: GroupRecord) -> Tagged<GroupView> {
    tagged(group_version(&record.group), record.into())
}

/// Creates a group, active at once.
#[utoipa::path(
    post,
    path = "/groups",
    request_body = CreateGroup,
    responses((status = 201, body = GroupView))
)]
async fn create_group(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Body(body): Body<CreateGroup>,
) -> Result<(StatusCode, Tagged<GroupView>)> {
    require(&who, Permission::Operate, Some(&body.name))?;
    let CreateGroup { name, mode, sign_alg, gp_enc_alg, alg, hkdf, cred_fmt, .. } = body;
    let settings = EditGroup {
        title: body.title,
        location: body.location,
        labels: body.labels,
        active: None,
        rekey_on_join: body.rekey_on_join,
        key_lifetime: body.key_lifetime,
        rekey_interval: body.rekey_interval,
        check_interval: body.check_interval,
        expiration_delta: body.expiration_delta,
        stale_sets: body.stale_sets,
        control_group_uri: body.control_group_uri,
    };
    let parameters = Algorithms { mode, sign_alg, gp_enc_alg, alg, hkdf, cred_fmt }.try_into()?;
    let new = NewGroup {
        name,
        description: settings.description(),
        parameters,
        policy: settings.policy(Policy::default()),
        control_group_uri: settings.control_group_uri(None),
    };
    Ok((StatusCode::CREATED, answer(app.manager.create_group(&who.actor, &new).await?)))
}

/// Groups, by name.
#[utoipa::path(
    get,
    path = "/groups",
    params(Search, PageQuery),
    responses((status = 200, body = Page<GroupView>))
)]
async fn list_groups(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Query(search): Query<Search>,
    Query(page): Query<PageQuery>,
) -> Result<Json<Page<GroupView>>> {
    let window = page.window()?;
    let groups = app.store.db().await?.groups(who.scope(), &search, &window).await?;
    Ok(Json(Page::new(groups, &window, |record| record.group.name.clone(), GroupView::from)))
}

/// One group.
#[utoipa::path(
    get,
    path = "/groups/{group}",
    params(("group" = String, Path)),
    responses((status = 200, body = GroupView))
)]
async fn show_group(State(app): State<App>, Path(name): Path<String>) -> Result<Tagged<GroupView>> {
    Ok(answer(app.manager.described(app.manager.group(&name).await?).await?))
}

/// Changes the settings that are given.
#[utoipa::path(
    patch,
    path = "/groups/{group}",
    params(("group" = String, Path), ("If-Match" = Option<String>, Header)),
    request_body = EditGroup,
    responses((status = 200, body = GroupView))
)]
async fn edit_group(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path(name): Path<String>,
    expected: Expected,
    Body(body): Body<EditGroup>,
) -> Result<Tagged<GroupView>> {
    let text = body.description();
    let edited = app.manager.edit_group(&who.actor, &name, &expected, &text, |settings| {
        settings.active = body.active.unwrap_or(settings.active);
        settings.policy = body.policy(settings.policy);
        settings.control_group_uri = body.control_group_uri(settings.control_group_uri.take());
    });
    Ok(answer(edited.await?))
}

/// Gives a group a new key, and answers once that is committed.
#[utoipa::path(
    post,
    path = "/groups/{group}/rekey",
    params(("group" = String, Path)),
    responses((status = 200, body = GroupView))
)]
async fn rekey_group(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path(name): Path<String>,
) -> Result<Tagged<GroupView>> {
    Ok(answer(app.manager.described(app.manager.rekey(&who.actor, &name).await?).await?))
}

/// Deletes a group, with its members and its key.
#[utoipa::path(
    delete,
    path = "/groups/{group}",
    params(("group" = String, Path), ("If-Match" = Option<String>, Header)),
    responses((status = 204))
)]
async fn delete_group(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path(name): Path<String>,
    expected: Expected,
) -> Result<StatusCode> {
    app.manager.delete_group(&who.actor, &name, &expected).await?;
    Ok(StatusCode::NO_CONTENT)
}
