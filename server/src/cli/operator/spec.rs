//! A row of the table of commands: what it takes, what it asks the server, and what it shows.

use clap::{Arg, ArgGroup, ArgMatches, Command};
use reqwest::{Method, RequestBuilder};
use serde_json::{Map, Value};

use super::field::{Field, Kind, field};
use super::impact::Impact;
use crate::api_client::ApiClient;
use crate::cli::exit::Exit;

const LIMIT: Field = field("--limit N", Kind::Number, "Stop after this many").local();

#[derive(Clone, Copy)]
pub(super) struct Spec {
    pub(super) name: &'static str,
    /// The method and the path. Each `{name}` in the path is an argument.
    route: &'static str,
    about: &'static str,
    fields: &'static [&'static [Field]],
    pub(super) impact: Option<Impact>,
    pub(super) action: Action,
}

#[derive(Clone, Copy)]
pub(super) enum Action {
    /// Shows every field of the answer.
    Show,
    /// The same, with these columns for the list in it.
    ShowWith(&'static str),
    /// Says this. Each `{name}` in it is a field of the answer, or else an argument.
    Say(&'static str),
    /// Follows all pages, and shows these columns.
    List(&'static str),
    Download,
    Import,
    Rekey,
    Replace,
    ApproveAll,
    Identity,
    Checkpoint,
    Verify,
    Follow,
    Setup,
}

pub(super) const fn spec(name: &'static str, route: &'static str, about: &'static str) -> Spec {
    Spec { name, route, about, fields: &[], impact: None, action: Action::Show }
}

impl Spec {
    /// They go into the query of a GET, and otherwise into the body.
    pub(super) const fn takes(self, fields: &'static [&'static [Field]]) -> Self {
        Self { fields, ..self }
    }

    pub(super) const fn confirms(self, impact: Impact) -> Self {
        Self { impact: Some(impact), ..self }
    }

    pub(super) const fn does(self, action: Action) -> Self {
        Self { action, ..self }
    }

    pub(super) const fn says(self, text: &'static str) -> Self {
        self.does(Action::Say(text))
    }

    pub(super) const fn lists(self, columns: &'static str) -> Self {
        self.does(Action::List(columns))
    }

    pub(super) fn command(&self) -> Command {
        let in_path = self.segments().filter_map(placeholder);
        let in_path = in_path.map(|id| Arg::new(id).value_name(id.to_uppercase()).required(true));
        let mut command = Command::new(self.name).about(self.about).args(in_path);
        if self.fields().any(|field| field.choice == Some(super::commands::KEY)) {
            command = command.group(ArgGroup::new(super::commands::KEY).required(true));
        }
        command.args(self.fields().filter_map(Field::arg))
    }

    /// Reads the files that the command line names, and asks for passwords.
    pub(super) fn input(&self, matches: &ArgMatches) -> anyhow::Result<Input> {
        let method = self.route.split(' ').next().unwrap_or_default().parse()?;
        let mut input = Input { method, path: Vec::new(), sent: Map::new(), all: Value::Null };
        for segment in self.segments() {
            let given = placeholder(segment).and_then(|id| Some((id, matches.get_one(id)?)));
            input.path.push(given.map_or(segment.into(), |(_, value)| String::clone(value)));
            given.inspect(|(id, value)| input.all[*id] = value.as_str().into());
        }
        for field in self.fields() {
            let Some(value) = field.value(matches)? else { continue };
            input.all[field.key()] = value.clone();
            if !field.is_local {
                input.sent.insert(field.key(), value);
            }
        }
        if input.method == Method::PATCH && input.sent.is_empty() {
            return Err(Exit::Usage.because("give something to change; --help lists the flags"));
        }
        Ok(input)
    }

    fn fields(&self) -> impl Iterator<Item = &'static Field> {
        let limit = matches!(self.action, Action::List(_)).then_some(&LIMIT);
        self.fields.iter().copied().flatten().chain(limit)
    }

    fn segments(&self) -> impl Iterator<Item = &'static str> {
        self.route.split([' ', '/']).skip(1)
    }
}

/// What one command line asks for.
pub(super) struct Input {
    method: Method,
    path: Vec<String>,
    pub(super) sent: Map<String, Value>,
    /// Every argument, sent or not.
    pub(super) all: Value,
}

impl Input {
    pub(super) fn text(&self, key: &str) -> &str {
        self.all[key].as_str().unwrap_or_default()
    }

    pub(super) fn request(&self, api: &ApiClient) -> anyhow::Result<RequestBuilder> {
        let path: Vec<_> = self.path.iter().map(String::as_str).collect();
        let mut request = api.request(self.method.clone(), &path)?;
        if let Some(version) = self.all["if_version"].as_str() {
            request = request.header("if-match", format!("\"{}\"", version.trim_matches('"')));
        }
        Ok(match self.method {
            Method::GET => request.query(&self.sent),
            Method::DELETE => request,
            _ => request.json(&self.sent),
        })
    }
}

fn placeholder(segment: &str) -> Option<&str> {
    segment.strip_prefix('{')?.strip_suffix('}')
}
