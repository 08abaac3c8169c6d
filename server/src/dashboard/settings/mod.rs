//! Settings: the manager's credentials, accounts, and whose word is trusted.

mod issuers;
mod tokens;
mod users;

use std::sync::Arc;

use keyfold_admin_ui::{Card, Copyable, Field, Form, Page, Text};

use super::cells;
use super::route::{self, Route};
use super::table::Table;
use super::visit::{Reply, Visit};
use crate::http::browser;
use crate::http::problem::Result;
use crate::manager::fingerprint;

const TABS: [(&str, Route); 6] = [
    ("Manager's credential", route::IDENTITY),
    ("Users", route::USERS),
    ("API tokens", route::TOKENS),
    ("Authorization Servers", route::SERVERS),
    ("Certificate authorities", route::CAS),
    ("Your password", route::PASSWORD),
];
/// The method and the cipher suite of most devices.
const USUAL_EDHOC: &str = "3-2";

pub(super) fn add(table: &mut Table) {
    table.page(route::IDENTITY, identity);
    table.form(route::PASSWORD, ask_password, change_password);
    table.page(route::USERS, users::list);
    table.form(route::NEW_USER, users::ask_create, users::create);
    table.form(route::EDIT_USER, users::ask_edit, users::edit);
    table.form(route::DELETE_USER, users::ask_delete, users::delete);
    table.page(route::TOKENS, tokens::list);
    table.form(route::NEW_TOKEN, tokens::ask_create, tokens::create);
    table.form(route::REVOKE_TOKEN, tokens::ask_revoke, tokens::revoke);
    table.page(route::SERVERS, issuers::servers);
    table.form(route::NEW_SERVER, issuers::ask_add_server, issuers::add_server);
    table.form(route::DELETE_SERVER, issuers::ask_delete_server, issuers::delete_server);
    table.page(route::CAS, issuers::authorities);
    table.form(route::NEW_CA, issuers::ask_add_authority, issuers::add_authority);
    table.form(route::DELETE_CA, issuers::ask_delete_authority, issuers::delete_authority);
}

/// One at a time, so that a scanner cannot catch the code beside the one that was meant.
async fn identity(visit: Arc<Visit>) -> Result<Page> {
    let wanted = visit.query.given("edhoc").unwrap_or(USUAL_EDHOC);
    let (mut choices, mut shown) = (Vec::new(), None);
    for profile in visit.app.manager.identities().edhoc() {
        let (method, suite) = (profile.method.id(), profile.suite.id());
        let (key, bytes) = (format!("{method}-{suite}"), profile.identity.credential().as_bytes());
        let label = format!("Method {method}, cipher suite {suite}");
        if key == wanted {
            let label = format!("{label} · fingerprint {}", fingerprint(bytes));
            shown = Some(Copyable::new(label, hex::encode(bytes)).with_qr());
        }
        choices.push((key, label));
    }
    let choice = Field::select("edhoc", "For a device whose EDHOC uses").choices(choices);
    let card = Card::new("Manager's credential")
        .with(Text::muted("A device recognises this Group Manager by it. It is public."))
        .with(Form::filter("Show", [choice], &[("edhoc".into(), wanted.into())]))
        .with_all(shown);
    Ok(heading(&visit).card(card))
}

async fn ask_password(visit: Arc<Visit>) -> Result<Page> {
    let current = Field::password("current", "Current password").autocomplete("current-password");
    let form = Form::post("Change the password")
        .fields([current.required()])
        .fields(cells::new_password());
    let note = Text::muted("Changing it ends all your logins, this one too.");
    Ok(heading(&visit).card(Card::new("Your password").with(note).with(form)))
}

async fn change_password(visit: Arc<Visit>) -> Result<Reply> {
    let (current, new) = (visit.form.password("current"), visit.form.new_password()?);
    visit.app.accounts.change_own_password(&visit.who, current, new).await?;
    Ok(Reply::LoggedOut(browser::forget_session()))
}

fn heading(visit: &Visit) -> Page {
    let release = concat!("Keyfold ", env!("CARGO_PKG_VERSION"));
    Page::new("Settings").subtitle(release).tabs(visit.tabs(&TABS, &[]))
}

/// Puts a page under one of the tabs.
fn within(tab: Route, page: Page) -> Page {
    let label =
        TABS.iter().find(|(_, route)| route.path == tab.path).map_or("", |(label, _)| label);
    page.under(cells::link("Settings", route::IDENTITY)).under(cells::link(label, tab))
}
