//! Creating a group, and editing its settings.

use std::sync::Arc;

use keyfold_admin_ui::{Card, Field, Form, Page, words};
use keyfold_protocol::cose::{AeadAlg, SignAlg};

use super::{actions, named, within};
use crate::dashboard::fields::Fields;
use crate::dashboard::visit::{Reply, Visit};
use crate::dashboard::{cells, route};
use crate::http::api::algorithms::Algorithms;
use crate::http::problem::{Problem, Result};
use crate::http::routes::require;
use crate::manager::NewGroup;
use crate::store::{Description, GroupRecord, Policy};

pub(super) async fn ask_create(_: Arc<Visit>) -> Result<Page> {
    let name = Field::text("name", "Name").required();
    let form = Form::post("Create the group")
        .cancel(route::GROUPS.url(&[]))
        .fields([name
            .hint("Letters, digits and - . _ ~. Devices join by this name, so it cannot change.")])
        .fields(cells::description_fields(&Description::default()))
        .fold("Algorithms (fixed once the group exists)", algorithm_fields())
        .fold("Policy", policy_fields(&Policy::default()).into_iter().chain([multicast_field()]));
    Ok(Page::task("New group", Card::of(form)).under(cells::link("Groups", route::GROUPS)))
}

pub(super) async fn create(visit: Arc<Visit>) -> Result<Reply> {
    let (form, name) = (&visit.form, visit.form.text("name"));
    require(&visit.who, route::NEW_GROUP.permission, Some(name))?;
    let algorithms = Algorithms {
        mode: form.choice("mode")?,
        sign_alg: form.owned("sign_alg"),
        gp_enc_alg: form.owned("gp_enc_alg"),
        alg: form.owned("alg"),
        hkdf: form.owned("hkdf"),
        cred_fmt: form.owned("cred_fmt"),
    };
    let new = NewGroup {
        name: name.into(),
        description: form.description(),
        parameters: algorithms.try_into()?,
        policy: policy(form)?,
        control_group_uri: form.owned("control_group_uri"),
    };
    visit.app.manager.create_group(&visit.who.actor, &new).await?;
    Reply::done(route::GROUP.url(&[name]), format!("Created {name}."))
}

pub(super) async fn ask_edit(visit: Arc<Visit>) -> Result<Page> {
    let GroupRecord { group, description } = named(&visit).await?;
    let mut multicast = multicast_field().values(&group.control_group_uri);
    if group.control_group_uri.is_some() {
        multicast =
            multicast.hint(format!("Changing it rekeys {}.", cells::reach(1, group.member_count)));
    }
    let form = actions::form("Save", &group)
        .fields(cells::description_fields(&description))
        .fields(policy_fields(&group.policy))
        .fields([multicast]);
    Ok(within(&group.name, Page::task(format!("Edit {}", group.name), Card::of(form))))
}

pub(super) async fn edit(visit: Arc<Visit>) -> Result<Reply> {
    let (form, name, actor) = (&visit.form, visit.name(0), &visit.who.actor);
    let (expected, text, policy) = (form.expected(), form.description(), policy(form)?);
    let edited = visit.app.manager.edit_group(actor, name, &expected, &text, |group| {
        (group.policy, group.control_group_uri) = (policy, form.owned("control_group_uri"));
    });
    edited.await?;
    Reply::done(route::GROUP.url(&[name]), format!("Saved {name}."))
}

fn algorithm_fields() -> [Field; 6] {
    let cipher = |name, label| {
        let all = AeadAlg::ALL.iter().map(|alg| (alg.name(), alg.name()));
        Field::select(name, label).choices([("", "Default")].into_iter().chain(all))
    };
    let modes =
        [("both", "Group and pairwise"), ("group", "Group only"), ("pairwise", "Pairwise only")];
    let signatures = SignAlg::ALL.iter().map(|alg| (alg.name(), alg.name()));
    [
        Field::select("mode", "Modes").choices(modes),
        Field::select("sign_alg", "Signature").choices(signatures).values([SignAlg::EdDsa.name()]),
        cipher("gp_enc_alg", "Group cipher"),
        cipher("alg", "Pairwise cipher"),
        Field::select("hkdf", "HKDF").choices(["SHA-256", "SHA-512"].map(|name| (name, name))),
        Field::select("cred_fmt", "Credentials").choices([("ccs", "CCS"), ("x509", "X.509")]),
    ]
}

fn policy_fields(policy: &Policy) -> [Field; 6] {
    let duration = |name, label, seconds: Option<u32>| {
        Field::text(name, label).values(seconds.map(words::duration))
    };
    [
        Field::switch("rekey_on_join", "Rekey when a device joins", policy.rekey_on_join)
            .hint("Keeps a newcomer from reading earlier messages."),
        duration("key_lifetime", "Key lifetime", Some(policy.key_lifetime))
            .hint("Such as 30 days or 12 hours. A change counts from the next key.")
            .required(),
        duration("rekey_interval", "Rekey every", policy.rekey_interval)
            .hint("Empty for no schedule."),
        duration(
            "check_interval",
            "Members check for a new key every",
            Some(policy.check_interval),
        )
        .required(),
        duration("expiration_delta", "Expiration delta", Some(policy.expiration_delta))
            .hint("How long after a key expires members still accept messages under it.")
            .required(),
        Field::text("stale_sets", "Epochs for which stale Sender IDs are kept")
            .values([policy.stale_sets])
            .required(),
    ]
}

fn multicast_field() -> Field {
    Field::text("control_group_uri", "Multicast address for rekeys")
        .hint("A coap:// URI with a multicast IP address. Empty to reach each member by itself.")
}

/// What is left empty takes its default.
fn policy(form: &Fields) -> Result<Policy> {
    let default = Policy::default();
    let stale_sets = form.given("stale_sets").map(str::parse).transpose();
    let stale_sets =
        stale_sets.map_err(|_| Problem::invalid("the number of epochs must be a whole number"))?;
    Ok(Policy {
        rekey_on_join: form.is_on("rekey_on_join"),
        key_lifetime: form.duration("key_lifetime")?.unwrap_or(default.key_lifetime),
        rekey_interval: form.duration("rekey_interval")?.filter(|seconds| *seconds > 0),
        check_interval: form.duration("check_interval")?.unwrap_or(default.check_interval),
        expiration_delta: form.duration("expiration_delta")?.unwrap_or(default.expiration_delta),
        stale_sets: stale_sets.unwrap_or(default.stale_sets),
    })
}
