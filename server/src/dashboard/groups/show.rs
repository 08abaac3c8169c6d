//! A group's members, and the heading and settings that all its views share.

use std::sync::Arc;

use keyfold_admin_ui::{
    Button, Card, Empty, Facts, Icon, KeyCell, KeyGrid, Page, Table, Text, Tone, words,
};
use keyfold_protocol::group::Gid;
use time::{Duration, OffsetDateTime};

use super::{grants, inactive, named};
use crate::dashboard::route::{self, Route};
use crate::dashboard::visit::Visit;
use crate::dashboard::{cells, findings};
use crate::http::api::algorithms::{Algorithms, Mode};
use crate::http::problem::Result;
use crate::manager::{fingerprint, gid_parts};
use crate::store::{Group, GroupRecord, Having, MemberStatus, Window};

const TABS: [(&str, Route); 4] = [
    ("Members", route::GROUP),
    ("Grants", route::GRANTS),
    ("Epochs", route::EPOCHS),
    ("History", route::HISTORY),
];
/// A larger group's grid shows only members that are behind.
const CELLS: u32 = 400;
const FINDINGS: i64 = 4;
/// After this, those who lack a key are not about to get it, and the page asks less often.
const LANDING: Duration = Duration::minutes(1);

pub(super) async fn members(visit: Arc<Visit>) -> Result<Page> {
    let (record, window) = (named(&visit).await?, visit.window()?);
    let group = &record.group;
    let held = |only_behind| if only_behind { Having::Behind(true) } else { Having::Any };
    let (only_behind, is_large) = (visit.query.is_on("behind"), group.member_count > CELLS);
    let first = Window { after: None, limit: CELLS.into() };
    let mut db = visit.app.store.snapshot().await?;
    let members = db.member_statuses(group.id, held(only_behind), &window).await?;
    let squares = db.member_statuses(group.id, held(is_large), &first).await?;
    drop(db);
    let (members, pager) = visit.paged(members, &window, |member| member.device.clone());
    let rows = members.iter().map(|member| row(&visit, group, member));
    let headings = ["Device", "Delivered", "Sender ID", "Key fingerprint", ""];
    let empty = match group.member_count {
        0 => Empty::new(
            Icon::Device,
            "No members yet",
            "A device becomes a member when it joins. To join, it needs a grant.",
        )
        .action(grants::button(&visit, "Grant roles", &group.name, "")),
        _ => Empty::new(Icon::Check, "No member is behind", "All have the current key."),
    };
    let list = Card::new("Members")
        .tabs(visit.segments("behind", &[("All", ""), ("Behind", "true")]))
        .with(Table::new(headings, rows).or(empty))
        .with_all(pager);
    let grid = (!squares.is_empty()).then(|| grid(group, &squares, is_large));
    Ok(frame(&visit, &record).await?.card(grid).card(list))
}

fn row(visit: &Visit, group: &Group, member: &MemberStatus) -> [Text; 5] {
    let (device, profile) = (member.device.as_str(), &member.profile);
    let evict = visit.button("Evict", route::EVICT, &[&group.name, device]);
    let trouble = match (member.failures, member.served_by.as_str()) {
        _ if !member.behind => cells::unconfirmed(member.behind, member.confirmed),
        (_, "none") => Some("Must ask for the key".into()),
        (0, _) => None,
        (failures, _) => Some(words::counted(failures, "failed attempt")),
    };
    [
        cells::device(device).below(cells::roles(profile.roles)),
        cells::delivery(member.delivered_epoch.0, member.behind).below(trouble),
        (Text::from(profile.sender_id().map(Text::code)).or("None"))
            .below(member.sender_id_in_doubt.then_some("In doubt since a restore")),
        Text::from(profile.sender.as_ref().map(|s| Text::code(fingerprint(&s.credential))))
            .or("None"),
        evict.map(|button| button.danger().about(device)).into(),
    ]
}

fn grid(group: &Group, members: &[MemberStatus], is_large: bool) -> Card {
    let cells = members.iter().map(|member| KeyCell {
        name: member.device.clone(),
        href: route::DEVICE.url(&[&member.device]),
        has_key: !member.behind,
    });
    let note =
        format!("In a group this large, only members that are behind are shown, up to {CELLS}.");
    Card::new(format!("Delivery of epoch {}", group.epoch.0))
        .with(KeyGrid(cells.collect()))
        .with_all(is_large.then(|| Text::muted(note)))
}

