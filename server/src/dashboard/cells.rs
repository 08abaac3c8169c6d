//! Small pieces that several pages show, so that they say the same thing in the same way.

use keyfold_admin_ui::{Button, Card, Empty, Field, Form, Icon, Notice, Page, Text, Tone, words};
use keyfold_protocol::group::{Role, Roles};

use super::route::{self, Route};
use super::visit::Visit;
use crate::accounts;
use crate::http::problem::Result;
use crate::store::{Description, Window};

const SUGGESTIONS: i64 = 200;

pub(super) fn group(name: &str) -> Text {
    Text::link(name, route::GROUP.url(&[name]))
}

pub(super) fn device(name: &str) -> Text {
    Text::link(name, route::DEVICE.url(&[name]))
}

pub(super) fn link(label: &str, route: Route) -> Text {
    Text::link(label, route.url(&[]))
}

/// A user's name alone. Any other actor keeps its kind, so that none can pass for a user.
pub(super) fn actor(actor: &str) -> &str {
    match actor.strip_prefix("user:") {
        Some(name) if !["system", "anonymous"].contains(&name) => name,
        _ => actor,
    }
}

/// Why an epoch began.
pub(super) fn cause(cause: &str) -> String {
    if cause == "operator" { "On request".into() } else { words::phrase(cause) }
}

pub(super) fn roles(roles: Roles) -> String {
    Vec::from_iter(roles.iter().map(Role::name)).join(", ")
}

pub(super) fn role(role: accounts::Role) -> &'static str {
    match role {
        accounts::Role::Auditor => "Auditor",
        accounts::Role::Operator => "Operator",
        accounts::Role::Administrator => "Administrator",
    }
}

/// The newest epoch that a member has.
pub(super) fn delivery(epoch: u64, is_behind: bool) -> Text {
    match is_behind {
        false => Text::badge(Tone::Good, format!("Epoch {epoch}")),
        true => Text::badge(Tone::Warning, format!("Behind, at {epoch}")),
    }
}

/// Goes below [`delivery`].
pub(super) fn unconfirmed(is_behind: bool, is_confirmed: bool) -> Option<String> {
    (!is_behind && !is_confirmed).then(|| "Sent, not confirmed".into())
}

pub(super) fn described(description: &Description) -> Text {
    Text::from(description.title.as_deref()).dot(description.location.as_deref())
}

/// "3 groups, 84 devices".
pub(super) fn reach(groups: impl TryInto<u64>, devices: impl TryInto<u64>) -> String {
    format!("{}, {}", words::counted(groups, "group"), words::counted(devices, "device"))
}

/// The page that stands before a destructive action, and says what it will cause.
pub(super) fn confirmation(question: String, effect: String, more: &str, form: Form) -> Page {
    let effect = Notice::new(Tone::Warning, Text::strong(effect));
    Page::task(question, Card::of(effect).with(more).with(form.dangerous()))
}

pub(super) fn no_match(visit: &Visit) -> Empty {
    Empty::new(Icon::Dash, "Nothing matches", "Try fewer words or filters.")
        .action(Button::new("Show all", visit.path().into()))
}

pub(super) fn description_fields(description: &Description) -> [Field; 3] {
    let labels = Field::text("labels", "Labels").values([description.labels.join(", ")]);
    [
        Field::text("title", "Title").values(&description.title),
        Field::text("location", "Location").values(&description.location),
        labels.hint("Separated by commas."),
    ]
}

pub(super) fn roles_field() -> Field {
    let roles = [
        (Role::Requester, "Requester: sends requests to the group"),
        (Role::Responder, "Responder: receives requests, and answers"),
        (Role::Monitor, "Monitor: only listens"),
        (Role::Verifier, "Verifier: checks signatures, and gets no key to decrypt"),
    ];
    Field::checks("roles", "Roles")
        .choices(roles.map(|(role, label)| (role.name(), label)))
        .values([Role::Requester, Role::Responder].map(Role::name))
}

/// Suggests the names of the visitor's first groups.
pub(super) async fn group_field(visit: &Visit) -> Result<Field> {
    let window = Window { after: None, limit: SUGGESTIONS };
    let groups = visit.app.store.db().await?.group_summaries(visit.who.scope(), &window).await?;
    Ok(Field::text("group", "Group").choices(groups.iter().map(|group| (&group.name, ""))))
}

pub(super) fn new_password() -> [Field; 2] {
    [
        Field::password("password", "New password").hint("12 characters or more.").required(),
        Field::password("repeated", "Repeat it").required(),
    ]
}
