//! The commands that take more than one request, or judge the answer.

use std::cell::RefCell;
use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use super::pages::Pages;
use super::{Call, fill, items};
use crate::cli::exit::Exit;
use crate::cli::render::{Table, cell, count};
use crate::cli::terminal;

const POLL: Duration = Duration::from_millis(250);

pub(super) async fn rekey(call: &Call) -> anyhow::Result<()> {
    let group = call.answer().await?;
    let Some(seconds) = call.input.all["wait"].as_u64() else {
        return call.say("{name} is in epoch {epoch}.", &group);
    };
    let (number, deadline) = (group["epoch"].to_string(), Duration::from_secs(seconds));
    let (start, latest) = (Instant::now(), RefCell::new(Value::Null));
    let status =
        || fill("{delivered} of {members} members have epoch {epoch}", &[&latest.borrow()]);
    let poll = async {
        loop {
            let epoch =
                call.api.get(&["groups", call.input.text("group"), "epochs", &number]).await?;
            latest.replace(epoch.clone());
            if epoch["behind"] == 0 || start.elapsed() >= deadline {
                return anyhow::Ok(epoch);
            }
            sleep(POLL).await;
        }
    };
    let epoch = terminal::progress(status, poll).await?;
    call.show(&epoch, |_| terminal::print(&(status() + ".")))?;
    let behind = items(&epoch["stragglers"]).iter().map(|member| cell("", &member["device"]));
    match Vec::from_iter(behind).join(", ") {
        _ if epoch["behind"] == 0 => Ok(()),
        names => Err(Exit::Undelivered.because(format!("the new key has not reached {names}"))),
    }
}

/// Only the devices that were shown are enrolled, and none that came since.
pub(super) async fn approve_all(call: &mut Call) -> anyhow::Result<()> {
    let pending = Pages::all(&call.api, &["pending-devices"]).await?;
    if pending.is_empty() {
        return call.say("No device is pending.", &json!({ "approved": [] }));
    }
    if !call.yes {
        for device in &pending {
            terminal::note(&fill("{fingerprint}  {address}  {authority}  {subject}", &[device]));
        }
        let strangers = pending.iter().filter(|device| device["authority"].is_null()).count();
        let all = count(pending.len(), "device");
        terminal::confirm(&format!("This enrols {all}, {strangers} with no authority's word."))?;
    }
    let devices = pending.iter().map(|device| {
        let name = call.input.text("prefix").to_owned() + &cell("", &device["fingerprint"]);
        json!({ "id": device["id"], "name": name })
    });
    let devices = devices.collect();
    call.input.sent.insert("devices".into(), devices);
    call.say("Enrolled {approved}.", &call.answer().await?)
}

pub(super) async fn identity(call: &Call) -> anyhow::Result<()> {
    let (answer, wanted) = (call.answer().await?, &call.input.all);
    let fits = |entry: &&Value| ["method", "suite"].iter().all(|key| entry[key] == wanted[key]);
    let missing =
        fill("the server has no credential for method {method}, suite {suite}", &[wanted]);
    let entry = items(&answer["credentials"]).iter().find(fits);
    call.say("{credential}", entry.ok_or_else(|| Exit::NotFound.because(missing))?)
}

pub(super) async fn verify(call: &Call) -> anyhow::Result<()> {
    let verdict = call.answer().await?;
    let shown = call.show(&verdict, |verdict| {
        terminal::print(&cell("", &verdict["summary"]))?;
        Table::new(["kind", "position", "record", "message"]).print(items(&verdict["faults"]))
    });
    // A closed pipe must not hide the verdict.
    match verdict["intact"] == true {
        true => shown,
        false => Err(Exit::Tampered.because("the audit log is not intact")),
    }
}

pub(super) async fn replace(call: &Call) -> anyhow::Result<()> {
    let device = call.answer().await?;
    let text = match items(&device["groups"]) {
        [] => "Replaced {name}. The new device has no grants yet.",
        _ => "Replaced {name}. The new device can join {groups}.",
    };
    call.say(text, &device)
}
