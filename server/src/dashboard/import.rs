//! Importing a list: upload, preview, confirm. The preview carries the file back in its form, so
//! the server keeps nothing in between and any server can take the confirmation.

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::body::Bytes;
use axum::http::StatusCode;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use keyfold_admin_ui as ui;
use keyfold_admin_ui::{Card, Facts, Field, Form, Notice, Page, Text, Tone, words};

use super::table::Table;
use super::visit::{Reply, Visit};
use super::{cells, route};
use crate::commissioning::{self, Column, Faults, MAX_BYTES, Rejection};
use crate::http::MAX_BODY;
use crate::http::problem::{Problem, Result};
use crate::manager::{ImportError, ImportOutcome, ImportReport};

/// The credential is not among them, since a faulty one might be a private key (invariant 7).
const QUOTED: [Column; 3] = [Column::Name, Column::Group, Column::Roles];

pub(super) fn add(table: &mut Table) {
    table.form(route::IMPORT, show, submit).accept_up_to(MAX_BYTES.div_ceil(3) * 4 + MAX_BODY);
}

async fn show(_: Arc<Visit>) -> Result<Page> {
    let columns = Facts::default()
        .with("name", "The device's name.")
        .with("credential", "Hex, base64, PEM or CBOR diagnostic notation.")
        .with("group", "Created if it is new. Repeat the device for each group.")
        .with("roles", "requester, responder, monitor or verifier.")
        .with("location, title, labels", "Optional.");
    let page =
        Page::new("Import").card(Card::of(upload())).side(Card::new("Columns").with(columns));
    Ok(page.subtitle("Enrol many devices at once. Nothing changes until you confirm the preview."))
}

fn upload() -> Form {
    let file = Field::file("file", "Drop a CSV or xlsx file here").required();
    let limit =
        format!("Up to {} MiB. An import adds and updates; it removes nothing.", MAX_BYTES >> 20);
    Form::post("Preview").multipart().fields([file.hint(limit)])
}

async fn submit(visit: Arc<Visit>) -> Result<Reply> {
    let confirmed = visit.form.given("confirmed").map(|text| STANDARD.decode(text)).transpose();
    let confirmed =
        confirmed.map_err(|_| Problem::invalid("the file was damaged; drop it again"))?;
    let dry_run = confirmed.is_none();
    let file = confirmed.map(Bytes::from).or(visit.form.file.clone());
    let file = file.ok_or_else(|| Problem::invalid("choose a file"))?;
    let outcome = match file.len() > MAX_BYTES {
        true => Err(ImportError::Rejected(Rejection::too_many_bytes())),
        false => visit.app.manager.import(&visit.who, file.clone(), dry_run).await,
    };
    match outcome {
        Ok(report) if dry_run => Reply::page(preview(&report, &file)),
        Ok(ImportReport { devices, grants, .. }) => {
            let devices = words::counted(devices.created + devices.changed, "device");
            let grants = words::counted(grants.created + grants.changed, "grant");
            Reply::done(route::DEVICES.url(&[]), format!("Imported {devices} and {grants}."))
        }
        Err(ImportError::Rejected(Rejection::Faulty(faults))) => {
            Reply::page(errors(faults, file).await)
        }
        Err(ImportError::Rejected(Rejection::TooLarge(detail))) => {
            Err(Problem::new(StatusCode::PAYLOAD_TOO_LARGE, detail))
        }
        Err(ImportError::Failed(error)) => Err(error.into()),
    }
}

