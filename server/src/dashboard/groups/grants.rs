//! Granting roles, and evicting.

use std::sync::Arc;

use keyfold_admin_ui::{Button, Card, Empty, Field, Form, Icon, Page, Table, Text};
use keyfold_protocol::group::Role;

use super::{named, show, within};
use crate::dashboard::visit::{Reply, Visit};
use crate::dashboard::{cells, route};
use crate::http::problem::Result;
use crate::http::routes::require;
use crate::manager::{DeviceGroup, GrantImpact};

/// Opens the form with the group or the device filled in, or both.
pub(in crate::dashboard) fn button(
    visit: &Visit,
    label: &'static str,
    group: &str,
    device: &str,
) -> Option<Button> {
    let href = route::GRANT.query(&[("group", group), ("device", device)]);
    visit.url(route::GRANT, &[]).map(|_| Button::new(label, href))
}

pub(super) async fn list(visit: Arc<Visit>) -> Result<Page> {
    let (record, window, group) = (named(&visit).await?, visit.window()?, visit.name(0));
    let grants = visit.app.store.db().await?.grants(record.group.id, &window).await?;
    let (grants, pager) = visit.paged(grants, &window, |grant| grant.device.clone());
    let rows = grants.iter().map(|grant| {
        let device = grant.device.as_str();
        let change = button(&visit, "Change", group, device).map(|button| button.about(device));
        let withdraw = visit.button("Withdraw", route::EVICT, &[group, device]);
        let buttons = Text::from(change).and(withdraw.map(|button| button.danger().about(device)));
        [cells::device(device), cells::roles(grant.roles).into(), buttons]
    });
    let empty =
        Empty::new(Icon::Key, "No grants yet", "A grant lets a device join with certain roles.")
            .action(button(&visit, "Grant roles", group, ""));
    let table = Table::new(["Device", "May join as", ""], rows).or(empty);
    Ok(show::frame(&visit, &record).await?.card(Card::new("Grants").with(table).with_all(pager)))
}

pub(super) async fn ask_grant(visit: Arc<Visit>) -> Result<Page> {
    let (group, device) = (visit.query.given("group"), visit.query.given("device"));
    let mut roles =
        cells::roles_field().hint("These replace the roles that it was granted before.");
    if let (Some(group), Some(device)) = (group, device)
        && let Some(place) = place(&visit, group, device).await?
    {
        roles = roles.values(place.operator_grant);
        if !place.token_grant.is_empty() {
            roles = roles
                .hint("These replace the roles that operators granted it. Its token's roles stay.");
        }
    }
    let back = match (group, device) {
        (Some(group), _) => route::GRANTS.url(&[group]),
        (None, Some(device)) => route::DEVICE.url(&[device]),
        (None, None) => route::GROUPS.url(&[]),
    };
    let form = Form::post("Grant").cancel(back).fields([
        cells::group_field(&visit).await?.values(group).required(),
        Field::text("device", "Device")
            .values(device)
            .hint("The name of an enrolled device.")
            .required(),
        roles,
    ]);
    Ok(Page::task("Grant roles", Card::of(form)).under(cells::link("Groups", route::GROUPS)))
}

pub(super) async fn grant(visit: Arc<Visit>) -> Result<Reply> {
    let (form, manager) = (&visit.form, &visit.app.manager);
    let (group, device, roles) = (form.text("group"), form.text("device"), form.roles()?);
    require(&visit.who, route::GRANT.permission, Some(group))?;
    let names = Vec::from_iter(roles.iter().map(Role::name));
    let impact = manager.grant_impact(group, device, roles).await?;
    if !impact.rekeyed_groups.is_empty() && !form.is_on("confirmed") {
        let same = [("group", group), ("device", device), ("confirmed", "on")];
        let same = same.into_iter().chain(names.iter().map(|role| ("roles", *role)));
        let (lost, kept) = (impact.lost_roles.join(", "), names.join(", "));
        let (submit, more) = match impact.evicted.is_empty() {
            true => (
                "Rekey and grant",
                format!("It stays a member. Under the present key it can still act as {lost}."),
            ),
            false => (
                "Evict and grant",
                format!("It has joined as {lost}. It can join again as {kept}."),
            ),
        };
        let form = Form::post(submit).fields(same.map(|(name, value)| Field::hidden(name, value)));
        let page = cells::confirmation(
            format!("Narrow the roles of {device}?"),
            effect(&impact),
            &more,
            form.cancel(route::GRANTS.url(&[group])),
        );
        return Reply::page(within(group, page));
    }
    manager.grant(&visit.who.actor, group, device, roles).await?;
    Reply::done(route::GRANTS.url(&[group]), format!("{device} may join as {}.", names.join(", ")))
}

pub(super) async fn ask_evict(visit: Arc<Visit>) -> Result<Page> {
    let (group, device) = (named(&visit).await?.group, visit.name(1));
    let form = |submit| Form::post(submit).cancel(route::GROUP.url(&[&group.name]));
    let impact = visit.app.manager.eviction_impact(&group.name, &[device.into()]).await?;
    let page = match !impact.evicted.is_empty() {
        true => cells::confirmation(
            format!("Evict {device} from {}?", group.name),
            effect(&impact),
            "It loses its grant, and cannot read what is sent under the new key. Its \
             other groups are not touched.",
            form("Evict"),
        ),
        false => cells::confirmation(
            format!("Withdraw the grant of {device}?"),
            format!("It can no longer join {}.", group.name),
            "It is not a member now, so no group is rekeyed.",
            form("Withdraw"),
        ),
    };
    Ok(within(&group.name, page))
}

pub(super) async fn evict(visit: Arc<Visit>) -> Result<Reply> {
    let (group, device) = (visit.name(0), visit.name(1));
    visit.app.manager.evict(&visit.who.actor, group, device).await?;
    Reply::done(route::GROUP.url(&[group]), format!("{device} is out of {group}."))
}

fn effect(impact: &GrantImpact) -> String {
    let evicts = if impact.evicted.is_empty() { "" } else { "evicts it and " };
    let reach = cells::reach(impact.rekeyed_groups.len(), impact.rekeyed_devices);
    format!("This {evicts}rekeys {reach}.")
}

async fn place(visit: &Visit, group: &str, device: &str) -> Result<Option<DeviceGroup>> {
    let view = visit.app.manager.device_view(device, visit.who.scope()).await?;
    Ok(view.groups.into_iter().find(|place| place.group == group))
}
