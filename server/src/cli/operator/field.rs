//! A command's flags and arguments, and the JSON values that they become.

use anyhow::Context;
use clap::builder::{BoolishValueParser, PossibleValuesParser, TypedValueParser, ValueParser};
use clap::{Arg, ArgAction, ArgMatches, ValueHint};
use serde_json::{Value, json};

use crate::cli::terminal;

#[derive(Clone, Copy)]
pub(super) struct Field {
    /// `--flag VALUE`, a `--switch`, or a positional `VALUE`.
    usage: &'static str,
    help: &'static str,
    kind: Kind,
    key: Option<&'static str>,
    default: Option<&'static str>,
    is_required: bool,
    /// Whether it is for the command itself, and not sent.
    pub(super) is_local: bool,
    pub(super) choice: Option<&'static str>,
}

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Text,
    /// Text that may begin with a dash, as PEM does.
    Verbatim,
    OneOf(&'static [&'static str]),
    Number,
    Bool,
    /// Seconds, or a number with the unit s, m, h or d.
    Duration,
    /// A flag's words with commas between them, or the remaining arguments.
    List,
    /// True if it is given.
    Switch,
    /// Null if it is given.
    Clear,
    /// A file's name.
    Path,
    /// A file's text.
    TextFile,
    JsonFile,
    /// Asked for, since other users can read a process's arguments.
    NewPassword,
    CurrentPassword,
    /// `ID=NAME`, many times.
    Approvals,
    /// `GROUP=ROLE,ROLE`, many times.
    Grants,
    Always(bool),
}

pub(super) const fn field(usage: &'static str, kind: Kind, help: &'static str) -> Field {
    let (key, default, choice) = (None, None, None);
    Field { usage, help, kind, key, default, is_required: false, is_local: false, choice }
}

pub(super) const fn text(usage: &'static str, help: &'static str) -> Field {
    field(usage, Kind::Text, help)
}

impl Field {
    /// The API's name for it, where that is not the flag's.
    pub(super) const fn sent_as(self, key: &'static str) -> Self {
        Self { key: Some(key), ..self }
    }

    pub(super) const fn required(self) -> Self {
        Self { is_required: true, ..self }
    }

    pub(super) const fn or(self, default: &'static str) -> Self {
        Self { default: Some(default), ..self }
    }

    pub(super) const fn local(self) -> Self {
        Self { is_local: true, ..self }
    }

    /// At most one of the fields with this `choice` may be given.
    pub(super) const fn among(self, choice: &'static str) -> Self {
        Self { choice: Some(choice), ..self }
    }

    pub(super) fn key(&self) -> String {
        self.key.map_or_else(|| self.id().replace('-', "_"), String::from)
    }

    /// `None` if the command line has no part in it.
    pub(super) fn arg(&self) -> Option<Arg> {
        let (first, value_name) = self.usage.split_once(' ').unwrap_or((self.usage, self.usage));
        let long = first.strip_prefix("--");
        let arg = Arg::new(self.id()).long(long).help(self.help).required(self.is_required);
        let arg = arg.groups(self.choice);
        let valued = arg.clone().value_name(value_name).default_value(self.default);
        let as_text = |text: &str| Ok::<_, String>(Value::from(text));
        let parser: ValueParser = match self.kind {
            Kind::NewPassword | Kind::CurrentPassword | Kind::Always(_) => return None,
            Kind::Switch | Kind::Clear => return Some(arg.action(ArgAction::SetTrue)),
            Kind::Text | Kind::Verbatim | Kind::List => as_text.into(),
            Kind::Path | Kind::TextFile | Kind::JsonFile => as_text.into(),
            Kind::OneOf(words) => PossibleValuesParser::new(words).map(Value::from).into(),
            Kind::Number => clap::value_parser!(u32).map(Value::from).into(),
            Kind::Bool => BoolishValueParser::new().map(Value::from).into(),
            Kind::Duration => seconds.into(),
            Kind::Approvals => approval.into(),
            Kind::Grants => grant.into(),
        };
        let valued = valued.value_parser(parser);
        Some(match self.kind {
            Kind::List => valued.action(ArgAction::Append).value_delimiter(long.map(|_| ',')),
            Kind::Approvals | Kind::Grants => valued.action(ArgAction::Append),
            Kind::Path | Kind::TextFile | Kind::JsonFile => valued.value_hint(ValueHint::FilePath),
            Kind::Verbatim => valued.allow_hyphen_values(true),
            Kind::Bool => valued.hide_possible_values(true),
            _ => valued,
        })
    }

    /// `None` if it was not given.
    pub(super) fn value(&self, matches: &ArgMatches) -> anyhow::Result<Option<Value>> {
        let id = self.id();
        let given = match self.kind {
            Kind::Always(value) => return Ok(Some(value.into())),
            Kind::NewPassword => return Ok(Some(terminal::new_password()?.as_str().into())),
            Kind::CurrentPassword => {
                return Ok(Some(terminal::password("Current password")?.as_str().into()));
            }
            Kind::Switch => return Ok(matches.get_flag(&id).then_some(true.into())),
            Kind::Clear => return Ok(matches.get_flag(&id).then_some(Value::Null)),
            _ => matches.get_many::<Value>(&id).into_iter().flatten(),
        };
        let Some(first) = given.clone().next() else { return Ok(None) };
        let path = first.as_str().unwrap_or_default();
        Ok(Some(match self.kind {
            Kind::List => {
                given.filter_map(Value::as_str).map(str::trim).filter(|w| !w.is_empty()).collect()
            }
            Kind::Approvals => given.cloned().collect(),
            Kind::Grants => {
                Value::Object(given.filter_map(Value::as_object).flat_map(Clone::clone).collect())
            }
            Kind::TextFile => terminal::read_text(path)?.into(),
            Kind::JsonFile => serde_json::from_str(&terminal::read_text(path)?)
                .with_context(|| format!("{path} is not JSON"))?,
            _ => first.clone(),
        }))
    }

    fn id(&self) -> String {
        self.usage.split(' ').next().unwrap_or_default().trim_start_matches('-').to_lowercase()
    }
}

fn seconds(text: &str) -> Result<Value, &'static str> {
    let units = [('s', 1), ('m', 60), ('h', 3600), ('d', 86_400)];
    let with_unit = units.iter().find_map(|&(unit, size)| Some((text.strip_suffix(unit)?, size)));
    let (number, size) = with_unit.unwrap_or((text, 1));
    let seconds = number.parse().ok().and_then(|number: u32| number.checked_mul(size));
    seconds.map(Value::from).ok_or("give a time such as 90s, 15m, 12h or 30d")
}

fn approval(text: &str) -> Result<Value, &'static str> {
    let parts = text.split_once('=').and_then(|(id, name)| Some((id.parse::<i64>().ok()?, name)));
    parts.map(|(id, name)| json!({ "id": id, "name": name })).ok_or("give ID=NAME, such as 7=lamp")
}

fn grant(text: &str) -> Result<Value, &'static str> {
    let (group, roles) = text.split_once('=').unwrap_or((text, super::commands::DEFAULT_ROLES));
    Ok(json!({ group: roles.split(',').map(str::trim).collect::<Vec<_>>() }))
}
