//! Devices that ask to be enrolled, and the window through which strangers may ask.

use std::collections::BTreeMap;
use std::sync::Arc;

use keyfold_admin_ui::{Card, Empty, Facts, Field, Form, Icon, Notice, Page, Table, Text, Tone};
use keyfold_protocol::credential::Credential;

use super::heading;
use crate::dashboard::visit::{Reply, Visit};
use crate::dashboard::{cells, route};
use crate::http::problem::Result;
use crate::http::routes::require;
use crate::manager::{Approval, Error, fingerprint, printable};
use crate::store::{PendingDevice, Window};

pub(super) async fn list(visit: Arc<Visit>) -> Result<Page> {
    let (mut db, window) = (visit.app.store.db().await?, visit.window()?);
    let (devices, pager) =
        visit.paged(db.pending_devices(&window).await?, &window, |device| device.id);
    let rows = devices.iter().map(|device| {
        let (id, print) = (device.id.to_string(), fingerprint(&device.credential));
        let approve = visit.button("Approve", route::APPROVE, &[&id]).map(|b| b.about(&print));
        let reject =
            visit.button("Reject", route::REJECT, &[&id]).map(|b| b.danger().about(&print));
        [
            Text::from(subject(device)).or("No subject").below(Text::code(print)),
            voucher(device),
            device.address.as_str().into(),
            Text::when(device.last_seen),
            Text::from(approve).and(reject),
        ]
    });
    let closes_at = db.enrolment_window().await?;
    let notice = closes_at.map(|time| {
        Notice::new(
            Tone::Busy,
            Text::from("The enrolment window is open. It closes").and(Text::when(time)),
        )
    });
    let advice = "A new device appears here if a trusted authority certified it, or while the \
                  enrolment window is open.";
    let table = Table::new(["Subject", "Vouched for by", "Address", "Last seen", ""], rows)
        .or(Empty::new(Icon::Device, "No device is waiting", advice));
    let label = if closes_at.is_some() { "Change the window" } else { "Open the enrolment window" };
    let card = Card::default().with_all(notice).with(table).with_all(pager);
    Ok(heading(&visit).action(visit.button(label, route::WINDOW, &[])).card(card).live(false))
}

pub(super) async fn ask_approve(visit: Arc<Visit>) -> Result<Page> {
    let device = named(&visit).await?;
    let form = Form::post("Approve").cancel(route::PENDING.url(&[])).fields([
        Field::text("name", "Name").values(subject(&device)).required(),
        Field::text("location", "Location"),
        cells::group_field(&visit).await?.hint("Optional. It is granted these roles there."),
        cells::roles_field(),
    ]);
    let check = Notice::new(
        Tone::Warning,
        "Anyone can claim a subject. Compare the fingerprint with the device's own.",
    );
    let card = Card::of(facts(&device)).with_all(device.authority.is_none().then_some(check));
    Ok(within(Page::task("Approve a device", card).card(Card::of(form))))
}

pub(super) async fn approve(visit: Arc<Visit>) -> Result<Reply> {
    let (form, name, mut grants) = (&visit.form, visit.form.text("name"), BTreeMap::new());
    if let Some(group) = form.given("group") {
        require(&visit.who, route::APPROVE.permission, Some(group))?;
        grants.insert(group.into(), form.roles()?);
    }
    let pending = named(&visit).await?.id;
    let approval =
        Approval { pending, name: name.into(), location: form.owned("location"), grants };
    visit.app.manager.approve(&visit.who.actor, &[approval]).await?;
    Reply::done(route::PENDING.url(&[]), format!("Approved {name}."))
}

pub(super) async fn ask_reject(visit: Arc<Visit>) -> Result<Page> {
    let card = Card::of(facts(&named(&visit).await?))
        .with("It stays off the list until the enrolment window is next opened.")
        .with(Form::post("Reject").dangerous().cancel(route::PENDING.url(&[])));
    Ok(within(Page::task("Reject this device?", card)))
}

pub(super) async fn reject(visit: Arc<Visit>) -> Result<Reply> {
    visit.app.manager.reject(&visit.who.actor, named(&visit).await?.id).await?;
    Reply::done(route::PENDING.url(&[]), "Rejected the device.")
}

pub(super) async fn ask_window(_: Arc<Visit>) -> Result<Page> {
    let spans =
        ["15 minutes", "1 hour", "8 hours", "1 day"].map(|span| (span, format!("Open for {span}")));
    let span =
        Field::select("span", "From now").choices(spans.into_iter().chain([("", "Closed".into())]));
    let card = Card::of(
        "While it is open, any device that reaches Keyfold can ask to be \
                         enrolled. It gets nothing until it is approved.",
    )
    .with(Form::post("Set the window").fields([span]).cancel(route::PENDING.url(&[])));
    Ok(within(Page::task("Enrolment window", card)))
}

pub(super) async fn set_window(visit: Arc<Visit>) -> Result<Reply> {
    let (manager, actor) = (&visit.app.manager, &visit.who.actor);
    let done = match visit.form.duration("span")? {
        Some(seconds) => manager.open_enrolment(actor, seconds).await.map(|_| "Opened")?,
        None => manager.close_enrolment(actor).await.map(|()| "Closed")?,
    };
    Reply::done(route::PENDING.url(&[]), format!("{done} the enrolment window."))
}

async fn named(visit: &Visit) -> Result<PendingDevice> {
    let gone = || Error::NotFound("this device is not waiting; it may have been decided on".into());
    let id: i64 = visit.name(0).parse().map_err(|_| gone())?;
    let window = Window { after: Some(id.saturating_sub(1)), limit: 1 };
    let found = visit.app.store.db().await?.pending_devices(&window).await?.pop();
    Ok(found.filter(|device| device.id == id).ok_or_else(gone)?)
}

fn facts(device: &PendingDevice) -> Facts {
    Facts::default()
        .with("Subject", subject(device))
        .with("Fingerprint", Text::code(fingerprint(&device.credential)))
        .with("Vouched for by", voucher(device))
        .with("Address", device.address.as_str())
        .with("First seen", Text::when(device.first_seen))
}

fn subject(device: &PendingDevice) -> Option<String> {
    Credential::parse(&device.credential).ok()?.subject().map(printable)
}

fn voucher(device: &PendingDevice) -> Text {
    device.authority.as_deref().map_or_else(|| Text::badge(Tone::Warning, "No one"), Text::from)
}

fn within(page: Page) -> Page {
    page.under(cells::link("Devices", route::DEVICES))
        .under(cells::link("Awaiting approval", route::PENDING))
}
