//! Answers that are passed on as they come: exports, and the stream of audit records.

use std::cell::Cell;
use std::io::{IsTerminal, Write, stdout};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, ensure};
use reqwest::Response;
use serde_json::Value;
use tokio::time::{sleep, timeout};

use super::{Call, fill};
use crate::cli::exit::Exit;
use crate::cli::terminal;
use crate::http::download::CUT_NOTICE;

/// The server sends a sign of life every 15 seconds.
const SILENCE: Duration = Duration::from_secs(60);
const RETRY: Duration = Duration::from_secs(1);

pub(super) async fn download(call: &Call) -> anyhow::Result<()> {
    let Call { api, input, json, .. } = call;
    if *json {
        return Err(Exit::Usage.because("an export has its own format; `list --json` prints JSON"));
    }
    let mut response = api.send(input.request(api)?).await?;
    let (path, size) = (Path::new(input.text("output")), Cell::new(0));
    let status = || format!("Received {} KiB", size.get() >> 10);
    let mut copy = async |write: &mut dyn FnMut(&[u8]) -> anyhow::Result<()>| {
        let mut tail = Tail::default();
        let broken = loop {
            match response.chunk().await {
                Ok(Some(chunk)) => {
                    size.set(size.get() + chunk.len());
                    tail.add(&chunk);
                    write(&chunk)?;
                }
                // A proxy may have passed a broken transfer on as a finished one.
                Ok(None) if tail.says_cut() => {
                    break Exit::Unavailable.because("the server failed");
                }
                Ok(None) => return anyhow::Ok(()),
                Err(error) => break api.failure(&error).into(),
            }
        };
        write(tail.missing_notice().as_bytes())?;
        Err(broken.context("the export is not complete"))
    };
    if ["", "-"].contains(&input.text("output")) {
        if !stdout().is_terminal() {
            return terminal::progress(status, copy(&mut terminal::write)).await;
        }
        let mut lines = Lines::default();
        return copy(&mut |chunk| lines.add(chunk).iter().try_for_each(|l| terminal::print(l)))
            .await;
    }
    let failed = || format!("cannot write {}", path.display());
    // The rename would replace a device or a pipe, not write to it.
    ensure!(!path.exists() || path.is_file(), "{} is not a plain file", path.display());
    let mut file = tempfile::NamedTempFile::new_in(path.parent().with_context(failed)?)
        .with_context(failed)?;
    let mut write = |chunk: &[u8]| file.write_all(chunk).with_context(failed);
    terminal::progress(status, copy(&mut write)).await?;
    file.as_file().sync_all().with_context(failed)?;
    file.persist(path).map(drop).with_context(failed)
}

/// The last bytes of an export.
#[derive(Default)]
struct Tail(Vec<u8>);

impl Tail {
    fn add(&mut self, chunk: &[u8]) {
        self.0.extend_from_slice(chunk);
        self.0.drain(..self.0.len().saturating_sub(CUT_NOTICE.len()));
    }

    fn says_cut(&self) -> bool {
        self.0 == CUT_NOTICE.as_bytes()
    }

    /// What to write after a cut, so that the notice is the last line once.
    fn missing_notice(&self) -> String {
        match self.0.last() {
            _ if self.says_cut() => String::new(),
            None | Some(b'\n') => CUT_NOTICE.into(),
            Some(_) => format!("\n{CUT_NOTICE}"),
        }
    }
}

/// Goes on after a lost connection from the last record that it saw, and so misses none.
pub(super) async fn follow(call: &Call) -> anyhow::Result<()> {
    let mut position = None;
    loop {
        match listen(call, &mut position).await {
            Err(error) if position.is_none() || Exit::of(&error) != Exit::Unavailable => {
                return Err(error);
            }
            _ => sleep(RETRY).await,
        }
    }
}

/// Prints the events of one connection.
async fn listen(call: &Call, position: &mut Option<String>) -> anyhow::Result<()> {
    let request = call.input.request(&call.api)?;
    let request = request.header("last-event-id", position.as_deref().unwrap_or_default());
    let mut response = call.api.send(request).await?;
    let (mut lines, mut event) = (Lines::default(), Event::default());
    while let Some(chunk) = next_chunk(&mut response).await {
        for line in lines.add(&chunk) {
            match line.split_once(':').map(|(field, value)| (field, value.trim_start().into())) {
                Some(("id", id)) => event.id = Some(id),
                Some(("event", name)) => event.name = name,
                Some(("data", data)) => event.data = data,
                None if event.id.is_some() => *position = std::mem::take(&mut event).show(call)?,
                _ => {}
            }
        }
    }
    terminal::note("The connection has ended. Trying again.");
    Ok(())
}

async fn next_chunk(response: &mut Response) -> Option<axum::body::Bytes> {
    timeout(SILENCE, response.chunk()).await.ok()?.ok()?
}

#[derive(Default)]
struct Event {
    id: Option<String>,
    name: String,
    data: String,
}

impl Event {
    /// Returns its ID.
    fn show(self, call: &Call) -> anyhow::Result<Option<String>> {
        let record: Value = serde_json::from_str(&self.data)?;
        let fits = |(key, wanted): (&String, &Value)| {
            let prefix = wanted.as_str().and_then(|text| text.strip_suffix('*'));
            match (prefix.filter(|_| key == "action"), record[key].as_str()) {
                (Some(prefix), Some(text)) => text.starts_with(prefix),
                _ => record[key] == *wanted,
            }
        };
        match self.name.as_str() {
            "ready" => terminal::note("Following the audit log. Ctrl-C stops."),
            "reset" => terminal::note("Some records were skipped; `keyfold audit list` has them."),
            _ if !call.input.sent.iter().all(fits) => {}
            _ if call.json => terminal::print(&self.data)?,
            _ => terminal::print(&fill(
                "{time}  {actor}  {action}  {group}  {device}  {detail}",
                &[&record],
            ))?,
        }
        Ok(self.id)
    }
}

/// Cuts chunks into lines.
#[derive(Default)]
struct Lines(Vec<u8>);

impl Lines {
    /// The lines that `chunk` completes.
    fn add(&mut self, chunk: &[u8]) -> Vec<String> {
        self.0.extend_from_slice(chunk);
        let whole = self.0.iter().rposition(|byte| *byte == b'\n').map_or(0, |last| last + 1);
        String::from_utf8_lossy(self.0.drain(..whole).as_slice()).lines().map(Into::into).collect()
    }
}
