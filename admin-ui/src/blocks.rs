//! What a card can hold.

use askama::Template;

use crate::qr::Qr;
use crate::{Button, Chart, Form, Icon, Table, Text, Tone};

/// Any of the parts in this file, or a paragraph, a table, a form or some charts.
#[derive(Template)]
#[template(path = "block.html")]
pub enum Block {
    Paragraph(Text),
    Notice(Notice),
    Empty(Empty),
    Facts(Facts),
    Feed(Feed),
    Tiles(Tiles),
    KeyGrid(KeyGrid),
    Copyable(Copyable),
    Pager(Pager),
    Table(Table),
    Form(Form),
    Charts(Vec<Chart>),
}

#[derive(Template)]
#[template(path = "notice.html")]
pub struct Notice {
    tone: Tone,
    text: Text,
}

/// Stands where a list would, and says what to do next.
pub struct Empty {
    icon: Icon,
    title: &'static str,
    advice: String,
    actions: Vec<Button>,
}

/// Names and their values.
#[derive(Default)]
pub struct Facts(Vec<(&'static str, Text)>);

/// Things that happened or need doing, one under another.
pub struct Feed {
    pub entries: Vec<Entry>,
    /// Joins the entries with a line.
    pub is_timeline: bool,
}

pub struct Entry {
    /// The state, and the word for it that a screen reader gets.
    pub mark: Option<(Tone, &'static str)>,
    pub text: Text,
    pub aside: Text,
}

pub struct Tiles(pub Vec<Tile>);

/// A group at a glance.
pub struct Tile {
    pub name: String,
    pub href: String,
    pub tone: Tone,
    pub state: &'static str,
    pub note: Text,
}

/// A square for each member, filled once it has the key.
pub struct KeyGrid(pub Vec<KeyCell>);

pub struct KeyCell {
    pub name: String,
    pub href: String,
    pub has_key: bool,
}

/// A long value that is to be taken elsewhere.
pub struct Copyable {
    label: String,
    value: String,
    qr: Option<Qr>,
}

/// Links to other pages of a list.
pub struct Pager {
    pub first: Option<String>,
    pub next: Option<String>,
}

impl Notice {
    pub fn new(tone: Tone, text: impl Into<Text>) -> Self {
        Self { tone, text: text.into() }
    }
}

impl Empty {
    pub fn new(icon: Icon, title: &'static str, advice: impl Into<String>) -> Self {
        Self { icon, title, advice: advice.into(), actions: Vec::new() }
    }

    pub fn action(mut self, button: impl Into<Option<Button>>) -> Self {
        self.actions.extend(button.into());
        self
    }
}

impl Facts {
    /// A fact without a value is left out.
    pub fn with(mut self, name: &'static str, value: impl Into<Text>) -> Self {
        self.0.extend(Some((name, value.into())).filter(|(_, value)| !value.is_empty()));
        self
    }
}

impl Feed {
    pub fn new(entries: impl IntoIterator<Item = Entry>) -> Self {
        Self { entries: Vec::from_iter(entries), is_timeline: false }
    }

    pub fn or(self, empty: impl Into<Block>) -> Block {
        if self.entries.is_empty() { empty.into() } else { self.into() }
    }
}

impl Copyable {
    pub fn new(label: impl Into<String>, value: impl Into<String>) -> Self {
        Self { label: label.into(), value: value.into(), qr: None }
    }

    /// Also shows the value as a QR code, if it fits in one.
    pub fn with_qr(self) -> Self {
        Self { qr: Qr::new(&self.value), ..self }
    }
}

macro_rules! blocks {
    ($($variant:ident($part:ty)),*) => {$(
        impl From<$part> for Block {
            fn from(part: $part) -> Self {
                Self::$variant(part.into())
            }
        }
    )*};
}
blocks! {
    Paragraph(Text), Paragraph(String), Paragraph(&str), Notice(Notice), Empty(Empty), Facts(Facts),
    Feed(Feed), Tiles(Tiles), KeyGrid(KeyGrid), Copyable(Copyable), Pager(Pager), Table(Table),
    Form(Form), Charts(Vec<Chart>)
}
