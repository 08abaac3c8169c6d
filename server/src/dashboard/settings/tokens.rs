//! API tokens.

use std::sync::Arc;

use keyfold_admin_ui::{Card, Copyable, Empty, Field, Form, Icon, Notice, Page, Table, Text, Tone};

use super::{heading, users, within};
use crate::accounts::Role;
use crate::dashboard::visit::{Reply, Visit};
use crate::dashboard::{cells, route};
use crate::http::problem::Result;

pub(super) async fn list(visit: Arc<Visit>) -> Result<Page> {
    let window = visit.window()?;
    let tokens = visit.app.store.db().await?.api_tokens(&window).await?;
    let (tokens, pager) = visit.paged(tokens, &window, |token| token.name.clone());
    let rows = tokens.iter().map(|token| {
        let name = token.name.as_str();
        [
            Text::from(name).below(format!("Made by {}", cells::actor(&token.created_by))),
            cells::role(token.role).into(),
            users::reach(token.groups.as_deref()),
            Text::from(token.last_used_at.map(Text::when)).or("Never"),
            Text::from(token.expires_at.map(Text::when)).or("Never"),
            visit
                .button("Revoke", route::REVOKE_TOKEN, &[name])
                .map(|b| b.danger().about(name))
                .into(),
        ]
    });
    let table =
        Table::new(["Name", "Role", "Groups", "Last used", "Expires", ""], rows).or(Empty::new(
            Icon::Key,
            "No API tokens",
            "Create one for each script or system that uses the API.",
        ));
    let create =
        visit.button("Create a token", route::NEW_TOKEN, &[]).map(|b| b.primary(Icon::Plus));
    Ok(heading(&visit).action(create).card(Card::of(table).with_all(pager)))
}

pub(super) async fn ask_create(_: Arc<Visit>) -> Result<Page> {
    let form = Form::post("Create the token")
        .cancel(route::TOKENS.url(&[]))
        .fields([Field::text("name", "Name").required()])
        .fields(users::rights_fields(Role::Auditor, None))
        .fields([Field::text("lifetime", "Lasts").values(["90 days"])]);
    Ok(within(route::TOKENS, Page::task("Create a token", Card::of(form))))
}

pub(super) async fn create(visit: Arc<Visit>) -> Result<Reply> {
    let (form, name) = (&visit.form, visit.form.text("name"));
    let (rights, lifetime) = (users::rights(form)?, form.duration("lifetime")?);
    let (_, ticket) =
        visit.app.accounts.create_token(&visit.who.actor, name, &rights, lifetime).await?;
    let card = Card::of(Notice::new(
        Tone::Warning,
        "Copy it now. Keyfold keeps only its hash, and cannot show it again.",
    ))
    .with(Copyable::new(name, ticket.expose()))
    .with(Text::from(visit.button("Done", route::TOKENS, &[])));
    Reply::page(within(route::TOKENS, Page::task("The token is ready", card)))
}

pub(super) async fn ask_revoke(visit: Arc<Visit>) -> Result<Page> {
    let page = cells::confirmation(
        format!("Revoke {}?", visit.name(0)),
        "Whatever uses this token is refused from its next request.".into(),
        "It cannot be undone.",
        Form::post("Revoke the token").cancel(route::TOKENS.url(&[])),
    );
    Ok(within(route::TOKENS, page))
}

pub(super) async fn revoke(visit: Arc<Visit>) -> Result<Reply> {
    visit.app.accounts.revoke_token(&visit.who.actor, visit.name(0)).await?;
    Reply::done(route::TOKENS.url(&[]), format!("Revoked {}.", visit.name(0)))
}
