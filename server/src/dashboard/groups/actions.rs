//! Rekeying, deactivating and deleting a group. Each first says what it will cause.

use std::sync::Arc;

use keyfold_admin_ui::{Card, Field, Form, Page, words};

use super::{named, within};
use crate::dashboard::visit::{Reply, Visit};
use crate::dashboard::{cells, route};
use crate::http::problem::Result;
use crate::manager::{DescriptionEdit, group_version};
use crate::store::Group;

pub(super) async fn ask_rekey(visit: Arc<Visit>) -> Result<Page> {
    let group = named(&visit).await?.group;
    let card = Card::of(format!("This rekeys {}.", cells::reach(1, group.member_count)))
        .with(
            "A member that cannot be reached stays behind, and cannot talk to the others, \
               until it asks for the new key.",
        )
        .with(form("Rekey", &group));
    Ok(within(&group.name, Page::task(format!("Rekey {}?", group.name), card)))
}

pub(super) async fn rekey(visit: Arc<Visit>) -> Result<Reply> {
    let group = visit.app.manager.rekey(&visit.who.actor, visit.name(0)).await?;
    Reply::done(route::GROUP.url(&[&group.name]), format!("Epoch {} has begun.", group.epoch.0))
}

pub(super) async fn ask_deactivate(visit: Arc<Visit>) -> Result<Page> {
    let group = named(&visit).await?.group;
    let page = cells::confirmation(
        format!("Deactivate {}?", group.name),
        format!(
            "This tells {} to stop sending, and no device can join.",
            words::counted(group.member_count, "member")
        ),
        "No one is evicted, and the key stays as it is. You can activate the group again.",
        form("Deactivate", &group),
    );
    Ok(within(&group.name, page))
}

pub(super) async fn ask_activate(visit: Arc<Visit>) -> Result<Page> {
    let group = named(&visit).await?.group;
    let members = words::counted(group.member_count, "member");
    let card = Card::of(format!("This lets {members} send again, and devices with a grant join."));
    let card = card.with(form("Activate", &group));
    Ok(within(&group.name, Page::task(format!("Activate {}?", group.name), card)))
}

pub(super) async fn set_active(visit: Arc<Visit>, active: bool) -> Result<Reply> {
    let (name, expected, text) = (visit.name(0), visit.form.expected(), DescriptionEdit::default());
    let manager = &visit.app.manager;
    manager
        .edit_group(&visit.who.actor, name, &expected, &text, |group| group.active = active)
        .await?;
    let done = if active { "Activated" } else { "Deactivated" };
    Reply::done(route::GROUP.url(&[name]), format!("{done} {name}."))
}

pub(super) async fn ask_delete(visit: Arc<Visit>) -> Result<Page> {
    let group = named(&visit).await?.group;
    let page = cells::confirmation(
        format!("Delete {}?", group.name),
        format!(
            "This removes {}, withdraws every grant and erases the key.",
            words::counted(group.member_count, "member")
        ),
        "It cannot be undone. The devices stay enrolled, and the group's history \
         stays in the audit log.",
        form("Delete the group", &group),
    );
    Ok(within(&group.name, page))
}

pub(super) async fn delete(visit: Arc<Visit>) -> Result<Reply> {
    let name = visit.name(0);
    visit.app.manager.delete_group(&visit.who.actor, name, &visit.form.expected()).await?;
    Reply::done(route::GROUPS.url(&[]), format!("Deleted {name}."))
}

/// A form about the group as it is now.
pub(super) fn form(submit: &'static str, group: &Group) -> Form {
    let version = Field::hidden("version", group_version(group));
    Form::post(submit).fields([version]).cancel(route::GROUP.url(&[&group.name]))
}
