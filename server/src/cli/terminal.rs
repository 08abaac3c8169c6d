//! Talking to the person at the terminal. Results go to standard output, and all else to standard
//! error.

use std::io::{ErrorKind, IsTerminal, Read, Write, stderr, stdin, stdout};
use std::time::Duration;

use anyhow::{Context, ensure};
use tokio::time::Instant;
use zeroize::Zeroizing;

use super::exit::Exit;
use crate::commissioning::MAX_BYTES;

const TICK: Duration = Duration::from_millis(500);
const ERASE_LINE: &str = "\r\x1b[K";

/// Shows as escapes the characters that would steer a terminal, or reorder what it shows.
pub(super) fn plain(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => {}
            c if c.is_control() => {}
            c => {
                shown.push(c);
                continue;
            }
        }
        // The same escape is valid within a JSON string.
        shown += &format!("\\u{:04x}", u32::from(c));
    }
    shown
}

/// One line of the result.
pub(super) fn print(line: &str) -> anyhow::Result<()> {
    write((plain(line) + "\n").as_bytes())
}

pub(super) fn write(bytes: &[u8]) -> anyhow::Result<()> {
    let mut out = stdout().lock();
    out.write_all(bytes).and_then(|()| out.flush()).map_err(|error| match error.kind() {
        ErrorKind::BrokenPipe => Exit::ClosedPipe.because("the reader has gone"),
        _ => anyhow::Error::new(error).context("cannot write the output"),
    })
}

pub(super) fn note(line: &str) {
    _ = writeln!(stderr(), "{}", plain(line));
}

/// Fails unless a person agrees to `impact`. It never waits for a script.
pub(super) fn confirm(impact: &str) -> anyhow::Result<()> {
    note(impact);
    if !stdin().is_terminal() {
        let advice = "nothing was done: there is no terminal to ask on, so give --yes";
        return Err(Exit::Unconfirmed.because(advice));
    }
    write!(stderr(), "Go on? [y/N] ")?;
    let mut answer = String::new();
    stdin().read_line(&mut answer)?;
    match answer.trim().to_lowercase().as_str() {
        "y" | "yes" => Ok(()),
        _ => Err(Exit::Unconfirmed.because("nothing was done")),
    }
}

/// Asks for a password, or reads the next line if standard input is no terminal.
pub(super) fn password(prompt: &str) -> anyhow::Result<Zeroizing<String>> {
    if stdin().is_terminal() {
        return Ok(rpassword::prompt_password(format!("{}: ", plain(prompt)))?.into());
    }
    let mut line = Zeroizing::new(String::new());
    ensure!(stdin().read_line(&mut line)? > 0, "standard input has no line for: {prompt}");
    Ok(line.trim_end_matches(['\r', '\n']).to_owned().into())
}

pub(super) fn new_password() -> anyhow::Result<Zeroizing<String>> {
    let first = password("New password")?;
    ensure!(!stdin().is_terminal() || first == password("Again")?, "the two passwords differ");
    Ok(first)
}

/// A file, or for `-` standard input.
pub(super) fn read(path: &str) -> anyhow::Result<Vec<u8>> {
    let (mut bytes, limit) = (Vec::new(), MAX_BYTES as u64 + 1);
    let outcome = match path {
        "-" => stdin().take(limit).read_to_end(&mut bytes),
        _ => std::fs::File::open(path).and_then(|file| file.take(limit).read_to_end(&mut bytes)),
    };
    let length = outcome.with_context(|| format!("cannot read {path}"))?;
    ensure!(length <= MAX_BYTES, "{path} is larger than {} MiB", MAX_BYTES >> 20);
    Ok(bytes)
}

pub(super) fn read_text(path: &str) -> anyhow::Result<String> {
    Ok(crate::text::trim(&crate::text::decode(&read(path)?).0).into())
}

/// Runs `work`. While that takes long, a terminal shows `status` and the time so far.
pub(super) async fn progress<T>(status: impl Fn() -> String, work: impl Future<Output = T>) -> T {
    if !stderr().is_terminal() {
        return work.await;
    }
    let (start, mut is_shown) = (Instant::now(), false);
    let mut work = std::pin::pin!(work);
    loop {
        if let Ok(outcome) = tokio::time::timeout(TICK, &mut work).await {
            if is_shown {
                _ = write!(stderr(), "{ERASE_LINE}");
            }
            return outcome;
        }
        is_shown = true;
        _ = write!(stderr(), "{ERASE_LINE}{} ({} s)", plain(&status()), start.elapsed().as_secs());
    }
}
