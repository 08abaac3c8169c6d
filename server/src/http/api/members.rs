use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use keyfold_protocol::group::{Role, Roles};
use serde::{Deserialize, Serialize};
use time::OffsetDateTime;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::accounts::{Permission, Principal};
use crate::http::App;
use crate::http::extract::{Body, Path, Query};
use crate::http::page::{Page, PageQuery};
use crate::http::problem::{Problem, Result};
use crate::http::routes::Routes;
use crate::manager::{GrantImpact, fingerprint};
use crate::store::{Grant, Having, MemberStatus};

pub(super) fn routes() -> Routes {
    Routes::new()
        .add(Permission::Read, routes!(list_members))
        .add(Permission::Read, routes!(list_grants))
        .add(Permission::Operate, routes!(put_grant, delete_grant))
        .add(Permission::Operate, routes!(evict_member))
        .add(Permission::Operate, routes!(evict_members))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct PutGrant {
    roles: Vec<String>,
    /// As in the query. A server that is too old to preview refuses it here.
    #[serde(default)]
    dry_run: bool,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Preview {
    /// Change nothing, and answer with the `impact`.
    #[serde(default)]
    dry_run: bool,
}

#[derive(Serialize, ToSchema)]
struct GrantView {
    device: String,
    roles: Vec<&'static str>,
    /// Only in a dry run.
    #[serde(skip_serializing_if = "Option::is_none")]
    impact: Option<GrantImpact>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct MemberView {
    device: String,
    roles: Vec<&'static str>,
    sender_id: Option<String>,
    /// Whether it may hold another one, which a rewind of the database has lost.
    sender_id_in_doubt: bool,
    fingerprint: Option<String>,
    #[serde(with = "time::serde::rfc3339")]
    joined_at: OffsetDateTime,
    delivered_epoch: u64,
    #[serde(with = "time::serde::rfc3339")]
    delivered_at: OffsetDateTime,
    /// Whether `delivered_epoch` is before the group's epoch.
    behind: bool,
    /// Whether `delivered_epoch` is known to have arrived. If not, it is only known to have been sent.
    confirmed: bool,
    /// The newest epoch that is known to have arrived.
    confirmed_epoch: Option<u64>,
    /// `exchange` or `acknowledgement`.
    evidence: &'static str,
    /// The newest epoch that a protected exchange vouches for.
    exchanged_epoch: u64,
    #[serde(with = "time::serde::rfc3339")]
    exchanged_at: OffsetDateTime,
    /// The newest epoch that a CoAP ACK vouches for. An ACK is not authenticated.
    acknowledged_epoch: Option<u64>,
    #[serde(with = "time::serde::rfc3339::option")]
    acknowledged_at: Option<OffsetDateTime>,
    /// `observe`, `control_uri`, `multicast` or `none`.
    served_by: String,
    control_uri: Option<String>,
    /// Attempts to reach it that have failed in a row.
    failures: u32,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct MemberQuery {
    /// Only those that lack the current epoch or, if false, only those that have it.
    behind: Option<bool>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Evictions {
    devices: Vec<String>,
    /// As in the query. A server that is too old to preview refuses it here.
    #[serde(default)]
    dry_run: bool,
}

#[derive(Serialize, ToSchema)]
struct EvictionsView {
    /// How many were members. The others only had a grant.
    evicted: usize,
    epoch: u64,
    /// Only in a dry run.
    #[serde(skip_serializing_if = "Option::is_none")]
    impact: Option<GrantImpact>,
}

impl From<MemberStatus> for MemberView {
    fn from(member: MemberStatus) -> Self {
        let is_protected = member.protected_epoch == member.delivered_epoch;
        Self {
            device: member.device,
            roles: names(member.profile.roles),
            sender_id: member.profile.sender_id().map(ToString::to_string),
            fingerprint: member.profile.sender.map(|sender| fingerprint(&sender.credential)),
            sender_id_in_doubt: member.sender_id_in_doubt,
            joined_at: member.joined_at,
            delivered_epoch: member.delivered_epoch.0,
            delivered_at: member.delivered_at,
            behind: member.behind,
            confirmed: member.confirmed,
            confirmed_epoch: member.confirmed_epoch.map(|epoch| epoch.0),
            evidence: if is_protected { "exchange" } else { "acknowledgement" },
            exchanged_epoch: member.protected_epoch.0,
            exchanged_at: member.protected_at,
            acknowledged_epoch: member.acknowledged.map(|(epoch, _)| epoch.0),
            acknowledged_at: member.acknowledged.map(|(_, time)| time),
            served_by: member.served_by,
            control_uri: member.control_uri,
            failures: member.failures,
        }
    }
}

/// Members, by name, with the epoch that each has received.
#[utoipa::path(
    get,
    path = "/groups/{group}/members",
    params(("group" = String, Path), MemberQuery, PageQuery),
    responses((status = 200, body = Page<MemberView>))
)]
async fn list_members(
    State(app): State<App>,
    Path(group): Path<String>,
    Query(filter): Query<MemberQuery>,
    Query(page): Query<PageQuery>,
) -> Result<Json<Page<MemberView>>> {
    let (window, group) = (page.window()?, app.manager.group(&group).await?);
    let having = filter.behind.map_or(Having::Any, Having::Behind);
    let members = app.store.db().await?.member_statuses(group.id, having, &window).await?;
    Ok(Json(Page::new(members, &window, |member| member.device.clone(), MemberView::from)))
}

/// The grants that operators have made, by device.
#[utoipa::path(
    get,
    path = "/groups/{group}/grants",
    params(("group" = String, Path), PageQuery),
    responses((status = 200, body = Page<GrantView>))
)]
async fn list_grants(
    State(app): State<App>,
    Path(group): Path<String>,
    Query(page): Query<PageQuery>,
) -> Result<Json<Page<GrantView>>> {
    let (window, group) = (page.window()?, app.manager.group(&group).await?);
    let grants = app.store.db().await?.grants(group.id, &window).await?;
    let view =
        |grant: Grant| GrantView { device: grant.device, roles: names(grant.roles), impact: None };
    Ok(Json(Page::new(grants, &window, |grant| grant.device.clone(), view)))
}

/// Sets the roles that a device may take. A member that holds others is evicted.
#[utoipa::path(
    put,
    path = "/groups/{group}/grants/{device}",
    params(("group" = String, Path), ("device" = String, Path), Preview),
    request_body = PutGrant,
    responses((status = 200, body = GrantView))
)]
async fn put_grant(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path((group, device)): Path<(String, String)>,
    Query(query): Query<Preview>,
    Body(body): Body<PutGrant>,
) -> Result<Json<GrantView>> {
    let role = |name: &String| {
        Role::from_name(name).ok_or_else(|| {
            let all: Roles = Role::ALL.into_iter().collect();
            Problem::invalid(format!("{name:?} is not a role; the roles are {all}"))
        })
    };
    let roles = body.roles.iter().map(role).collect::<Result<Roles>>()?;
    let impact = match query.dry_run || body.dry_run {
        true => Some(app.manager.grant_impact(&group, &device, roles).await?),
        false => app.manager.grant(&who.actor, &group, &device, roles).await.map(|()| None)?,
    };
    Ok(Json(GrantView { device, roles: names(roles), impact }))
}