/// All of a group's page but the cards of its view.
pub(super) async fn frame(visit: &Visit, record: &GroupRecord) -> Result<Page> {
    let (group, names) = (&record.group, &[record.group.name.as_str()]);
    let current = Window { after: Some(group.epoch.0 as i64 + 1), limit: 1 };
    let epoch = visit.app.store.db().await?.epochs(group.id, &current).await?.pop();
    let (delivered, members) = epoch.as_ref().map_or((0, 0), |e| (e.delivered, e.members));
    let state = match members - delivered {
        _ if members == 0 => Text::default(),
        0 => Text::badge(Tone::Good, "All have the key"),
        behind => Text::badge(Tone::Warning, format!("{} behind", words::number(behind))),
    };
    let unconfirmed = epoch.as_ref().map(|e| e.delivered - e.confirmed).filter(|count| *count > 0);
    let unconfirmed = unconfirmed.map(|count| format!("{} not confirmed", words::number(count)));
    let cause = Text::from(epoch.map(|epoch| cells::cause(&epoch.cause)));
    let reached = Text::from(words::number(delivered))
        .and(Text::muted(format!("of {}", words::number(members))));
    let is_landing = delivered < members && OffsetDateTime::now_utc() - group.keyed_at < LANDING;
    let expiry =
        if group.expires_at > OffsetDateTime::now_utc() { "Key expires" } else { "Key expired" };
    let schedule =
        group.policy.rekey_interval.map(|s| format!("Rekeyed every {}", words::duration(s)));
    Ok(Page::new(&group.name)
        .under(cells::link("Groups", route::GROUPS))
        .state(state.and((!group.active).then(inactive)))
        .subtitle(cells::described(&record.description))
        .action(Button::new("Audit", route::AUDIT.query(&[("group", &group.name)])))
        .action(visit.button("Edit", route::EDIT_GROUP, names))
        .action(grants::button(visit, "Grant", &group.name, ""))
        .action(visit.button("Rekey", route::REKEY, names).map(|button| button.primary(Icon::Key)))
        .stat("Have the current key", reached, Text::meter(delivered, members).below(unconfirmed))
        .stat("Epoch", group.epoch.0.to_string(), cause.dot(Text::when(group.keyed_at)))
        .stat("Gid", gid(&group.gid), "Prefix and epoch")
        .stat(
            expiry,
            Text::when(group.expires_at),
            schedule.unwrap_or("Renewed before then".into()),
        )
        .tabs(visit.tabs(&TABS, names))
        .side(settings(visit, record))
        .side(attention(visit, &group.name).await?)
        .live(is_landing))
}

pub(super) fn gid(gid: &Gid) -> Text {
    let (prefix, epoch) = gid_parts(gid);
    Text::gid(hex::encode(prefix), hex::encode(epoch))
}

async fn attention(visit: &Visit, group: &str) -> Result<Option<Card>> {
    let found = findings::most_severe(visit, Some(vec![group.into()]), FINDINGS).await?;
    let all = Button::new("All", route::FINDINGS.query(&[("group", group)])).about("findings");
    Ok((!found.is_empty()).then(|| Card::new("Findings").action(all).with(findings::feed(&*found))))
}

fn settings(visit: &Visit, GroupRecord { group, description }: &GroupRecord) -> Card {
    let (algorithms, policy) = (Algorithms::from(group.parameters), group.policy);
    let mode = algorithms.mode.map(|mode| match mode {
        Mode::Both => "Group and pairwise",
        Mode::Group => "Group only",
        Mode::Pairwise => "Pairwise only",
    });
    let facts = Facts::default()
        .with("Modes", mode)
        .with("Signature", algorithms.sign_alg.filter(|_| algorithms.gp_enc_alg.is_some()))
        .with("Group cipher", algorithms.gp_enc_alg)
        .with("Pairwise cipher", algorithms.alg)
        .with("HKDF", algorithms.hkdf)
        .with("Credentials", algorithms.cred_fmt.map(|format| format.to_uppercase()))
        .with("Rekey on join", if policy.rekey_on_join { "Yes" } else { "No" })
        .with("Key lifetime", words::duration(policy.key_lifetime))
        .with("Members check", format!("Every {}", words::duration(policy.check_interval)))
        .with("Expiration delta", words::duration(policy.expiration_delta))
        .with("Stale IDs kept", words::counted(policy.stale_sets, "epoch"))
        .with("Multicast", group.control_group_uri.as_ref().map(Text::code))
        .with("Labels", description.labels.join(", "))
        .with("Created", Text::when(group.created_at));
    let (label, toggle) = if group.active {
        ("Deactivate", route::DEACTIVATE)
    } else {
        ("Activate", route::ACTIVATE)
    };
    let delete = visit.button("Delete", route::DELETE_GROUP, &[&group.name]).map(Button::danger);
    let buttons = visit.button(label, toggle, &[&group.name]).map(|b| Text::from(b).and(delete));
    Card::new("Algorithms and policy").with(facts).with_all(buttons)
}
