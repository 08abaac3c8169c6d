//! `keyfold device import`.

use axum::body::Bytes;
use reqwest::Method;
use serde_json::{Value, json};

use super::{Call, fill, items};
use crate::api_client::Error;
use crate::cli::exit::Exit;
use crate::cli::render::{Table, cell, count};
use crate::cli::terminal::{self, print};

pub(super) async fn run(call: &Call) -> anyhow::Result<()> {
    let file = Bytes::from(terminal::read(call.input.text("file"))?);
    let dry_run = call.input.all["dry_run"] == true;
    if !dry_run && !call.yes {
        let preview = upload(call, file.clone(), true).await?;
        if !items(&preview["rekeyed_groups"]).is_empty() {
            terminal::confirm(&format!("This narrows roles, and so {}.", evictions(&preview)))?;
        }
    }
    call.show(&upload(call, file, dry_run).await?, report)
}

/// The server tells CSV from xlsx by the content.
async fn upload(call: &Call, file: Bytes, dry_run: bool) -> anyhow::Result<Value> {
    let request = call.api.request(Method::POST, &["devices", "import"])?;
    let request = request.query(&[("dry_run", dry_run)]).header("content-type", "text/csv");
    let status = || if dry_run { "Checking the list" } else { "Importing the list" }.into();
    match terminal::progress(status, call.api.call(request.body(file))).await {
        Err(Error::Refused { problem, .. }) if problem["errors"].is_array() => {
            let mut table = Table::new(["line", "column", "cause"]);
            call.show(&problem, |problem| table.print(items(&problem["errors"])))?;
            Err(Exit::Refused.because(cell("", &problem["detail"])))
        }
        outcome => Ok(outcome?),
    }
}

fn report(report: &Value) -> anyhow::Result<()> {
    let is_preview = report["dry_run"] == true;
    if is_preview {
        let changes: Vec<_> = items(&report["rows"]).iter().flat_map(changes).collect();
        Table::new(["line", "device", "group", "roles", "outcome", "evicts"]).print(&changes)?;
        if report["rows_omitted"] != 0 {
            print(&format!("Not shown: {}.", count(&report["rows_omitted"], "more device")))?;
        }
    }
    for (what, key) in [("Devices", "devices"), ("Grants", "grants")] {
        let tally =
            fill("{created} new, {changed} changed, {unchanged} unchanged", &[&report[key]]);
        print(&format!("{what}: {tally}."))?;
    }
    if !items(&report["created_groups"]).is_empty() {
        print(&fill("New groups: {created_groups}.", &[report]))?;
    }
    if !items(&report["rekeyed_groups"]).is_empty() {
        print(&format!("The list {}.", evictions(report)))?;
    }
    items(&report["notes"])
        .iter()
        .try_for_each(|note| print(&format!("Note: {}", cell("", note))))?;
    print(if is_preview { "This was a preview. Nothing was imported." } else { "Imported." })
}

/// A row for the device and for each of its grants, as far as they change.
fn changes(device: &Value) -> Vec<Value> {
    let own = json!({ "line": device["line"], "outcome": device["outcome"] });
    let mut rows = [&[own], items(&device["grants"])].concat();
    rows.retain(|row| row.is_object() && row["outcome"] != "unchanged");
    rows.iter_mut().for_each(|row| row["device"] = device["name"].clone());
    rows
}

fn evictions(report: &Value) -> String {
    let groups = cell("", &report["rekeyed_groups"]);
    format!("evicts {} and rekeys {groups}", count(&report["evictions"], "member"))
}
