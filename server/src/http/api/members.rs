use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use keyfold_protocol::group::{Role, Roles};
use serde::{Deserialize, Serialize};
use time::OffsetDateTime;

use crate::http::App;
use crate::http::extract::{Body, Path, Query};
use crate::http::page::{Page, PageQuery};
use crate::http::problem::{Problem, Result};
use crate::manager::fingerprint;
use crate::store::{Actor, Grant, MemberStatus};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PutGrant {
    roles: Vec<String>,
}

#[derive(Serialize)]
pub(super) struct GrantView {
    device: String,
    roles: Vec<&'static str>,
}

#[derive(Serialize)]
pub(super) struct MemberView {
    device: String,
    roles: Vec<&'static str>,
    sender_id: Option<String>,
    fingerprint: Option<String>,
    #[serde(with = "time::serde::rfc3339")]
    joined_at: OffsetDateTime,
    delivered_epoch: u64,
    #[serde(with = "time::serde::rfc3339")]
    delivered_at: OffsetDateTime,
    /// `exchange` or `acknowledgement`.
    evidence: &'static str,
}

impl From<MemberStatus> for MemberView {
    fn from(member: MemberStatus) -> Self {
        let is_protected = member.protected_epoch == member.delivered_epoch;
        Self {
            device: member.device,
            roles: names(member.profile.roles),
            sender_id: member.profile.sender_id().map(ToString::to_string),
            fingerprint: member.profile.sender.map(|sender| fingerprint(&sender.credential)),
            joined_at: member.joined_at,
            delivered_epoch: member.delivered_epoch.0,
            delivered_at: member.delivered_at,
            evidence: if is_protected { "exchange" } else { "acknowledgement" },
        }
    }
}

pub(super) async fn list(
    State(app): State<App>,
    Path(group): Path<String>,
    Query(page): Query<PageQuery>,
) -> Result<Json<Page<MemberView>>> {
    let (window, group) = (page.window()?, app.manager.group(&group).await?);
    let members = app.store.db().await?.member_statuses(group.id, &window).await?;
    Ok(Json(Page::new(members, &window, |member| member.device.clone(), MemberView::from)))
}

pub(super) async fn grants(
    State(app): State<App>,
    Path(group): Path<String>,
    Query(page): Query<PageQuery>,
) -> Result<Json<Page<GrantView>>> {
    let (window, group) = (page.window()?, app.manager.group(&group).await?);
    let grants = app.store.db().await?.grants(group.id, &window).await?;
    let view = |grant: Grant| GrantView { device: grant.device, roles: names(grant.roles) };
    Ok(Json(Page::new(grants, &window, |grant| grant.device.clone(), view)))
}

pub(super) async fn grant(
    State(app): State<App>,
    Extension(actor): Extension<Actor>,
    Path((group, device)): Path<(String, String)>,
    Body(body): Body<PutGrant>,
) -> Result<Json<GrantView>> {
    let role = |name: &String| {
        Role::from_name(name).ok_or_else(|| {
            let all: Roles = Role::ALL.into_iter().collect();
            Problem::invalid(format!("{name:?} is not a role; the roles are {all}"))
        })
    };
    let roles = body.roles.iter().map(role).collect::<Result<Roles>>()?;
    app.manager.grant(&actor, &group, &device, roles).await?;
    Ok(Json(GrantView { device, roles: names(roles) }))
}

pub(super) async fn evict(
    State(app): State<App>,
    Extension(actor): Extension<Actor>,
    Path((group, device)): Path<(String, String)>,
) -> Result<StatusCode> {
    app.manager.evict(&actor, &group, &device).await?;
    Ok(StatusCode::NO_CONTENT)
}

fn names(roles: Roles) -> Vec<&'static str> {
    roles.iter().map(Role::name).collect()
}