/// Evicts a member, withdraws its grant and rekeys the group.
#[utoipa::path(
    delete,
    path = "/groups/{group}/members/{device}",
    params(("group" = String, Path), ("device" = String, Path)),
    responses((status = 204))
)]
async fn evict_member(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path((group, device)): Path<(String, String)>,
) -> Result<StatusCode> {
    app.manager.evict(&who.actor, &group, &device).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Evicts all of these members in one epoch and withdraws their grants, or does nothing.
#[utoipa::path(
    post,
    path = "/groups/{group}/evictions",
    params(("group" = String, Path), Preview),
    request_body = Evictions,
    responses((status = 200, body = EvictionsView))
)]
async fn evict_members(
    State(app): State<App>,
    Extension(who): Extension<Principal>,
    Path(group): Path<String>,
    Query(query): Query<Preview>,
    Body(body): Body<Evictions>,
) -> Result<Json<EvictionsView>> {
    if query.dry_run || body.dry_run {
        let impact = app.manager.eviction_impact(&group, &body.devices).await?;
        let (evicted, epoch) = (impact.evicted.len(), app.manager.group(&group).await?.epoch.0);
        return Ok(Json(EvictionsView { evicted, epoch, impact: Some(impact) }));
    }
    let (group, evicted) = app.manager.evict_all(&who.actor, &group, &body.devices).await?;
    Ok(Json(EvictionsView { evicted, epoch: group.epoch.0, impact: None }))
}

/// Withdraws a grant. A member is evicted, and the group rekeyed.
#[utoipa::path(
    delete,
    path = "/groups/{group}/grants/{device}",
    params(("group" = String, Path), ("device" = String, Path)),
    responses((status = 204))
)]
async fn delete_grant(
    app: State<App>,
    who: Extension<Principal>,
    path: Path<(String, String)>,
) -> Result<StatusCode> {
    evict_member(app, who, path).await
}

fn names(roles: Roles) -> Vec<&'static str> {
    roles.iter().map(Role::name).collect()
}
