//! Users, and the fields for rights that they share with tokens.

use std::sync::Arc;

use keyfold_admin_ui::{Card, Empty, Field, Form, Icon, Page, Table, Text, Tone};

use super::{heading, within};
use crate::accounts::{Rights, Role, UserEdit};
use crate::dashboard::fields::Fields;
use crate::dashboard::visit::{Reply, Visit};
use crate::dashboard::{cells, route};
use crate::http::problem::{Problem, Result};

pub(super) async fn list(visit: Arc<Visit>) -> Result<Page> {
    let window = visit.window()?;
    let users = visit.app.store.db().await?.users(&window).await?;
    let (users, pager) = visit.paged(users, &window, |user| user.name.clone());
    let rows = users.iter().map(|user| {
        let name = user.name.as_str();
        let edit = visit.button("Edit", route::EDIT_USER, &[name]).map(|b| b.about(name));
        let delete =
            visit.button("Delete", route::DELETE_USER, &[name]).map(|b| b.danger().about(name));
        [
            Text::from(name).and(user.disabled.then(|| Text::badge(Tone::Neutral, "Disabled"))),
            cells::role(user.role).into(),
            reach(user.groups.as_deref()),
            Text::from(user.last_login_at.map(Text::when)).or("Never"),
            Text::from(edit).and(delete),
        ]
    });
    let table = Table::new(["Name", "Role", "Groups", "Last login", ""], rows).or(Empty::new(
        Icon::Settings,
        "No users yet",
        "Add one for each person who logs in.",
    ));
    let add = visit.button("Add a user", route::NEW_USER, &[]).map(|b| b.primary(Icon::Plus));
    Ok(heading(&visit).action(add).card(Card::of(table).with_all(pager)))
}

pub(super) async fn ask_create(_: Arc<Visit>) -> Result<Page> {
    let form = form("Add the user")
        .fields([Field::text("name", "Name").required()])
        .fields(cells::new_password())
        .fields(rights_fields(Role::Operator, None));
    Ok(within(route::USERS, Page::task("Add a user", Card::of(form))))
}

pub(super) async fn create(visit: Arc<Visit>) -> Result<Reply> {
    let (form, name) = (&visit.form, visit.form.text("name"));
    visit
        .app
        .accounts
        .create_user(&visit.who.actor, name, form.new_password()?, &rights(form)?)
        .await?;
    Reply::done(route::USERS.url(&[]), format!("Added {name}."))
}

pub(super) async fn ask_edit(visit: Arc<Visit>) -> Result<Page> {
    let user = visit.app.accounts.user(visit.name(0)).await?;
    let form = form("Save").fields(rights_fields(user.role, user.groups.as_deref())).fields([
        Field::switch("disabled", "Disabled: cannot log in", user.disabled),
        Field::password("password", "New password")
            .hint("Empty to keep it. A new one ends the user's logins."),
        Field::password("repeated", "Repeat it"),
    ]);
    Ok(within(route::USERS, Page::task(format!("Edit {}", user.name), Card::of(form))))
}

pub(super) async fn edit(visit: Arc<Visit>) -> Result<Reply> {
    let (form, name) = (&visit.form, visit.name(0));
    let Rights { role, groups } = rights(form)?;
    let edit = UserEdit {
        role: Some(role),
        groups: Some(groups),
        password: form.is_on("password").then(|| form.new_password()).transpose()?,
        disabled: Some(form.is_on("disabled")),
    };
    visit.app.accounts.edit_user(&visit.who.actor, name, edit).await?;
    Reply::done(route::USERS.url(&[]), format!("Saved {name}."))
}

pub(super) async fn ask_delete(visit: Arc<Visit>) -> Result<Page> {
    let page = cells::confirmation(
        format!("Delete {}?", visit.app.accounts.user(visit.name(0)).await?.name),
        "This ends the user's logins at once.".into(),
        "What they did stays in the audit log. API tokens that they made go on \
         working until they are revoked.",
        form("Delete the user"),
    );
    Ok(within(route::USERS, page))
}

pub(super) async fn delete(visit: Arc<Visit>) -> Result<Reply> {
    visit.app.accounts.delete_user(&visit.who.actor, visit.name(0)).await?;
    Reply::done(route::USERS.url(&[]), format!("Deleted {}.", visit.name(0)))
}

fn form(submit: &'static str) -> Form {
    Form::post(submit).cancel(route::USERS.url(&[]))
}

pub(super) fn reach(groups: Option<&[String]>) -> Text {
    Text::from(groups.map(|groups| groups.join(", "))).or("All")
}

pub(super) fn rights_fields(role: Role, groups: Option<&[String]>) -> [Field; 2] {
    let roles = [
        ("auditor", "Auditor: reads"),
        ("operator", "Operator: also changes groups and devices"),
        ("administrator", "Administrator: also decides who is trusted"),
    ];
    [
        Field::select("role", "Role").choices(roles).values([cells::role(role).to_lowercase()]),
        Field::text("groups", "Only these groups")
            .values(groups.map(|groups| groups.join(", ")))
            .hint("Separated by commas. Empty for all groups, which an administrator always has."),
    ]
}

pub(super) fn rights(form: &Fields) -> Result<Rights> {
    let role = form.choice("role")?.ok_or_else(|| Problem::invalid("choose a role"))?;
    let names = |text: &str| text.replace(',', " ").split_whitespace().map(String::from).collect();
    Ok(Rights::new(role, form.given("groups").map(names))?)
}
