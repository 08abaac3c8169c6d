//! One device: where it stands, what last went wrong for it, and what it has held.

use std::sync::Arc;

use keyfold_admin_ui::{
    Button, Card, Copyable, Empty, Entry, Facts, Feed, Icon, Notice, Page, Table, Text, Tone, words,
};

use super::{kind, named, state};
use crate::dashboard::visit::Visit;
use crate::dashboard::{audit, cells, groups, route};
use crate::http::problem::Result;
use crate::manager::{DeviceGroup, DeviceView, printable};
use crate::store::{AuditFilter, AuditRecord, Contact, HoldingsOf, Window};

const RECORDS: i64 = 10;

pub(super) async fn summary(visit: Arc<Visit>) -> Result<Page> {
    let (device, store) = (named(&visit).await?, &visit.app.store);
    let contact = store.snapshot().await?.contact(&device.name, visit.who.scope()).await?;
    let own = AuditFilter {
        scope: visit.scope(),
        device: Some(device.name.clone()),
        ..AuditFilter::default()
    };
    let records = store.audit(&own, &Window { after: None, limit: RECORDS }).await?;
    let history = Feed::new(records.iter().map(entry)).or(Text::muted("Nothing is on record."));
    let log = Button::new("Audit log", route::AUDIT.query(&[("device", &device.name)]));
    let grant =
        groups::grant_button(&visit, "Grant roles", "", &device.name).filter(|_| device.active);
    let rows = device.groups.iter().map(|place| row(&visit, &device.name, place));
    let advice = if device.active {
        "It needs a grant before it can join one."
    } else {
        "It is revoked. Replace it, or delete it."
    };
    let places = Table::new(["Group", "Delivered", "Sender ID", "Joined", ""], rows)
        .or(Empty::new(Icon::Groups, "In no group", advice));
    Ok(frame(&visit, &device, contact.as_ref())
        .card(contact.as_ref().and_then(failure))
        .card(Card::new("Groups").action(grant).with(places))
        .card(Card::new("History").action(log).with(history))
        .live(false))
}

pub(super) async fn keys(visit: Arc<Visit>) -> Result<Page> {
    let (device, window, scope) = (named(&visit).await?, visit.window()?, visit.who.scope());
    let mut db = visit.app.store.snapshot().await?;
    let contact = db.contact(&device.name, scope).await?;
    let held = db.holdings(HoldingsOf::Device(&device.name, scope), &window).await?;
    let (held, pager) = visit.paged(held, &window, |holding| holding.key);
    let rows = held.iter().map(|key| {
        let group =
            if key.group_deleted { key.group.as_str().into() } else { cells::group(&key.group) };
        let group = group.below(key.device_deleted.then_some("Under an earlier credential"));
        [
            group,
            key.epoch.to_string().into(),
            Text::code(&key.gid),
            groups::receipt(key),
            Text::when(key.keyed_at),
        ]
    });
    let empty = Empty::new(Icon::Key, "No keys yet", "It gets its first when it joins a group.");
    let table = Table::new(["Group", "Epoch", "Gid", "Receipt", "Key made"], rows).or(empty);
    let card = Card::new("Every key it was entitled to").with(table).with_all(pager);
    Ok(frame(&visit, &device, contact.as_ref()).card(card))
}

fn frame(visit: &Visit, device: &DeviceView, contact: Option<&Contact>) -> Page {
    let names = &[device.name.as_str()];
    let channels = device.channels.iter().fold(Text::default(), |all, channel| {
        let origin = match channel.origin.as_str() {
            "edhoc" => "EDHOC",
            "psk" => "Pre-shared secret",
            _ => "Access token",
        };
        let opened = Text::from("Opened").and(Text::when(channel.created_at));
        all.and(origin).below(opened).below(words::counted(channel.observations, "observation"))
    });
    let replaced = device.replaces.iter().fold(Text::default(), |all, old| {
        all.and(old.fingerprint.as_ref().map(Text::code))
            .below(Text::from("Revoked").and(Text::when(old.revoked_at)))
    });
    let facts = Facts::default()
        .with(
            "Last contact",
            contact.map(|c| Text::from(c.last_contact.map(Text::when)).or("Never")),
        )
        .with("Channel", channels.or("None"))
        .with("Labels", device.description.labels.join(", "))
        .with("Enrolled", Text::when(device.created_at))
        .with("Revoked", device.revoked_at.map(Text::when));
    let credential = Facts::default()
        .with("Kind", kind(device))
        .with("Subject", device.subject.as_deref().map(printable))
        .with("Fingerprint", device.fingerprint.as_ref().map(Text::code))
        .with("Expires", contact.and_then(|c| c.certificate_expires_at).map(Text::when))
        .with("Replaces", replaced);
    let bytes = device.credential.as_ref().map(|hex| Copyable::new("In hex", hex));
    let revoke = visit.button("Revoke", route::REVOKE, names).filter(|_| device.active);
    Page::new(&device.name)
        .under(cells::link("Devices", route::DEVICES))
        .state(state(device))
        .subtitle(cells::described(&device.description))
        .action(visit.button("Edit", route::EDIT_DEVICE, names))
        .action(visit.button("Replace", route::REPLACE, names))
        .action(revoke.map(Button::danger))
        .action(visit.button("Delete", route::DELETE_DEVICE, names).map(Button::danger))
        .tabs(visit.tabs(&[("Summary", route::DEVICE), ("Keys held", route::DEVICE_KEYS)], names))
        .side(Card::new("Status").with(facts))
        .side(Card::new("Credential").with(credential).with_all(bytes))
}

fn failure(contact: &Contact) -> Option<Card> {
    let record = contact.last_failure.as_ref()?;
    let what = match record.action.as_str() {
        "handshake.failed" => "It could not open a secure channel",
        "join.refused" => "It was not allowed to join",
        "token.refused" => "Its access token was refused",
        _ => "A request of its was refused",
    };
    let reason = audit::detail(record).get("reason").map(|why| words::sentence(&audit::plain(why)));
    let place = Text::from(record.group.as_deref().map(cells::group));
    let source = record.source.as_ref().map(|source| format!("from {source}"));
    let text = Text::strong(format!("{what}."))
        .and(reason)
        .below(place.dot(Text::when(record.time)).dot(source));
    Some(Card::new("Last failed attempt").with(Notice::new(Tone::Warning, text)))
}

fn row(visit: &Visit, device: &str, place: &DeviceGroup) -> [Text; 5] {
    let (roles, action) =
        if place.member { (&place.roles, "Evict") } else { (&place.granted, "Withdraw") };
    let button = visit.button(action, route::EVICT, &[&place.group, device]);
    let delivered = place.delivered_epoch.map(|epoch| {
        cells::delivery(epoch, place.behind)
            .below(cells::unconfirmed(place.behind, place.confirmed))
    });
    [
        cells::group(&place.group).below(roles.join(", ")),
        delivered.unwrap_or_else(|| Text::badge(Tone::Neutral, "Not joined")),
        place.sender_id.as_ref().map(Text::code).into(),
        place.joined_at.map(Text::when).into(),
        button.map(|button| button.danger().about(&format!("from {}", place.group))).into(),
    ]
}

fn entry(record: &AuditRecord) -> Entry {
    let text = Text::from(words::phrase(&record.action))
        .dot(record.group.as_deref().map(cells::group))
        .below(
            Text::from(format!("By {}", cells::actor(&record.actor))).dot(audit::details(record)),
        );
    Entry { mark: None, text, aside: Text::when(record.time) }
}
