//! Groups: the list, each group's views, and what operators do to one.

mod actions;
mod grants;
mod history;
mod settings;
mod show;

use std::sync::Arc;

use keyfold_admin_ui as ui;
use keyfold_admin_ui::{Card, Empty, Field, Form, Icon, Page, Text, Tone, words};

pub(super) use grants::button as grant_button;
pub(super) use history::receipt;

use super::health::{Condition, Health, State};
use super::table::Table;
use super::visit::Visit;
use super::{cells, route};
use crate::http::problem::Result;
use crate::store::{GroupRecord, Search};

pub(super) fn add(table: &mut Table) {
    table.page(route::GROUPS, list);
    table.page(route::GROUP, show::members);
    table.page(route::GRANTS, grants::list);
    table.page(route::EPOCHS, history::epochs);
    table.page(route::HISTORY, history::holders);
    table.form(route::NEW_GROUP, settings::ask_create, settings::create);
    table.form(route::EDIT_GROUP, settings::ask_edit, settings::edit);
    table.form(route::REKEY, actions::ask_rekey, actions::rekey);
    table.form(route::ACTIVATE, actions::ask_activate, |visit| actions::set_active(visit, true));
    table.form(route::DEACTIVATE, actions::ask_deactivate, |visit| {
        actions::set_active(visit, false)
    });
    table.form(route::DELETE_GROUP, actions::ask_delete, actions::delete);
    table.form(route::EVICT, grants::ask_evict, grants::evict);
    table.form(route::GRANT, grants::ask_grant, grants::grant);
}

async fn list(visit: Arc<Visit>) -> Result<Page> {
    let (query, window, health) = (&visit.query, visit.window()?, Health::of(&visit).await?);
    let wanted: Option<fn(&Condition) -> bool> = match query.text("health") {
        "attention" => Some(|group| group.state >= State::Attention),
        "behind" => Some(|group| group.behind > 0),
        "healthy" => Some(|group| group.state == State::Healthy),
        _ => None,
    };
    let only = wanted.map(|is_wanted| {
        health
            .0
            .iter()
            .filter(|(_, group)| is_wanted(group))
            .map(|(name, _)| name.clone())
            .collect()
    });
    let only = only.or(visit.scope());
    let search = Search { q: query.owned("q"), ..Search::default() };
    let groups =
        visit.app.store.snapshot().await?.groups(only.as_deref(), &search, &window).await?;
    let (groups, pager) = visit.paged(groups, &window, |record| record.group.name.clone());
    let rows = groups.iter().map(|GroupRecord { group, description }| {
        let condition = health.0.get(&group.name).copied().unwrap_or_default();
        let behind =
            (condition.behind > 0).then(|| format!("{} behind", words::number(condition.behind)));
        [
            cells::group(&group.name).below(cells::described(description)),
            condition.state.badge().and((!group.active).then(inactive)),
            Text::from(words::number(group.member_count)).dot(behind.map(Text::muted)),
            group.epoch.0.to_string().into(),
            Text::when(group.keyed_at),
        ]
    });
    let create = visit.button("New group", route::NEW_GROUP, &[]).map(|b| b.primary(Icon::Plus));
    let empty = match (visit.is_filtered(), &create) {
        (true, _) => cells::no_match(&visit),
        (false, None) => Empty::new(Icon::Groups, "No groups yet", "An operator can create one."),
        (false, Some(_)) => Empty::new(
            Icon::Groups,
            "No groups yet",
            "Create one, then grant devices their roles in it.",
        ),
    };
    let states = [
        ("", "Any"),
        ("attention", "Needs attention"),
        ("behind", "Has members behind"),
        ("healthy", "Healthy"),
    ];
    let filters = [
        Field::search("q", "Search").placeholder("Name, title, location or label"),
        Field::select("health", "Health").choices(states),
    ];
    let card = Card::of(Form::filter("Search", filters, query.pairs()))
        .with(
            ui::Table::new(["Group", "Health", "Members", "Epoch", "Last rekeyed"], rows).or(empty),
        )
        .with_all(pager);
    Ok(Page::new("Groups").action(create).card(card).live(false))
}

fn inactive() -> Text {
    Text::badge(Tone::Neutral, "Deactivated")
}

/// The group that the path names.
async fn named(visit: &Visit) -> Result<GroupRecord> {
    let manager = &visit.app.manager;
    Ok(manager.described(manager.group(visit.name(0)).await?).await?)
}

/// Puts a page under its group.
fn within(group: &str, page: Page) -> Page {
    page.under(cells::link("Groups", route::GROUPS)).under(cells::group(group))
}
