//! What needs attention.

use std::sync::Arc;

use keyfold_admin_ui::{Card, Entry, Feed, Field, Form, Page, Text, Tone};

use super::health::Scope;
use super::table::Table;
use super::visit::Visit;
use super::{cells, route};
use crate::accounts::Permission;
use crate::audit::findings::{self, Finding, FindingKind, Severity};
use crate::http::problem::Result;
use crate::http::routes::require;
use crate::store::{FindingFilter, Window};

const KINDS: &[(FindingKind, &str)] = &[
    (FindingKind::MemberBehind, "Lacks the current key"),
    (FindingKind::NeverJoined, "Never joined"),
    (FindingKind::SilentDevice, "Silent"),
    (FindingKind::HandshakesFailing, "Handshakes failing"),
    (FindingKind::DuplicateDevice, "Two devices under one name"),
    (FindingKind::RevokedDeviceReturned, "Revoked device came back"),
    (FindingKind::JoiningTooOften, "Joining too often"),
    (FindingKind::CounterLost, "Counter lost"),
    (FindingKind::HandshakesRepeated, "Connecting too often"),
    (FindingKind::DatabaseSpaceLow, "Little room for the database"),
    (FindingKind::BackupSpaceLow, "Little room for backups"),
    (FindingKind::BackupFailing, "Backups failing"),
    (FindingKind::KeyExpiring, "Key expiring"),
    (FindingKind::CertificateExpiring, "Certificate expiring"),
    (FindingKind::SenderIdsLow, "Few Sender IDs left"),
    (FindingKind::SenderIdsUnknown, "Admits no sender"),
    (FindingKind::MemberInDoubt, "Sender ID in doubt"),
    (FindingKind::RemovalsMayBeLost, "Removals may be lost"),
    (FindingKind::WitnessMissing, "Witness missing"),
    (FindingKind::WitnessFailing, "Witness failing"),
    (FindingKind::ClockStepped, "Clock was set"),
    (FindingKind::ClocksDisagree, "Clocks disagree"),
    (FindingKind::KeysMisdated, "Keys dated ahead"),
];

pub(super) fn add(table: &mut Table) {
    table.page(route::FINDINGS, list);
}

async fn list(visit: Arc<Visit>) -> Result<Page> {
    let (query, window) = (&visit.query, visit.window()?);
    require(&visit.who, Permission::Read, query.given("group"))?;
    let groups = query.owned("group").map(|group| vec![group]).or(visit.scope());
    let asked = Window { after: window.after.clone(), limit: window.limit };
    let found =
        read(&visit, groups, query.choice("kind")?, query.choice("severity")?, asked).await?;
    let (found, pager) = visit.paged(Vec::from_iter(&*found), &window, |found| found.key.clone());
    let kinds =
        [("", "Any")].into_iter().chain(KINDS.iter().map(|&(kind, label)| (kind.name(), label)));
    let severities =
        [("", "Any"), ("critical", "Critical"), ("warning", "Warning"), ("info", "Note")];
    let filters = [
        Field::select("kind", "Kind").choices(kinds),
        Field::select("severity", "Severity").choices(severities),
        cells::group_field(&visit).await?,
    ];
    let found = match visit.is_filtered() {
        true => feed(found).or(cells::no_match(&visit)),
        false => feed(found).or(none()),
    };
    let card = Card::of(Form::filter("Filter", filters, query.pairs())).with(found).with_all(pager);
    let page = Page::new("Findings").under(cells::link("Overview", route::OVERVIEW));
    Ok(page.subtitle("What needs attention now, the most severe first.").card(card).live(false))
}

pub(super) async fn most_severe(
    visit: &Visit,
    groups: Scope,
    limit: i64,
) -> Result<Arc<Vec<Finding>>> {
    read(visit, groups, None, None, Window { after: None, limit }).await
}

pub(super) fn feed<'a>(findings: impl IntoIterator<Item = &'a Finding>) -> Feed {
    Feed::new(findings.into_iter().map(|finding| {
        let mark = match finding.severity {
            Severity::Critical => (Tone::Critical, "Critical"),
            Severity::Warning => (Tone::Warning, "Warning"),
            Severity::Info => (Tone::Busy, "Note"),
        };
        let device = Text::from(finding.device.as_deref().map(cells::device));
        let about = device.dot(finding.group.as_deref().map(cells::group));
        let text = Text::from(finding.message.as_str()).below(about);
        Entry { mark: Some(mark), text, aside: Text::default() }
    }))
}

pub(super) fn none() -> Text {
    Text::muted("Nothing needs attention.")
}

async fn read(
    visit: &Visit,
    groups: Scope,
    kind: Option<FindingKind>,
    severity: Option<Severity>,
    window: Window<String>,
) -> Result<Arc<Vec<Finding>>> {
    let key = (groups.clone(), format!("{:?}", (kind, severity, &window.after, window.limit)));
    let (kind, urgency) = (kind.map(FindingKind::name), severity.map(|severity| severity as i32));
    let store = visit.app.store.clone();
    let list = async move {
        let filter = FindingFilter { groups: groups.as_deref(), device: None, kind, urgency };
        findings::list(&store, filter, &window).await
    };
    visit.caches.findings.get(key, list).await
}
