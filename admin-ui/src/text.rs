//! What can stand in a line: words, links, states, times and buttons.

use askama::Template;
use time::OffsetDateTime;

use crate::{Icon, words};

/// A run of inline content.
#[derive(Clone, Default, Template)]
#[template(path = "text.html")]
pub struct Text {
    spans: Vec<Span>,
}

#[derive(Clone)]
enum Span {
    Plain(String),
    Strong(String),
    Muted(String),
    Code(String),
    Link(String, String),
    Badge(Tone, String),
    /// What is shown, what a pointer reveals, and what a machine reads.
    Time(String, String, String),
    Gid(String, String),
    Meter(i64, i64),
    Button(Button),
    Below(Text),
}

/// How good a state is. Each tone has its own icon, so colour never stands alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tone {
    Good,
    Busy,
    Warning,
    Critical,
    Neutral,
}

/// A link that looks like a button.
#[derive(Clone, Template)]
#[template(path = "button.html")]
pub struct Button {
    label: &'static str,
    href: String,
    icon: Option<Icon>,
    class: &'static str,
    subject: String,
}

impl Text {
    pub fn strong(text: impl ToString) -> Self {
        Span::Strong(text.to_string()).into()
    }

    pub fn muted(text: impl ToString) -> Self {
        Span::Muted(text.to_string()).into()
    }

    pub fn code(text: impl ToString) -> Self {
        Span::Code(text.to_string()).into()
    }

    pub fn link(text: impl ToString, href: String) -> Self {
        Span::Link(text.to_string(), href).into()
    }

    pub fn badge(tone: Tone, text: impl ToString) -> Self {
        Span::Badge(tone, text.to_string()).into()
    }

    /// A time as the clock shows it.
    pub fn time(time: OffsetDateTime) -> Self {
        let relative = words::relative(time, OffsetDateTime::now_utc());
        Span::Time(words::clock(time), relative, words::timestamp(time)).into()
    }

    /// A time by its distance from now.
    pub fn when(time: OffsetDateTime) -> Self {
        let relative = words::relative(time, OffsetDateTime::now_utc());
        Span::Time(relative, words::clock(time), words::timestamp(time)).into()
    }

    /// A Gid's two parts, in hex.
    pub fn gid(prefix: String, epoch: String) -> Self {
        Span::Gid(prefix, epoch).into()
    }

    /// A bar that repeats what the words beside it say.
    pub fn meter(done: i64, total: i64) -> Self {
        Span::Meter(done, total.max(1)).into()
    }

    /// Continues after a space.
    pub fn and(self, more: impl Into<Self>) -> Self {
        self.joined(" ", more.into())
    }

    /// Continues after a separating dot.
    pub fn dot(self, more: impl Into<Self>) -> Self {
        self.joined(" · ", more.into())
    }

    /// Continues on a quieter line of its own.
    pub fn below(mut self, more: impl Into<Self>) -> Self {
        self.spans.extend(Some(more.into()).filter(|more| !more.is_empty()).map(Span::Below));
        self
    }

    /// `absent`, muted, if there is nothing to show.
    pub fn or(self, absent: &str) -> Self {
        if self.is_empty() { Self::muted(absent) } else { self }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }

    fn joined(mut self, separator: &str, more: Self) -> Self {
        if !self.is_empty() && !more.is_empty() {
            self.spans.push(Span::Plain(separator.into()));
        }
        self.spans.extend(more.spans);
        self
    }
}

impl From<Span> for Text {
    fn from(span: Span) -> Self {
        Self { spans: vec![span] }
    }
}

impl From<String> for Text {
    fn from(text: String) -> Self {
        if text.is_empty() { Self::default() } else { Span::Plain(text).into() }
    }
}

impl From<&str> for Text {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl From<Button> for Text {
    fn from(button: Button) -> Self {
        Span::Button(button).into()
    }
}

impl<T: Into<Text>> From<Option<T>> for Text {
    fn from(text: Option<T>) -> Self {
        text.map(Into::into).unwrap_or_default()
    }
}

impl Tone {
    pub(crate) fn class(&self) -> &'static str {
        match self {
            Self::Good => "good",
            Self::Busy => "busy",
            Self::Warning => "warning",
            Self::Critical => "critical",
            Self::Neutral => "neutral",
        }
    }

    pub(crate) fn icon(&self) -> Icon {
        match self {
            Self::Good => Icon::Check,
            Self::Busy => Icon::Clock,
            Self::Warning => Icon::Warning,
            Self::Critical => Icon::Stop,
            Self::Neutral => Icon::Dash,
        }
    }
}

impl Button {
    pub fn new(label: &'static str, href: String) -> Self {
        Self { label, href, icon: None, class: "", subject: String::new() }
    }

    /// The main action of a page.
    pub fn primary(self, icon: Icon) -> Self {
        Self { class: "primary", ..self.icon(icon) }
    }

    pub fn danger(self) -> Self {
        Self { class: "danger", ..self }
    }

    pub fn icon(self, icon: Icon) -> Self {
        Self { icon: Some(icon), ..self }
    }

    /// Tells a screen reader which of many like buttons this is.
    pub fn about(self, subject: &str) -> Self {
        Self { subject: subject.into(), ..self }
    }
}