fn preview(report: &ImportReport, file: &[u8]) -> Page {
    let rows = report.rows.iter().map(|row| {
        let grants = row.grants.iter().fold(Text::default(), |all, grant| {
            let was = grant.previous.as_ref().map(|roles| format!("(was {})", roles.join(", ")));
            let evicts = grant.evicts.then(|| Text::badge(Tone::Warning, "Evicts"));
            all.below(Text::strong(&grant.group).and(grant.roles.join(", ")).and(was).and(evicts))
        });
        let was = row
            .previous
            .as_ref()
            .map(|old| Text::from("was").and(cells::described(old).or("blank")));
        let is_regranted = row.grants.iter().any(|grant| grant.outcome != ImportOutcome::Unchanged);
        let outcome = match row.outcome {
            ImportOutcome::Created => Text::badge(Tone::Good, "New"),
            ImportOutcome::Unchanged if !is_regranted => Text::badge(Tone::Neutral, "Unchanged"),
            _ => Text::badge(Tone::Busy, "Changed"),
        };
        [
            Text::from(row.name.as_str()).below(format!("Line {}", row.line)),
            outcome,
            cells::described(&row.description).below(was),
            grants,
            row.fingerprint.as_ref().map(Text::code).into(),
        ]
    });
    let omitted = (report.rows_omitted > 0).then(|| {
        Text::muted(format!("And {}.", words::counted(report.rows_omitted, "more device")))
    });
    let table = ui::Table::new(["Device", "Outcome", "Description", "Grants", "Fingerprint"], rows);
    let form = Form::post("Import").multipart().cancel(route::IMPORT.url(&[]));
    let form = form.fields([Field::hidden("confirmed", STANDARD.encode(file))]);
    let notes = report.notes.iter().map(|note| Notice::new(Tone::Neutral, words::sentence(note)));
    let decision = Card::of(effect(report)).with_all(notes);
    let rest = |changed, unchanged| {
        format!("{} changed, {} unchanged", words::number(changed), words::number(unchanged))
    };
    let ImportReport { devices, grants, created_groups, .. } = report;
    let named = Vec::from_iter(created_groups.iter().take(5).map(String::as_str)).join(", ");
    Page::new("Preview")
        .under(cells::link("Import", route::IMPORT))
        .stat(
            "New devices",
            words::number(devices.created),
            rest(devices.changed, devices.unchanged),
        )
        .stat("New grants", words::number(grants.created), rest(grants.changed, grants.unchanged))
        .stat(
            "New groups",
            words::number(created_groups.len()),
            named + if created_groups.len() > 5 { ", …" } else { "" },
        )
        .card(decision.with(if report.rekeyed_groups.is_empty() { form } else { form.dangerous() }))
        .card(Card::new("Devices").with(table).with_all(omitted))
}

fn effect(report: &ImportReport) -> Notice {
    if report.rekeyed_groups.is_empty() {
        return Notice::new(
            Tone::Good,
            "The list has no errors, and importing it rekeys no group.",
        );
    }
    let rekeys = format!(
        "rekeys {}, {}",
        words::counted(report.rekeyed_groups.len(), "group"),
        words::counted(report.rekeyed_devices, "member"),
    );
    let effect = match report.evictions {
        0 => format!("The list takes roles from earlier Sender IDs. Importing it {rekeys}."),
        evictions => format!(
            "The list narrows the roles of {}. Importing it evicts them and {rekeys}.",
            words::counted(evictions, "member"),
        ),
    };
    Notice::new(Tone::Warning, Text::strong(effect))
}

async fn errors(faults: Faults, file: Bytes) -> Page {
    // Reading takes much memory, so one file is read at a time, even if its visitor has left.
    static READING: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
    let (count, faults) = (faults.count(), faults.into_listed());
    let lines = BTreeSet::from_iter(faults.iter().filter_map(|fault| fault.line));
    let turn = READING.lock().await;
    let quote = move || (commissioning::quote(&file, &lines, QUOTED), turn);
    let quoted = tokio::task::spawn_blocking(quote).await.map(|(rows, _)| rows).unwrap_or_default();
    let rows = faults.iter().map(|fault| {
        let row = fault.line.and_then(|line| quoted.get(&line)).cloned();
        let [name, group, roles] = row.unwrap_or_default().map(Text::from);
        let place = Text::badge(Tone::Critical, fault.column.map_or("error", Column::name));
        let line = fault.line.map_or("The whole file".into(), |line| format!("Line {line}"));
        [line.into(), name, group, roles, place.and(words::sentence(&fault.cause))]
    });
    let shown = if count > faults.len() {
        format!(" The first {} are below.", words::number(faults.len()))
    } else {
        String::new()
    };
    let summary =
        format!("The list has {}, so nothing was imported.{shown}", words::counted(count, "error"));
    let table = ui::Table::new(["Line", "Name", "Group", "Roles", "Error"], rows);
    Page::new("Preview")
        .under(cells::link("Import", route::IMPORT))
        .card(Card::of(Notice::new(Tone::Critical, summary)).with(table))
        .card(Card::new("Correct the file, and try again").with(upload()))
}
