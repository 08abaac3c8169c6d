//! Authorization Servers and certificate authorities.

use std::sync::Arc;

use keyfold_admin_ui::{Card, Empty, Field, Form, Icon, Page, Table, Text, words};
use keyfold_protocol::ace::Issuer;
use keyfold_protocol::credential::Credential;

use super::{heading, within};
use crate::dashboard::visit::{Reply, Visit};
use crate::dashboard::{cells, route};
use crate::http::api::issuers::read_certificate;
use crate::http::extract::hex_field;
use crate::http::problem::Result;
use crate::manager::{end_of, fingerprint, printable};

pub(super) async fn servers(visit: Arc<Visit>) -> Result<Page> {
    let window = visit.window()?;
    let servers = visit.app.store.db().await?.authorization_servers(&window).await?;
    let (servers, pager) = visit.paged(servers, &window, |server| server.name.clone());
    let rows = servers.into_iter().map(|server| {
        let remove = visit.button("Remove", route::DELETE_SERVER, &[&server.name]);
        let remove = remove.map(|button| button.danger().about(&server.name)).into();
        [
            server.name.into(),
            server.issuer.into(),
            server.audience.into(),
            Text::when(server.created_at),
            remove,
        ]
    });
    let advice =
        "Add one to let devices join with its ACE access tokens. Enrolled devices need none.";
    let table = Table::new(["Name", "Issuer", "Audience", "Added", ""], rows).or(Empty::new(
        Icon::Shield,
        "No Authorization Servers",
        advice,
    ));
    let add = visit.button("Add a server", route::NEW_SERVER, &[]).map(|b| b.primary(Icon::Plus));
    Ok(heading(&visit).action(add).card(Card::of(table).with_all(pager)))
}

pub(super) async fn ask_add_server(_: Arc<Visit>) -> Result<Page> {
    let key = Field::password("key", "Shared key").autocomplete("off").required();
    let form = Form::post("Add the server").cancel(route::SERVERS.url(&[])).fields([
        Field::text("name", "Name").required(),
        Field::text("issuer", "Issuer").hint("The iss claim of its tokens.").required(),
        Field::text("audience", "Audience")
            .hint("The aud claim by which it names this Group Manager.")
            .required(),
        key.hint("16 bytes in hex, for AES-CCM-16-64-128. It is never shown again."),
    ]);
    Ok(within(route::SERVERS, Page::task("Add an Authorization Server", Card::of(form))))
}

pub(super) async fn add_server(visit: Arc<Visit>) -> Result<Reply> {
    let (form, name) = (&visit.form, visit.form.text("name"));
    let key = hex_field("the key", form.text("key"))?.into();
    let issuer =
        Issuer { issuer: form.text("issuer").into(), audience: form.text("audience").into(), key };
    visit.app.manager.add_authorization_server(&visit.who.actor, name, &issuer).await?;
    Reply::done(route::SERVERS.url(&[]), format!("Added {name}."))
}

pub(super) async fn ask_delete_server(visit: Arc<Visit>) -> Result<Page> {
    let impact = visit.app.manager.authorization_server_impact(visit.name(0)).await?;
    let reach = cells::reach(impact.rekeyed_groups.len(), impact.rekeyed_devices);
    let effect = match impact.evicted.len() {
        _ if impact.rekeyed_groups.is_empty() => {
            "No member relies on its tokens, so no group is rekeyed.".into()
        }
        0 => format!("This rekeys {reach}."),
        evicted => format!("This evicts {} and rekeys {reach}.", words::counted(evicted, "device")),
    };
    let page = cells::confirmation(
        format!("Remove {}?", visit.name(0)),
        effect,
        "Its tokens end at once. A member stays only where an operator has granted its roles.",
        Form::post("Remove the server").cancel(route::SERVERS.url(&[])),
    );
    Ok(within(route::SERVERS, page))
}

pub(super) async fn delete_server(visit: Arc<Visit>) -> Result<Reply> {
    visit.app.manager.delete_authorization_server(&visit.who.actor, visit.name(0)).await?;
    Reply::done(route::SERVERS.url(&[]), format!("Removed {}.", visit.name(0)))
}

pub(super) async fn authorities(visit: Arc<Visit>) -> Result<Page> {
    let window = visit.window()?;
    let authorities = visit.app.store.db().await?.authorities(&window).await?;
    let (authorities, pager) =
        visit.paged(authorities, &window, |authority| authority.name.clone());
    let rows = authorities.iter().map(|authority| {
        let (name, parsed) =
            (authority.name.as_str(), Credential::parse(&authority.certificate).ok());
        [
            name.into(),
            parsed.as_ref().and_then(Credential::subject).map(printable).into(),
            Text::code(fingerprint(&authority.certificate)),
            parsed.as_ref().and_then(end_of).map(Text::when).into(),
            visit
                .button("Remove", route::DELETE_CA, &[name])
                .map(|b| b.danger().about(name))
                .into(),
        ]
    });
    let advice =
        "Add a manufacturer's authority, and the devices that it certified can ask to be approved.";
    let table = Table::new(["Name", "Subject", "Fingerprint", "Expires", ""], rows).or(Empty::new(
        Icon::Shield,
        "No certificate authorities",
        advice,
    ));
    let add = visit.button("Add an authority", route::NEW_CA, &[]).map(|b| b.primary(Icon::Plus));
    Ok(heading(&visit).action(add).card(Card::of(table).with_all(pager)))
}

pub(super) async fn ask_add_authority(visit: Arc<Visit>) -> Result<Page> {
    // What does not read as a certificate might be a private key, so it is not sent back.
    let entered = visit.form.given("certificate").filter(|text| read_certificate(text).is_ok());
    let certificate = Field::area("certificate", "Certificate").secret().values(entered).required();
    let form = Form::post("Add the authority").cancel(route::CAS.url(&[])).fields([
        Field::text("name", "Name").required(),
        certificate.hint("One certificate, as PEM or as DER in hex."),
    ]);
    Ok(within(route::CAS, Page::task("Add a certificate authority", Card::of(form))))
}

pub(super) async fn add_authority(visit: Arc<Visit>) -> Result<Reply> {
    let (name, certificate) =
        (visit.form.text("name"), read_certificate(visit.form.text("certificate"))?);
    visit.app.manager.add_authority(&visit.who.actor, name, &certificate).await?;
    Reply::done(route::CAS.url(&[]), format!("Added {name}."))
}

pub(super) async fn ask_delete_authority(visit: Arc<Visit>) -> Result<Page> {
    let page = cells::confirmation(
        format!("Remove {}?", visit.name(0)),
        "Devices that it certified, and that still await approval, leave the list.".into(),
        "Those that were approved stay enrolled, and no group is rekeyed.",
        Form::post("Remove the authority").cancel(route::CAS.url(&[])),
    );
    Ok(within(route::CAS, page))
}

pub(super) async fn delete_authority(visit: Arc<Visit>) -> Result<Reply> {
    visit.app.manager.delete_authority(&visit.who.actor, visit.name(0)).await?;
    Reply::done(route::CAS.url(&[]), format!("Removed {}.", visit.name(0)))
}
