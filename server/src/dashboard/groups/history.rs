//! A group's past: its epochs, and who held the key at some time.

use std::sync::Arc;

use keyfold_admin_ui::{
    Card, Empty, Entry, Facts, Feed, Field, Form, Icon, Page, Table, Text, Tone, words,
};
use keyfold_protocol::group::Gid;
use time::UtcOffset;

use super::{named, show};
use crate::dashboard::cells;
use crate::dashboard::route::{self, with_query};
use crate::dashboard::visit::Visit;
use crate::http::problem::Result;
use crate::store::{EpochStatus, Group, Holding, HoldingsOf};

pub(super) async fn epochs(visit: Arc<Visit>) -> Result<Page> {
    let (record, window) = (named(&visit).await?, visit.window()?);
    let epochs = visit.app.store.db().await?.epochs(record.group.id, &window).await?;
    let (epochs, pager) = visit.paged(epochs, &window, |epoch| epoch.epoch);
    let entries = epochs.iter().map(|epoch| entry(&record.group, epoch)).collect();
    let card = Card::new("Epochs").with(Feed { entries, is_timeline: true }).with_all(pager);
    Ok(show::frame(&visit, &record).await?.card(card))
}

fn entry(group: &Group, epoch: &EpochStatus) -> Entry {
    let reached = format!(
        "{} of {}",
        words::number(epoch.delivered),
        words::counted(epoch.members, "member")
    );
    let (mark, progress) = match epoch.completed_at.map(|end| end - epoch.created_at) {
        Some(took) if took.whole_milliseconds() > 0 => {
            let took = match u32::try_from(took.whole_seconds()) {
                Ok(seconds @ 1..) => words::duration(seconds),
                _ => format!("{} ms", took.whole_milliseconds()),
            };
            ((Tone::Good, "Complete"), format!("Complete after {took}"))
        }
        Some(_) => ((Tone::Good, "Complete"), "Complete".into()),
        None if (epoch.epoch as u64) < group.epoch.0 => {
            ((Tone::Neutral, "Superseded"), format!("Reached {reached}"))
        }
        None => ((Tone::Busy, "Under way"), format!("Has reached {reached}")),
    };
    let at = words::timestamp(epoch.created_at.to_offset(UtcOffset::UTC));
    let holders = with_query(&route::HISTORY.url(&[&group.name]), [("at", at.as_str())]);
    let text = Text::link(format!("Epoch {}", epoch.epoch), holders)
        .dot(format!("{}, by {}", cells::cause(&epoch.cause), cells::actor(&epoch.actor)))
        .below(
            Text::from(Gid::new(&epoch.gid).as_ref().map(show::gid))
                .dot(progress)
                .dot(epoch.multicast.then_some("By multicast")),
        );
    Entry { mark: Some(mark), text, aside: Text::time(epoch.created_at) }
}

pub(super) async fn holders(visit: Arc<Visit>) -> Result<Page> {
    let (name, at, window) = (visit.name(0), visit.query.time("at")?, visit.window()?);
    let mut db = visit.app.store.snapshot().await?;
    let (exists, key) = (db.group(name).await?.is_some(), db.key_at(name, at).await?);
    // A browser's control takes a time only without its zone and its fraction.
    let shown =
        at.and_then(|at| words::timestamp(at).get(..19).map(|text| ("at".into(), text.into())));
    let form = Form::filter("Show", [Field::time("at", "As of (UTC)")], shown.as_slice());
    let card = Card::new("Who held the key").with(form);
    let card = match key {
        None => card.with(Empty::new(
            Icon::Clock,
            "No such group then",
            "Choose a time at which the group existed.",
        )),
        Some(key) => {
            let holders = db.holdings(HoldingsOf::Key(&key), &window).await?;
            let (holders, pager) = visit.paged(holders, &window, |holder| holder.key);
            let facts = Facts::default()
                .with("Epoch", Text::from(key.epoch.to_string()).dot(cells::cause(&key.cause)))
                .with("From", Text::time(key.from))
                .with("Until", key.until.map_or("Now".into(), Text::time));
            let table = Table::new(
                ["Device", "Receipt", "Sender ID", "Joined", "Left"],
                holders.iter().map(holder),
            );
            let empty = Empty::new(Icon::Device, "No members then", "Choose another time.");
            card.with(facts).with(table.or(empty)).with_all(pager)
        }
    };
    drop(db);
    // The history of a deleted group can still be read.
    let page = match exists {
        true => show::frame(&visit, &named(&visit).await?).await?,
        false => Page::new(name)
            .under(cells::link("Groups", route::GROUPS))
            .subtitle("No group has this name now."),
    };
    Ok(page.card(card))
}

fn holder(holding: &Holding) -> [Text; 5] {
    let device = match holding.device_deleted {
        true => Text::from(holding.device.as_str()).and(Text::muted("(since removed)")),
        false => cells::device(&holding.device),
    };
    [
        device.below(holding.roles.join(", ")),
        receipt(holding),
        Text::from(
            (!holding.sender_ids.is_empty()).then(|| Text::code(holding.sender_ids.join(", "))),
        ),
        Text::when(holding.joined_at),
        Text::from(holding.left_at.map(Text::when))
            .below(holding.left_cause.as_deref().map(words::phrase)),
    ]
}

pub(in crate::dashboard) fn receipt(holding: &Holding) -> Text {
    Text::badge(
        if holding.received { Tone::Good } else { Tone::Neutral },
        words::phrase(&holding.receipt),
    )
}
