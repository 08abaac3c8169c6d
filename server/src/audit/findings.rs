//! Findings in plain words, their counts, and the health of groups. The view `findings` selects them.

use keyfold_protocol::credential::Credential;
use serde::{Deserialize, Serialize};
use time::OffsetDateTime;
use utoipa::ToSchema;

use crate::store::{self, FindingCount, FindingFilter, FindingRow, Store, Window};

const CERTIFICATES_AT_ONCE: usize = 200;

/// The discriminant is the view's urgency.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Severity {
    Critical = 0,
    Warning = 1,
    Info = 2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum FindingKind {
    MemberBehind,
    NeverJoined,
    SilentDevice,
    KeyExpiring,
    CertificateExpiring,
    HandshakesFailing,
    SenderIdsLow,
    SenderIdsUnknown,
    MemberInDoubt,
    RemovalsMayBeLost,
    WitnessMissing,
    WitnessFailing,
    ClockStepped,
    ClocksDisagree,
    KeysMisdated,
    DuplicateDevice,
    RevokedDeviceReturned,
    JoiningTooOften,
    CounterLost,
    HandshakesRepeated,
    DatabaseSpaceLow,
    BackupSpaceLow,
    BackupFailing,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Finding {
    #[serde(skip)]
    pub(crate) key: String,
    pub(crate) kind: FindingKind,
    pub(crate) severity: Severity,
    pub(crate) message: String,
    pub(crate) group: Option<String>,
    pub(crate) device: Option<String>,
    /// Of a peer that is no known device.
    pub(crate) address: Option<String>,
    /// When it began, last happened or expires.
    #[serde(with = "time::serde::rfc3339::option")]
    pub(crate) time: Option<OffsetDateTime>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct FindingCounts {
    pub(crate) critical: i64,
    pub(crate) warning: i64,
    pub(crate) info: i64,
    /// Those that occur, the most severe first.
    pub(crate) kinds: Vec<KindCount>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct KindCount {
    pub(crate) kind: FindingKind,
    pub(crate) severity: Severity,
    pub(crate) count: i64,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct GroupHealth {
    pub(crate) group: String,
    pub(crate) epoch: i64,
    pub(crate) members: i64,
    /// Members that are not behind.
    pub(crate) up_to_date: i64,
    /// Those of `up_to_date` that were sent the current key, and are not known to have received it.
    pub(crate) unconfirmed: i64,
    /// Of the worst finding, if there is one.
    pub(crate) severity: Option<Severity>,
    pub(crate) findings: FindingCounts,
}

pub(crate) async fn list(
    store: &Store,
    filter: FindingFilter<'_>,
    window: &Window<String>,
) -> store::Result<Vec<Finding>> {
    let rows = store.snapshot().await?.findings(filter, window).await?;
    let now = OffsetDateTime::now_utc();
    Ok(rows.into_iter().filter_map(|row| Finding::new(row, now)).collect())
}

pub(crate) async fn count(
    store: &Store,
    groups: Option<&[String]>,
) -> store::Result<FindingCounts> {
    Ok(FindingCounts::new(&store.snapshot().await?.count_findings(groups).await?))
}

/// In order of name.
pub(crate) async fn health(
    store: &Store,
    only: Option<&[String]>,
    window: &Window<String>,
) -> store::Result<Vec<GroupHealth>> {
    let mut db = store.snapshot().await?;
    let groups = db.group_summaries(only, window).await?;
    let names: Vec<_> = groups.iter().map(|group| group.name.clone()).collect();
    let counts = db.count_findings_by_group(Some(&names)).await?;
    let unconfirmed = db.unconfirmed(&names).await?;
    let healths = groups.into_iter().zip(unconfirmed).map(|(group, unconfirmed)| {
        let findings =
            FindingCounts::new(counts.iter().filter(|c| c.group.as_ref() == Some(&group.name)));
        let behind = findings.kinds.iter().filter(|count| count.kind == FindingKind::MemberBehind);
        let members = i64::from(group.member_count);
        GroupHealth {
            group: group.name,
            epoch: group.epoch,
            members,
            up_to_date: members - behind.map(|count| count.count).sum::<i64>(),
            unconfirmed,
            severity: findings.kinds.first().map(|count| count.severity),
            findings,
        }
    });
    Ok(healths.collect())
}

/// Notes when some new certificates expire. True if more may wait.
pub(super) async fn read_certificates(store: &Store) -> store::Result<bool> {
    let expiry =
        |bytes: &[u8]| Credential::parse(bytes).ok()?.validity()?.not_after.try_into().ok();
    let mut tx = store.begin().await?;
    let read = tx.read_certificates(CERTIFICATES_AT_ONCE as i64, expiry).await?;
    tx.commit().await?;
    Ok(read == CERTIFICATES_AT_ONCE)
}

impl Finding {
    fn new(row: FindingRow, now: OffsetDateTime) -> Option<Self> {
        let kind = FindingKind::named(&row.kind)?;
        let (message, severity) = (describe(kind, &row, now), Severity::of(row.urgency));
        let FindingRow { key, group, device, address, time, .. } = row;
        Some(Self { key, kind, severity, message, group, device, address, time })
    }
}

impl FindingCounts {
    fn new<'a>(rows: impl IntoIterator<Item = &'a FindingCount>) -> Self {
        let count = |row: &FindingCount| {
            let (kind, severity) = (FindingKind::named(&row.kind)?, Severity::of(row.urgency));
            Some(KindCount { kind, severity, count: row.count })
        };
        let mut kinds: Vec<_> = rows.into_iter().filter_map(count).collect();
        kinds.sort_by_key(|count| (count.severity, count.kind.name()));
        let sum = |of| kinds.iter().filter(|count| count.severity == of).map(|c| c.count).sum();
        let [critical, warning, info] =
            [Severity::Critical, Severity::Warning, Severity::Info].map(sum);
        Self { critical, warning, info, kinds }
    }
}

impl Severity {
    pub(crate) fn of(urgency: i32) -> Self {
        match urgency {
            0 => Self::Critical,
            1 => Self::Warning,
            _ => Self::Info,
        }
    }
}

impl FindingKind {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::MemberBehind => "member_behind",
            Self::NeverJoined => "never_joined",
            Self::SilentDevice => "silent_device",
            Self::KeyExpiring => "key_expiring",
            Self::CertificateExpiring => "certificate_expiring",
            Self::HandshakesFailing => "handshakes_failing",
            Self::SenderIdsLow => "sender_ids_low",
            Self::SenderIdsUnknown => "sender_ids_unknown",
            Self::MemberInDoubt => "member_in_doubt",
            Self::RemovalsMayBeLost => "removals_may_be_lost",
            Self::WitnessMissing => "witness_missing",
            Self::WitnessFailing => "witness_failing",
            Self::ClockStepped => "clock_stepped",
            Self::ClocksDisagree => "clocks_disagree",
            Self::KeysMisdated => "keys_misdated",
            Self::DuplicateDevice => "duplicate_device",
            Self::RevokedDeviceReturned => "revoked_device_returned",
            Self::JoiningTooOften => "joining_too_often",
            Self::CounterLost => "counter_lost",
            Self::HandshakesRepeated => "handshakes_repeated",
            Self::DatabaseSpaceLow => "database_space_low",
            Self::BackupSpaceLow => "backup_space_low",
            Self::BackupFailing => "backup_failing",
        }
    }

    fn named(name: &str) -> Option<Self> {
        serde_json::from_value(name.into()).ok()
    }
}

fn describe(kind: FindingKind, row: &FindingRow, now: OffsetDateTime) -> String {
    let [group, device, address, reason] = [&row.group, &row.device, &row.address, &row.reason]
        .map(|text| text.as_deref().unwrap_or_default());
    let (time, amount) = (row.time.unwrap_or(now), row.amount.unwrap_or_default());
    let span = in_words(time - now);
    let expires =
        if time > now { format!("expires in {span}") } else { format!("expired {span} ago") };
    match kind {
        FindingKind::MemberBehind => {
            let epochs = counted(amount, "epoch");
            format!("{device} is {epochs} behind in {group}, and has been behind for {span}.")
        }
        FindingKind::NeverJoined => {
            format!("{device} got its grant for {group} {span} ago and has never joined.")
        }
        FindingKind::SilentDevice => format!("{device} has not been heard from for {span}."),
        FindingKind::KeyExpiring => format!("The key of {group} {expires}."),
        FindingKind::CertificateExpiring if group.is_empty() => {
            format!("The certificate of {device} {expires}.")
        }
        FindingKind::CertificateExpiring => {
            format!("The certificate that {device} uses in {group} {expires}.")
        }
        FindingKind::HandshakesFailing => {
            let peer =
                if device.is_empty() { format!("from {address}") } else { format!("as {device}") };
            format!("{amount} handshakes {peer} failed in the last hour, most recently: {reason}.")
        }
        FindingKind::DuplicateDevice => format!(
            "Two devices seem to take turns as {device} in {group}: its joins alternate between \
             {reason}, last {span} ago. Revoke it, and give each device a key of its own."
        ),
        FindingKind::RevokedDeviceReturned => {
            format!("The revoked device {device} was refused {span} ago: {reason}.")
        }
        FindingKind::JoiningTooOften => format!(
            "{device} has used up its allowance of joins and renewals in {group}, and was last put \
             off {span} ago. It may be restarting in a loop, or share its key with another device."
        ),
        FindingKind::CounterLost => format!(
            "{device} is refused because it repeats sequence numbers, last {span} ago. Unless \
             someone replays its messages, it has lost its counter: give it a new secret or salt, \
             and replace it with that."
        ),
        FindingKind::ClockStepped => {
            let whose = match reason {
                "server" => "A server's clock",
                "database" => "The database's clock",
                _ => "The clock",
            };
            let (way, step) = (if amount < 0 { "back" } else { "ahead" }, in_seconds(amount));
            format!("{whose} was set {way} by {step}, {span} ago. Check that it is right now.")
        }
        FindingKind::ClocksDisagree => {
            let (way, skew) = (if amount < 0 { "behind" } else { "ahead of" }, in_seconds(amount));
            format!("A server's clock is {skew} {way} the database's. Set both from one source.")
        }
        FindingKind::KeysMisdated => format!(
            "Keys were dated {} ahead, so the clock was wrong then or is now. Their groups were \
             rekeyed {span} ago.",
            in_seconds(amount)
        ),
        FindingKind::HandshakesRepeated => format!(
            "{device} opens channels so often that only one an hour is now recorded. It may be \
             restarting in a loop."
        ),
        FindingKind::DatabaseSpaceLow => format!(
            "The database has room for {} MiB more, and without room no device can be evicted. Give \
             it more, or set --audit-retention.",
            amount >> 20
        ),
        FindingKind::BackupSpaceLow => {
            format!("The disk for backups has {} MiB free.", amount >> 20)
        }
        FindingKind::BackupFailing => format!("The scheduled backup failed {span} ago: {reason}."),
        FindingKind::SenderIdsUnknown => format!(
            "{group} admits no sender, because the database went back in time and no witness has \
             shown which Sender IDs it issued. Start every server, or move its members to a new group."
        ),
        FindingKind::MemberInDoubt => format!(
            "{device} may hold a Sender ID in {group} that was lost when the database went back in \
             time. No member would hear it then. Make it join again."
        ),
        FindingKind::RemovalsMayBeLost => format!(
            "The database went back to its state of {span} ago, and a journal is missing, damaged \
             or unread, so removals may be lost. Repeat the evictions and revocations made since."
        ),
        FindingKind::WitnessMissing => format!(
            "A server started without its witness in {reason}. If the database was put back too, \
             removals may be lost: stop every server and run keyfold move-forward."
        ),
        FindingKind::WitnessFailing => {
            format!(
                "A restore could undo removals, since the witness cannot be written in {reason}."
            )
        }
        FindingKind::SenderIdsLow => {
            let left = counted(amount, "Sender ID");
            format!("{group} has {left} left, and each join or re-join of a sender takes one.")
        }
    }
}

fn in_words(span: time::Duration) -> String {
    match span.abs() {
        span if span.whole_days() > 1 => counted(span.whole_days(), "day"),
        span if span.whole_hours() > 1 => counted(span.whole_hours(), "hour"),
        span if span.whole_minutes() > 1 => counted(span.whole_minutes(), "minute"),
        span => counted(span.whole_seconds(), "second"),
    }
}

fn in_seconds(seconds: i64) -> String {
    in_words(time::Duration::seconds(seconds))
}

fn counted(count: i64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
