//! Enrolling, editing, replacing, revoking and deleting a device.

use std::sync::Arc;

use keyfold_admin_ui::{Card, Field, Form, Page};

use super::named;
use crate::accounts::Permission;
use crate::commissioning::read_credential;
use crate::dashboard::fields::Fields;
use crate::dashboard::visit::{Reply, Visit};
use crate::dashboard::{cells, route};
use crate::http::api::devices::{self as api, PreShared};
use crate::http::problem::Result;
use crate::http::routes::require;
use crate::manager::{Authenticator, DeviceView, NewDevice};
use crate::store::Description;

pub(super) async fn ask_enrol(visit: Arc<Visit>) -> Result<Page> {
    let form = Form::post("Enrol")
        .cancel(route::DEVICES.url(&[]))
        .fields([Field::text("name", "Name").required()]);
    let form =
        with_key_fields(form, &visit).fields(cells::description_fields(&Description::default()));
    Ok(Page::task("Enrol a device", Card::of(form)).under(cells::link("Devices", route::DEVICES)))
}

pub(super) async fn enrol(visit: Arc<Visit>) -> Result<Reply> {
    let (form, name, reinstate) =
        (&visit.form, visit.form.text("name"), visit.form.is_on("reinstate"));
    if reinstate {
        require(&visit.who, Permission::OperateAll, None)?;
    }
    let new = NewDevice { name: name.into(), location: None, authenticator: authenticator(form)? };
    visit.app.manager.enrol(&visit.who.actor, &new, &form.description(), reinstate).await?;
    Reply::done(
        route::DEVICE.url(&[name]),
        format!("Enrolled {name}. Next, grant it roles in a group."),
    )
}

pub(super) async fn ask_edit(visit: Arc<Visit>) -> Result<Page> {
    let device = named(&visit).await?;
    let form = form("Save", &device).fields(cells::description_fields(&device.description));
    Ok(within(&device, Page::task(format!("Edit {}", device.name), Card::of(form))))
}

pub(super) async fn edit(visit: Arc<Visit>) -> Result<Reply> {
    let (form, name) = (&visit.form, visit.name(0));
    visit
        .app
        .manager
        .edit_device(&visit.who.actor, name, &form.expected(), &form.description())
        .await?;
    Reply::done(route::DEVICE.url(&[name]), format!("Saved {name}."))
}

pub(super) async fn ask_replace(visit: Arc<Visit>) -> Result<Page> {
    let more = "The old key is revoked. The new device takes over the name and the description";
    let impact = visit.app.manager.impact(visit.name(0), visit.who.scope()).await?;
    let more = match &impact.inherited_groups.unwrap_or(impact.granted_groups)[..] {
        [] => format!("{more}. There are no grants for it to take over."),
        groups => format!("{more}, and can join {} at once.", groups.join(", ")),
    };
    confirm(&visit, "Replace", &more, |form| with_key_fields(form, &visit)).await
}

pub(super) async fn replace(visit: Arc<Visit>) -> Result<Reply> {
    let (form, name, actor) = (&visit.form, visit.name(0), &visit.who.actor);
    let (new, reinstate) = (authenticator(form)?, form.is_on("reinstate"));
    visit.app.manager.replace_device(actor, name, &form.expected(), new, reinstate).await?;
    Reply::done(route::DEVICE.url(&[name]), format!("Replaced {name}."))
}

pub(super) async fn ask_revoke(visit: Arc<Visit>) -> Result<Page> {
    let more = "For a device that is lost or stolen. It loses every grant and channel, and \
                its key is barred from being enrolled again. It stays in the list.";
    confirm(&visit, "Revoke", more, |form| form).await
}

pub(super) async fn revoke(visit: Arc<Visit>) -> Result<Reply> {
    let name = visit.name(0);
    visit.app.manager.revoke_device(&visit.who.actor, name, &visit.form.expected()).await?;
    Reply::done(route::DEVICE.url(&[name]), format!("Revoked {name}."))
}

pub(super) async fn ask_delete(visit: Arc<Visit>) -> Result<Page> {
    let more = "It loses every grant and channel, and its name is free again. Deleting does \
                not bar its key: if the device is lost, revoke it first.";
    confirm(&visit, "Delete", more, |form| form).await
}

pub(super) async fn delete(visit: Arc<Visit>) -> Result<Reply> {
    let name = visit.name(0);
    visit.app.manager.delete_device(&visit.who.actor, name, &visit.form.expected()).await?;
    Reply::done(route::DEVICES.url(&[]), format!("Deleted {name}."))
}

async fn confirm(
    visit: &Visit,
    verb: &'static str,
    more: &str,
    complete: impl FnOnce(Form) -> Form,
) -> Result<Page> {
    let device = named(visit).await?;
    let impact = visit.app.manager.impact(&device.name, visit.who.scope()).await?;
    let effect = match impact.rekeyed_groups.len() {
        0 => "It is a member of no group, so none is rekeyed.".into(),
        groups => format!("This rekeys {}.", cells::reach(groups, impact.rekeyed_devices)),
    };
    let question = format!("{verb} {}?", device.name);
    Ok(within(&device, cells::confirmation(question, effect, more, complete(form(verb, &device)))))
}

fn form(submit: &'static str, device: &DeviceView) -> Form {
    let version = Field::hidden("version", &device.version);
    Form::post(submit).fields([version]).cancel(route::DEVICE.url(&[&device.name]))
}

fn within(device: &DeviceView, page: Page) -> Page {
    page.under(cells::link("Devices", route::DEVICES)).under(cells::device(&device.name))
}

fn with_key_fields(form: Form, visit: &Visit) -> Form {
    // What does not read as a credential might be a private key, so it is not sent back.
    let entered = visit.form.given("credential").filter(|text| read_credential(text).is_ok());
    let credential = Field::area("credential", "Credential").secret().values(entered);
    let reinstate = (visit.who.may(Permission::OperateAll, None))
        .then(|| Field::switch("reinstate", "Accept this key even if it was revoked", false));
    let pre_shared = [
        Field::password("master_secret", "Master Secret")
            .autocomplete("off")
            .hint("All five are in hex."),
        Field::password("master_salt", "Master Salt (optional)").autocomplete("off"),
        Field::text("device_id", "The device's Sender ID"),
        Field::text("manager_id", "The manager's Sender ID"),
        Field::text("id_context", "ID Context (optional)"),
    ];
    form.fields([
        credential.hint("Its public credential, as hex, base64, PEM or CBOR diagnostic notation.")
    ])
    .fields(reinstate)
    .fold("Use a pre-shared secret instead", pre_shared)
}

fn authenticator(form: &Fields) -> Result<Authenticator> {
    let pre_shared = form.owned("master_secret").map(|master_secret| PreShared {
        master_secret,
        master_salt: form.owned("master_salt"),
        device_id: form.text("device_id").into(),
        manager_id: form.text("manager_id").into(),
        id_context: form.owned("id_context"),
        kudos: false,
    });
    api::authenticator(form.owned("credential"), pre_shared)
}
