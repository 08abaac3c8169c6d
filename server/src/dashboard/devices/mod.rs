//! Devices: the list, each device, and those that await approval.

mod actions;
mod pending;
mod show;

use std::sync::Arc;

use keyfold_admin_ui as ui;
use keyfold_admin_ui::{Button, Card, Empty, Field, Form, Icon, Page, Text, Tone};

use super::cells;
use super::route::{self, with_query};
use super::table::Table;
use super::visit::Visit;
use crate::http::api::devices::filter;
use crate::http::problem::Result;
use crate::manager::DeviceView;
use crate::store::{GroupRelation, Search};

const GROUPS_NAMED: usize = 3;

pub(super) fn add(table: &mut Table) {
    table.page(route::DEVICES, list);
    table.page(route::DEVICE, show::summary);
    table.page(route::DEVICE_KEYS, show::keys);
    table.form(route::ENROL, actions::ask_enrol, actions::enrol);
    table.form(route::EDIT_DEVICE, actions::ask_edit, actions::edit);
    table.form(route::REPLACE, actions::ask_replace, actions::replace);
    table.form(route::REVOKE, actions::ask_revoke, actions::revoke);
    table.form(route::DELETE_DEVICE, actions::ask_delete, actions::delete);
    table.page(route::PENDING, pending::list);
    table.form(route::APPROVE, pending::ask_approve, pending::approve);
    table.form(route::REJECT, pending::ask_reject, pending::reject);
    table.form(route::WINDOW, pending::ask_window, pending::set_window);
}

async fn list(visit: Arc<Visit>) -> Result<Page> {
    let (query, window) = (&visit.query, visit.window()?);
    let (active, joined) = match query.text("state") {
        "joined" => (None, Some(true)),
        "unjoined" => (Some(true), Some(false)),
        "revoked" => (Some(false), None),
        _ => (None, None),
    };
    let search =
        Search { q: query.owned("q"), location: None, label: query.owned("label"), active };
    let filter = filter(&visit.who, search, GroupRelation { group: query.owned("group"), joined })?;
    let devices = visit.app.store.snapshot().await?.devices(&filter, &window).await?;
    let (devices, pager) = visit.paged(devices, &window, |device| device.name.clone());
    let devices = visit.app.manager.device_views(devices, visit.who.scope()).await?;
    let empty = match (visit.is_filtered(), visit.button("Import a list", route::IMPORT, &[])) {
        (true, _) => cells::no_match(&visit),
        (false, None) => Empty::new(Icon::Device, "No devices yet", "An operator can enrol them."),
        (false, import) => Empty::new(
            Icon::Device,
            "No devices yet",
            "Enrol one by its credential, or many from a list.",
        )
        .action(import),
    };
    let states =
        [("", "Any"), ("joined", "Joined"), ("unjoined", "Not joined"), ("revoked", "Revoked")];
    let filters = [
        Field::search("q", "Search").placeholder("Name, title, location or label"),
        cells::group_field(&visit).await?,
        Field::text("label", "Label"),
        Field::select("state", "State").choices(states),
    ];
    let table = ui::Table::new(
        ["Device", "State", "Location", "Groups", "Fingerprint"],
        devices.iter().map(row),
    );
    let card = Card::of(Form::filter("Search", filters, query.pairs()))
        .with(table.or(empty))
        .with_all(pager);
    let flag = |flag: Option<bool>| flag.map_or("", |flag| if flag { "true" } else { "false" });
    let same = ["q", "group", "label"].map(|name| (name, query.text(name)));
    let same = same.into_iter().chain([("active", flag(active)), ("joined", flag(joined))]);
    let export =
        Button::new("Export", with_query("/api/v1/devices/export", same)).icon(Icon::Download);
    let enrol = visit.button("Enrol a device", route::ENROL, &[]).map(|b| b.primary(Icon::Plus));
    Ok(heading(&visit).action(export).action(enrol).card(card))
}

fn heading(visit: &Visit) -> Page {
    let tabs = [("Enrolled", route::DEVICES), ("Awaiting approval", route::PENDING)];
    Page::new("Devices").tabs(visit.tabs(&tabs, &[]))
}

fn row(device: &DeviceView) -> [Text; 5] {
    let named = device.groups.iter().take(GROUPS_NAMED).map(|place| cells::group(&place.group));
    let more = device.groups.len().checked_sub(GROUPS_NAMED).filter(|more| *more > 0);
    [
        cells::device(&device.name).below(device.description.title.as_deref()),
        state(device),
        device.description.location.as_deref().into(),
        named
            .fold(Text::default(), Text::dot)
            .and(more.map(|more| Text::muted(format!("+{more}")))),
        device.fingerprint.as_ref().map_or_else(|| Text::muted(kind(device)), Text::code),
    ]
}

fn state(device: &DeviceView) -> Text {
    if !device.active {
        Text::badge(Tone::Critical, "Revoked")
    } else if !device.groups.iter().any(|place| place.member) {
        Text::badge(Tone::Neutral, "Not joined")
    } else if device.groups.iter().any(|place| place.behind) {
        Text::badge(Tone::Warning, "Behind")
    } else {
        Text::badge(Tone::Good, "Up to date")
    }
}

fn kind(device: &DeviceView) -> &'static str {
    match device.kind {
        "ccs" => "Public key (CCS)",
        "x509" => "X.509 certificate",
        "psk" => "Pre-shared secret",
        _ => "Access token",
    }
}

/// The device that the path names.
async fn named(visit: &Visit) -> Result<DeviceView> {
    Ok(visit.app.manager.device_view(visit.name(0), visit.who.scope()).await?)
}
