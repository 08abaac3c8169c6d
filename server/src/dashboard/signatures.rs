//! Who signed a captured message.

use std::sync::Arc;

use keyfold_admin_ui::{Card, Facts, Field, Form, Notice, Page, Text, Tone, words};

use super::table::Table;
use super::visit::{Reply, Visit};
use super::{cells, route};
use crate::http::extract::hex_field;
use crate::http::problem::Result;
use crate::manager::{MessageFields, Verification};

/// The two longest datagrams, in hex with separators.
const MAX_FORM: usize = 1 << 20;

pub(super) fn add(table: &mut Table) {
    table.form(route::VERIFY, show, check).accept_up_to(MAX_FORM);
}

async fn show(visit: Arc<Visit>) -> Result<Page> {
    Ok(heading().card(form(&visit)))
}

async fn check(visit: Arc<Visit>) -> Result<Reply> {
    // Packet analysers put spaces, colons or line breaks between the bytes.
    let bytes = |what, text: &str| {
        hex_field(what, &text.replace(|c: char| c.is_whitespace() || c == ':', ""))
    };
    let message = bytes("the message", visit.form.text("message"))?;
    let request = visit.form.given("request").map(|text| bytes("the request", text)).transpose()?;
    let found = visit.app.manager.verify(visit.who.scope(), &message, request.as_deref()).await?;
    Reply::page(heading().card(verdict(&found)).card(found.message.map(fields)).side(form(&visit)))
}

fn heading() -> Page {
    Page::new("Signature check")
        .subtitle("Find out which device signed a captured message. Nothing is decrypted.")
}

fn form(visit: &Visit) -> Card {
    let area = |name, label| Field::area(name, label).values(visit.form.given(name));
    Card::of(Form::post("Check").fields([
        area("message", "Message").hint("A whole CoAP datagram, in hex.").required(),
        area("request", "Its request, if it is a response"),
    ]))
}

fn verdict(found: &Verification) -> Card {
    let (tone, headline) = match (found.valid, found.signature_holds) {
        (true, _) => (Tone::Good, "Valid"),
        (false, true) => (Tone::Warning, "Authentic, but not valid"),
        (false, false) => (Tone::Critical, "Not valid"),
    };
    let signer = found.device.as_deref().map(cells::device);
    let claimed = found.claimed_device.as_deref().filter(|_| signer.is_none());
    let later = found.current_epoch.filter(|now| Some(*now) != found.epoch);
    let epoch = found.epoch.map(|epoch| {
        Text::from(epoch.to_string()).and(later.map(|now| Text::muted(format!("(now {now})"))))
    });
    let facts = Facts::default()
        .with(
            "Signed by",
            Text::from(signer).and(found.from_manager.then_some("The Group Manager")),
        )
        .with("Claims to be from", claimed.map(cells::device))
        .with("Key fingerprint", found.fingerprint.as_ref().map(Text::code))
        .with("Group", found.group.as_deref().map(cells::group))
        .with("Epoch", epoch);
    let notice = Notice::new(tone, Text::strong(headline).below(words::sentence(&found.detail)));
    Card::new("Verdict").with(notice).with_all(found.group.is_some().then_some(facts))
}

fn fields(message: MessageFields) -> Card {
    let hex = |text: &str| (!text.is_empty()).then(|| Text::code(text));
    let options = message.options.iter().fold(Text::default(), |all, option| {
        let name = option.name.map_or_else(|| format!("Option {}", option.number), String::from);
        all.dot(Text::from(name).and(hex(&option.value)))
    });
    let direction = if message.is_request { "Request" } else { "Response" };
    let facts = Facts::default()
        .with("Type", Text::from(direction).dot(message.kind).dot(message.code))
        .with("Message ID", message.message_id.to_string())
        .with("Token", hex(&message.token))
        .with("Options", options)
        .with("Mode", message.mode.as_deref().map(words::phrase))
        .with("Gid", message.gid.as_deref().and_then(hex))
        .with("Sender ID", message.sender_id.as_deref().and_then(hex))
        .with("Sequence number", message.sequence_number.map(|number| number.to_string()))
        .with("Payload", hex(&message.payload));
    Card::new("Fields").with(facts)
}
