//! `keyfold verify`: a signature checker that cannot decrypt. docs/signatures.md is its manual.

mod capture;
mod frames;
mod report;
mod source;

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use clap::Args;
use keyfold_client::verifier::{Tap, Verifier};
use keyfold_client::{Backoff, Error, Interface, Network, resolve};
use keyfold_protocol::coap::Uri;
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::{Instant, sleep_until};

use super::member::Contact;
use report::Report;
use source::{Input, Source};

#[derive(Args)]
#[command(after_help = "\
Exit status: 0 if all signed messages are valid; 8 if one has a bad signature, or a sender that is \
removed or lacks the role; 10 if one is old, a duplicate or cannot be checked, or there is none.")]
pub(crate) struct Verify {
    #[command(flatten)]
    contact: Contact,
    /// Learn this group at the start. Others are learned from their first message.
    #[arg(long = "group", value_name = "NAME")]
    groups: Vec<String>,
    /// Listen to a multicast address, given as coap://ADDRESS:PORT.
    #[arg(long, value_name = "URI", conflicts_with = "capture")]
    listen: Vec<String>,
    /// The interface to listen on: its name, or for IPv4 its address.
    #[arg(long, requires = "listen")]
    interface: Option<Interface>,
    /// How often to ask the manager whether a group has a new key.
    #[arg(long, value_name = "SECONDS", default_value_t = 2)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=86_400))]
    refresh: u64,
    /// Stop after this many group messages.
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// Print one JSON object on each line, instead of a table.
    #[arg(long)]
    json: bool,
    /// A pcap or pcapng file, or - for standard input.
    #[arg(required_unless_present = "listen")]
    capture: Option<PathBuf>,
}

impl Verify {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let mut source = self.source().await?;
        let (connection, store, unsaved) = self.contact.open().await?;
        let mut checker = Checker {
            verifier: Verifier::new(connection, store.clone())?,
            report: Report::new(self.json),
            interval: Duration::from_secs(self.refresh),
            backoff: None,
        };
        match checker.verifier.names(Vec::new()).await {
            Ok(_) => unsaved.save(&store)?,
            // What it has stored may be enough.
            Err(error) if error.is_transient() && checker.has_all(&self.groups) => {
                checker.lose_touch(&error)?;
            }
            Err(error) => return Err(error).context("cannot reach the manager"),
        }
        if checker.backoff.is_none() {
            for group in &self.groups {
                let followed = checker.verifier.follow(group).await;
                followed.with_context(|| format!("cannot verify for {group:?}"))?;
            }
            checker.refresh().await?;
        }

        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        if !self.listen.is_empty() {
            let line = json!({ "event": "listening", "addresses": self.listen });
            checker.report.note(&line, &format!("listening to {}", self.listen.join(" and ")))?;
        }
        tokio::select! {
            checked = checker.check_all(&mut source, self.count) => checked?,
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
        if let missed @ 1.. = source.missed() {
            checker
                .report
                .warn(&format!("datagrams that came too fast to be checked: {missed}"))?;
        }
        checker.report.finish()
    }

    async fn source(&self) -> anyhow::Result<Source> {
        if let Some(path) = &self.capture {
            return Source::capture(path);
        }
        let mut addresses = BTreeSet::new();
        for text in &self.listen {
            let uri = Uri::parse(text).with_context(|| format!("{text:?} is not a URI"))?;
            addresses.insert(resolve(&uri).await?);
        }
        let network = Network::new(self.interface.clone().unwrap_or_default(), 1);
        Ok(Source::Multicast { tap: Tap::new(&network, &Vec::from_iter(addresses))?, received: 0 })
    }
}

struct Checker {
    verifier: Verifier,
    report: Report,
    interval: Duration,
    /// Set while the manager is out of reach.
    backoff: Option<Backoff>,
}

impl Checker {
    async fn check_all(&mut self, source: &mut Source, count: Option<u64>) -> anyhow::Result<()> {
        let mut due = Instant::now() + self.interval;
        while count.is_none_or(|count| self.report.messages() < count) {
            tokio::select! {
                biased;
                () = sleep_until(due) => {
                    let pause = self.refresh().await?;
                    due = Instant::now() + pause;
                }
                input = source.next() => match input {
                    Some(input) => self.take(input).await?,
                    None => break,
                },
            }
        }
        Ok(())
    }

    async fn take(&mut self, input: Input) -> anyhow::Result<()> {
        match input {
            Input::Datagram(place, datagram) => match self.verifier.check(&datagram).await {
                (Some(claim), verdict) => {
                    self.report.epochs(self.verifier.groups())?;
                    self.report.message(&place, &datagram, &claim, &verdict)?;
                }
                (None, _) => self.report.other += 1,
            },
            Input::Other => self.report.other += 1,
            Input::Warning(text) => self.report.warn(&text)?,
            Input::Failure(error) => return Err(error),
        }
        Ok(())
    }

    /// Follows every known group. Gives the time until it should do so again.
    async fn refresh(&mut self) -> anyhow::Result<Duration> {
        let groups: Vec<String> = self.verifier.groups().map(|(name, _)| name.into()).collect();
        for group in groups {
            match self.verifier.follow(&group).await {
                Ok(_) => self.backoff = None,
                Err(error @ Error::Refused { .. }) => {
                    self.report.warn(&format!("cannot verify for {group:?}: {error}"))?;
                }
                Err(error @ Error::Io { .. }) => return Err(error.into()),
                Err(error) => return self.lose_touch(&error),
            }
        }
        self.report.epochs(self.verifier.groups())?;
        Ok(self.interval)
    }

    fn lose_touch(&mut self, error: &Error) -> anyhow::Result<Duration> {
        if self.backoff.is_none() {
            let risk = "a rekey or an eviction would go unnoticed";
            self.report.warn(&format!("cannot reach the manager, so {risk}: {error}"))?;
        }
        Ok(self.interval + self.backoff.get_or_insert_default().after(error))
    }

    fn has_all(&self, wanted: &[String]) -> bool {
        let known: Vec<_> = self.verifier.groups().map(|(name, _)| name).collect();
        !known.is_empty() && wanted.iter().all(|group| known.contains(&group.as_str()))
    }
}
