//! From a page to a response: the navigation, the notices above it, and pages for failures.

use axum::http::{StatusCode, header};
use axum::response::{AppendHeaders, Html, IntoResponse, Redirect, Response};
use keyfold_admin_ui::{
    Account, Button, Card, Document, Empty, Icon, NavItem, Notice, Page, Tab, Text, Tone, words,
};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use time::{Duration, OffsetDateTime};

use super::cells;
use super::route::{self, Route};
use super::visit::Visit;
use crate::http::problem::Problem;
use crate::http::{auth, browser};
use crate::store::Rewind;

/// Carries what was just done to the next page. In the URL it would be shared and reloaded.
const DONE_COOKIE: &str = "keyfold_done";
/// For how long every page tells of a restore. Settings goes on doing so.
const REWIND_NOTICE: Duration = Duration::days(30);

/// Each with the beginnings of the other paths that belong to it.
const SECTIONS: &[(&str, Icon, Route, &[&str])] = &[
    ("Overview", Icon::Overview, route::OVERVIEW, &["/findings"]),
    ("Groups", Icon::Groups, route::GROUPS, &["/groups", "/new-group", "/grant"]),
    ("Devices", Icon::Device, route::DEVICES, &["/devices", "/enrol", "/pending"]),
    ("Import", Icon::Upload, route::IMPORT, &[]),
    ("Audit", Icon::Log, route::AUDIT, &["/audit"]),
    ("Signatures", Icon::Shield, route::VERIFY, &[]),
    ("Settings", Icon::Settings, route::IDENTITY, &["/settings"]),
];

pub(super) async fn around(visit: &Visit, page: Page) -> Response {
    // A refresh of another tab must not use up the message.
    let is_refresh = visit.headers.contains_key(auth::REFRESH_HEADER);
    let done = browser::cookie(&visit.headers, DONE_COOKIE).filter(|_| !is_refresh);
    let forget = done.map(|_| done_cookie("", 0));
    let done = done.map(|text| percent_decode_str(text).decode_utf8_lossy().into_owned());
    let rewind = async { visit.app.store.db().await?.last_rewind().await }.await.ok().flatten();
    let rewind = rewind.filter(|rewind| {
        OffsetDateTime::now_utc() - rewind.noticed_at < REWIND_NOTICE
            || visit.route.path == route::IDENTITY.path
    });
    let (banner, outcome) = (rewind.map(rewound), done.map(|text| Notice::new(Tone::Good, text)));
    let document = Document { page, account: Some(account(visit)), banner, outcome };
    (AppendHeaders(forget), render(document)).into_response()
}

/// For someone who is not known to be logged in.
pub(super) fn bare(page: Page) -> Response {
    render(Document { page, account: None, banner: None, outcome: None })
}

pub(super) fn bare_failure(problem: &Problem) -> Response {
    (problem.status, bare(failure(problem))).into_response()
}

pub(super) fn failure(problem: &Problem) -> Page {
    let (title, summary) = match problem.status {
        StatusCode::NOT_FOUND => ("Not found", "There is nothing here"),
        StatusCode::FORBIDDEN => ("Not allowed", "Nothing was changed"),
        status if status.is_server_error() => ("Not available", "Try again in a moment"),
        _ => ("That did not work", "Go back and try again"),
    };
    let advice = Empty::new(Icon::Warning, summary, words::sentence(&problem.detail));
    Page::task(title, Card::of(advice.action(Button::new("Go to the overview", "/".into()))))
}

pub(super) fn redirect(next: &str, message: &str) -> Response {
    ([done_cookie(message, 30)], Redirect::to(next)).into_response()
}

fn done_cookie(message: &str, seconds: u32) -> (header::HeaderName, String) {
    let value = utf8_percent_encode(message, NON_ALPHANUMERIC);
    let rules = format!("Path=/; HttpOnly; SameSite=Strict; Max-Age={seconds}");
    (header::SET_COOKIE, format!("{DONE_COOKIE}={value}; {rules}"))
}

fn account(visit: &Visit) -> Account {
    let here = visit.route.path;
    let navigation = SECTIONS.iter().filter_map(|(label, icon, route, others)| {
        let is_current = here == route.path || others.iter().any(|start| here.starts_with(start));
        Some(NavItem { icon: *icon, tab: Tab { label, href: visit.url(*route, &[])?, is_current } })
    });
    let role = cells::role(visit.who.role);
    Account {
        name: visit.who.name().into(),
        role: match visit.who.scope() {
            Some(groups) => format!("{role} of {}", words::counted(groups.len(), "group")),
            None => role.into(),
        },
        csrf_token: visit.who.proof.csrf_token().unwrap_or_default(),
        navigation: navigation.collect(),
    }
}

fn rewound(rewind: Rewind) -> Notice {
    let applied = words::counted(rewind.removals_applied as usize, "removal");
    let loss = match rewind.removals_may_be_lost {
        true => Text::from("Evictions and other changes made after")
            .and(Text::time(rewind.state_as_of))
            .and("may be lost. Evict or revoke those devices again: until then they can get keys."),
        false => Text::from("Changes made after").and(Text::time(rewind.state_as_of)).and(format!(
            "are not in it, but no removal is lost: the journal brought back {applied}."
        )),
    };
    let event = Text::strong("The database was restored from a backup, or failed over,");
    Notice::new(Tone::Warning, event.and(Text::when(rewind.noticed_at)).below(loss))
}

fn render(document: Document) -> Response {
    match document.into_html() {
        Ok(html) => Html(html).into_response(),
        Err(error) => {
            Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response()
        }
    }
}
