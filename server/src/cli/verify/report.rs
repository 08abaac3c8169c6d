//! What `keyfold verify` prints, and how it exits.

use std::collections::BTreeMap;
use std::time::Duration;

use keyfold_client::verifier::{Claim, Datagram, Reason, Verdict};
use keyfold_protocol::group::Epoch;
use serde_json::{Value, json};
use time::OffsetDateTime;
use time::macros::format_description;

use crate::cli::exit::Exit;
use crate::cli::terminal::{self, print};
use crate::manager::fingerprint;

/// Each column's heading, its field in the JSON line, and its width.
const COLUMNS: [(&str, &str, usize); 10] = [
    ("FRAME", "frame", 6),
    ("TIME", "time", 24),
    ("FROM", "from", 21),
    ("KIND", "kind", 8),
    ("GROUP", "group", 12),
    ("EPOCH", "epoch", 5),
    ("SENDER", "sender_id", 6),
    ("SEQ", "sequence_number", 5),
    ("VERDICT", "verdict", 15),
    ("DETAIL", "detail", 0),
];

#[derive(Default)]
pub(super) struct Report {
    json: bool,
    /// `None` counts the valid messages.
    verdicts: BTreeMap<Option<Reason>, u64>,
    /// Frames and datagrams that are no group messages.
    pub(super) other: u64,
    warnings: u64,
    epochs: BTreeMap<String, Epoch>,
}

/// When a datagram came, and its frame's number in the capture, from 1.
pub(super) struct Place {
    pub(super) frame: u64,
    pub(super) time: Option<Duration>,
}

impl Report {
    pub(super) fn new(json: bool) -> Self {
        Self { json, ..Self::default() }
    }

    pub(super) fn messages(&self) -> u64 {
        self.verdicts.values().sum()
    }

    pub(super) fn message(
        &mut self,
        place: &Place,
        datagram: &Datagram,
        claim: &Claim,
        verdict: &Verdict,
    ) -> anyhow::Result<()> {
        if !self.json && self.verdicts.is_empty() {
            print(&row(|heading, _| heading.into()))?;
        }
        *self.verdicts.entry(verdict.reason).or_default() += 1;
        let line = json!({
            "event": "message",
            "frame": place.frame,
            "time": place.time.and_then(rfc_3339),
            "from": datagram.from,
            "to": datagram.to,
            "kind": if claim.is_request() { "request" } else { "response" },
            "valid": verdict.is_valid(),
            "reason": verdict.reason.map(Reason::name),
            "detail": verdict.detail,
            "signature_holds": verdict.signer.is_some(),
            "group": verdict.group,
            "epoch": verdict.epoch.map(|epoch| epoch.0),
            "gid": claim.gid().map(ToString::to_string),
            "sender_id": claim.header.sender.as_ref().map(ToString::to_string),
            "sequence_number": claim.header.partial_iv.map(|piv| piv.value()),
            "fingerprint": verdict.signer.as_ref().map(|signer| fingerprint(signer.as_bytes())),
        });
        if self.json {
            return print(&line.to_string());
        }
        print(&row(|_, field| match &line[field] {
            _ if field == "verdict" => name(verdict.reason).replace('_', " "),
            Value::Null => "-".into(),
            Value::String(text) => text.clone(),
            value => value.to_string(),
        }))
    }

    /// Tells of the epochs that it has not told of yet.
    pub(super) fn epochs<'a>(
        &mut self,
        groups: impl Iterator<Item = (&'a str, Epoch)>,
    ) -> anyhow::Result<()> {
        for (group, epoch) in groups {
            if self.epochs.get(group) != Some(&epoch) {
                self.epochs.insert(group.into(), epoch);
                let line = json!({ "event": "epoch", "group": group, "epoch": epoch.0 });
                self.note(&line, &format!("{group:?} is at epoch {epoch}"))?;
            }
        }
        Ok(())
    }

    /// Beside a table it goes to standard error, so that the table has nothing but its rows.
    pub(super) fn note(&self, line: &Value, text: &str) -> anyhow::Result<()> {
        if self.json {
            return print(&line.to_string());
        }
        terminal::note(text);
        Ok(())
    }

    /// Something that leaves the result incomplete.
    pub(super) fn warn(&mut self, text: &str) -> anyhow::Result<()> {
        self.warnings += 1;
        self.note(&json!({ "event": "warning", "detail": text }), &format!("warning: {text}"))
    }

    /// Prints the summary, and fails unless all was well.
    pub(super) fn finish(self) -> anyhow::Result<()> {
        let counts = || self.verdicts.iter().map(|(reason, count)| (name(*reason), *count));
        let line = json!({
            "event": "summary",
            "messages": self.messages(),
            "verdicts": counts().collect::<BTreeMap<_, _>>(),
            "other": self.other,
        });
        let parts = counts().map(|(name, count)| format!(", {}: {count}", name.replace('_', " ")));
        let (messages, parts, other) = (self.messages(), parts.collect::<String>(), self.other);
        self.note(&line, &format!("group messages: {messages}{parts}; other traffic: {other}"))?;

        let reasons = || self.verdicts.keys().flatten();
        let failures = [Reason::BadSignature, Reason::RemovedSender, Reason::RoleViolation];
        if reasons().any(|reason| failures.contains(reason)) {
            return Err(
                Exit::Tampered.because("a message is forged, or its sender may not send it")
            );
        }
        // Members answer group requests in pairwise mode as a matter of course.
        let doubt = if reasons().any(|reason| *reason != Reason::PairwiseMode) {
            "a message is old, is a duplicate, or could not be checked"
        } else if self.warnings > 0 {
            "the check is incomplete: see the warnings"
        } else if !self.verdicts.contains_key(&None) {
            "there was no signed message"
        } else {
            return Ok(());
        };
        Err(Exit::Inconclusive.because(doubt))
    }
}

fn name(reason: Option<Reason>) -> &'static str {
    reason.map_or("valid", Reason::name)
}

fn row(cell: impl Fn(&str, &str) -> String) -> String {
    COLUMNS.map(|(heading, field, width)| format!("{:width$}", cell(heading, field))).join("  ")
}

fn rfc_3339(since_1970: Duration) -> Option<String> {
    let time = OffsetDateTime::UNIX_EPOCH.checked_add(since_1970.try_into().ok()?)?;
    let format =
        format_description!("[year]-[month]-[day]T[hour]:[minute]:[second].[subsecond digits:3]Z");
    time.format(format).ok()
}
