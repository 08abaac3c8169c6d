//! The operator's commands, which are clients of the HTTP API. docs/cli.md is their manual.
//!
//! A command is a row in [`commands`]. Most need no code of their own.

mod access;
mod commands;
mod field;
mod impact;
mod import;
mod pages;
mod spec;
mod streams;
mod tasks;

use clap::error::ErrorKind;
use clap::parser::ValueSource;
use clap::{ArgMatches, Args, Command, FromArgMatches, Subcommand};
use serde_json::Value;

use self::access::Access;
use self::commands::{NOUNS, SINGLE};
use self::spec::{Action, Input, Spec};
use super::{render, terminal};
use crate::api_client::ApiClient;

/// A command line that names a row of the table.
pub(super) struct Operation {
    spec: &'static Spec,
    matches: ArgMatches,
}

impl Operation {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let Self { spec, matches } = self;
        let access = Access::from_arg_matches(&matches)?;
        if let Action::Setup = spec.action {
            let has_url = matches.value_source("url") == Some(ValueSource::CommandLine);
            let user = access.set_up(spec.input(&matches)?, has_url).await?;
            return match access.json {
                true => render::json(&user),
                false => terminal::print(&fill("Created the administrator {name}.", &[&user])),
            };
        }
        let api = access.connect().await?;
        let outcome = async {
            let (api, input) = (api.clone(), spec.input(&matches)?);
            Call { api, input, json: access.json, yes: access.yes }.perform(spec).await
        };
        let outcome = outcome.await;
        access.disconnect(&api).await;
        outcome
    }
}

/// An operation that is ready to be sent.
struct Call {
    api: ApiClient,
    input: Input,
    json: bool,
    yes: bool,
}

impl Call {
    async fn perform(&mut self, spec: &Spec) -> anyhow::Result<()> {
        if let Some(impact) = spec.impact.filter(|_| !self.yes)
            && let Some(impact) = impact.describe(self).await?
        {
            terminal::confirm(&impact)?;
        }
        match spec.action {
            Action::Show | Action::Setup => self.show(&self.answer().await?, render::record),
            Action::ShowWith(columns) => self
                .show(&self.answer().await?, |answer| render::record_with(answer, Some(columns))),
            Action::Say(text) => self.say(text, &self.answer().await?),
            Action::List(columns) => pages::list(self, columns).await,
            Action::Checkpoint => render::json(&self.answer().await?),
            Action::Download => streams::download(self).await,
            Action::Follow => streams::follow(self).await,
            Action::Import => import::run(self).await,
            Action::Rekey => tasks::rekey(self).await,
            Action::Replace => tasks::replace(self).await,
            Action::ApproveAll => tasks::approve_all(self).await,
            Action::Identity => tasks::identity(self).await,
            Action::Verify => tasks::verify(self).await,
        }
    }

    async fn answer(&self) -> anyhow::Result<Value> {
        let answer = self.api.call(self.input.request(&self.api)?);
        Ok(terminal::progress(|| "Waiting for the server".into(), answer).await?)
    }

    fn say(&self, text: &str, answer: &Value) -> anyhow::Result<()> {
        self.show(answer, |answer| terminal::print(&fill(text, &[answer, &self.input.all])))
    }

    fn show(
        &self,
        answer: &Value,
        for_people: impl FnOnce(&Value) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        if self.json { render::json(answer) } else { for_people(answer) }
    }
}

impl Subcommand for Operation {
    fn augment_subcommands(command: Command) -> Command {
        let nouns = NOUNS.iter().map(|&(noun, about, verbs)| {
            let noun = Command::new(noun).about(about).subcommands(verbs.iter().map(Spec::command));
            noun.subcommand_required(true).arg_required_else_help(true)
        });
        command.subcommands(nouns.chain(SINGLE.iter().map(Spec::command)).map(Access::augment_args))
    }

    fn augment_subcommands_for_update(command: Command) -> Command {
        Self::augment_subcommands(command)
    }

    fn has_subcommand(name: &str) -> bool {
        NOUNS.iter().any(|(noun, ..)| *noun == name) || SINGLE.iter().any(|spec| spec.name == name)
    }
}

impl FromArgMatches for Operation {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let found = matches.subcommand().and_then(|(first, rest)| {
            let (specs, (name, matches)) = match NOUNS.iter().find(|(noun, ..)| *noun == first) {
                Some((_, _, verbs)) => (*verbs, rest.subcommand()?),
                None => (SINGLE, (first, rest)),
            };
            let spec = specs.iter().find(|spec| spec.name == name)?;
            Some(Self { spec, matches: matches.clone() })
        });
        found.ok_or_else(|| clap::Error::new(ErrorKind::MissingSubcommand))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|parsed| *self = parsed)
    }
}

/// Replaces each `{name}` by the first of `sources` that has it.
fn fill(text: &str, sources: &[&Value]) -> String {
    let parts = text.split('{').map(|part| match part.split_once('}') {
        Some((key, rest)) => {
            let value = sources.iter().find_map(|source| source.get(key));
            render::cell(key, value.unwrap_or(&Value::Null)) + rest
        }
        None => part.into(),
    });
    parts.collect()
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}
