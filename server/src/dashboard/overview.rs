//! The first screen: is every group healthy, who lacks the current key, and who changed what.

use std::cmp::Reverse;
use std::sync::Arc;

use keyfold_admin_ui::{
    Bar, Button, Card, Chart, Empty, Entry, Feed, Icon, Page, Text, Tile, Tiles, words,
};
use time::format_description::BorrowedFormatItem;
use time::macros::format_description;

use super::health::{Health, State};
use super::table::Table;
use super::visit::Visit;
use super::{audit, cells, findings, route};
use crate::audit::findings::FindingKind;
use crate::http::problem::Result;
use crate::store::{Bucket, RekeyUnderWay, Window};

const TILES: usize = 12;
const ENTRIES: usize = 4;

type Format = &'static [BorrowedFormatItem<'static>];
const HOUR: Format = format_description!("[hour]:[minute] UTC");
const DAY: Format = format_description!("[day padding:none] [month repr:short]");

pub(super) fn add(table: &mut Table) {
    table.page(route::OVERVIEW, show);
}

async fn show(visit: Arc<Visit>) -> Result<Page> {
    let first = Window { after: None, limit: ENTRIES as i64 + 1 };
    let (health, found, activity) = tokio::try_join!(
        Health::of(&visit),
        findings::most_severe(&visit, visit.scope(), first.limit),
        activity(&visit),
    )?;
    let mut db = visit.app.store.snapshot().await?;
    let rekeys = db.rekeys_under_way(visit.who.scope(), &first).await?;
    let changes = db.operator_changes(visit.who.scope(), ENTRIES as i64).await?;
    let pending = db.count_pending(true).await? + db.count_pending(false).await?;
    let new_group = visit.button("New group", route::NEW_GROUP, &[]).map(|b| b.primary(Icon::Plus));
    let page = Page::new("Overview").live(false);
    if health.0.is_empty() {
        let advice = "A group is a set of devices that share a key. Create one, or import a list \
                      of devices with their groups.";
        let advice = if new_group.is_some() { advice } else { "An operator can create one." };
        let import = visit.button("Import a list", route::IMPORT, &[]);
        let start =
            Empty::new(Icon::Groups, "No groups yet", advice).action(new_group).action(import);
        return Ok(page.card(Card::of(start)));
    }
    let all_findings = Button::new("All findings", route::FINDINGS.url(&[]));
    let found = findings::feed(found.iter().take(ENTRIES)).or(findings::none());
    let changes = Feed::new(changes.iter().map(audit::entry)).or(Text::muted("None is on record."));
    let log = Button::new("Audit log", route::AUDIT.url(&[]));
    Ok(stats(page.action(new_group), &health, pending)
        .card(groups(&health))
        .card(Card::new("Findings").action(all_findings).with(found))
        .card(activity)
        .side(under_way(&rekeys))
        .side(Card::new("Who changed what").action(log).with(changes)))
}

fn stats(page: Page, health: &Health, pending: i64) -> Page {
    let (healthy, troubled) =
        (health.count(|s| s == State::Healthy), health.count(|s| s >= State::Attention));
    let members: i64 = health.0.values().map(|group| group.members).sum();
    let behind: i64 = health.0.values().map(|group| group.behind).sum();
    let rekeying = health.0.values().filter(|group| group.behind > 0).count();
    let part = |part: i64, whole: i64| {
        Text::from(words::number(part)).and(Text::muted(format!("of {}", words::number(whole))))
    };
    let note = |is_any: bool, label: &str, href: String, otherwise: &str| match is_any {
        true => Text::link(label, href),
        false => otherwise.into(),
    };
    let stragglers = route::FINDINGS.query(&[("kind", FindingKind::MemberBehind.name())]);
    let lacking = format!("{} behind", words::counted(behind, "member"));
    let troubled_groups = route::GROUPS.query(&[("health", "attention")]);
    page.stat(
        "Healthy groups",
        part(healthy as i64, health.0.len() as i64),
        format!("{} rekeying", words::number(rekeying)),
    )
    .stat(
        "Need attention",
        words::number(troubled),
        note(troubled > 0, "See which groups", troubled_groups, "No group has a warning"),
    )
    .stat(
        "Have the current key",
        part(members - behind, members),
        note(behind > 0, &lacking, stragglers, "No member is behind"),
    )
    .stat(
        "Awaiting approval",
        words::number(pending),
        note(pending > 0, "Review them", route::PENDING.url(&[]), "No device is waiting"),
    )
}

/// The worst first.
fn groups(health: &Health) -> Card {
    let mut groups = Vec::from_iter(&health.0);
    groups.sort_by_key(|(_, condition)| Reverse(condition.state));
    let tiles = groups.iter().take(TILES).map(|(name, condition)| {
        let ((tone, state), members) = (condition.state.look(), condition.members);
        let note = match condition.behind {
            0 => words::counted(members, "member"),
            behind => format!("{} of {} behind", words::number(behind), words::number(members)),
        };
        Tile {
            name: name.to_string(),
            href: route::GROUP.url(&[name]),
            tone,
            state,
            note: note.into(),
        }
    });
    let rest = groups.get(TILES).map(|(_, worst)| {
        let more = words::counted(groups.len() - TILES, "more group");
        let how = if worst.state == State::Healthy { ", all healthy" } else { "" };
        Text::muted(format!("And {more}{how}."))
    });
    let all = Button::new("All groups", route::GROUPS.url(&[]));
    Card::new("Groups by health").action(all).with(Tiles(tiles.collect())).with_all(rest)
}

fn under_way(rekeys: &[RekeyUnderWay]) -> Card {
    let entries = rekeys.iter().take(ENTRIES).map(|rekey| {
        let (members, reached) = (rekey.members, rekey.members - rekey.behind);
        let progress = format!("{} of {}", words::number(reached), words::number(members));
        let text =
            cells::group(&rekey.group).and(Text::meter(reached.into(), members.into())).below(
                Text::from(progress)
                    .dot(cells::cause(&rekey.cause))
                    .dot(Text::when(rekey.created_at)),
            );
        Entry { mark: None, text, aside: Text::default() }
    });
    let all = Button::new("All", route::GROUPS.query(&[("health", "behind")]));
    Card::new("Rekeys under way")
        .action((rekeys.len() > ENTRIES).then_some(all))
        .with(Feed::new(entries).or(Text::muted("None. Every member has its group's key.")))
}

async fn activity(visit: &Visit) -> Result<Card> {
    let (step, count, format) = match visit.query.text("range") {
        "day" => (3600, 24, HOUR),
        "month" => (86_400, 30, DAY),
        _ => (120, 30, HOUR),
    };
    let (store, scope) = (visit.app.store.clone(), visit.scope());
    let read = async move { store.snapshot().await?.activity(scope.as_deref(), step, count).await };
    let buckets = visit.caches.activity.get((visit.scope(), step), read).await?;
    let chart = |title, count: fn(&Bucket) -> i64| {
        let bar =
            |b: &Bucket| Bar { label: b.start.format(format).unwrap_or_default(), count: count(b) };
        Chart { title, bars: buckets.iter().map(bar).collect() }
    };
    let ranges = visit.segments("range", &[("Hour", ""), ("Day", "day"), ("Month", "month")]);
    let charts =
        vec![chart("Joins", |bucket| bucket.joins), chart("Rekeys", |bucket| bucket.rekeys)];
    Ok(Card::new("Activity").tabs(ranges).with(charts))
}
