//! The CoRE Link Format (RFC 6690).

use alloc::string::{String, ToString};
use alloc::vec::Vec;
use alloc::{format, vec};
use core::fmt::{self, Write};

use super::uri::Encoded;
use super::{Code, ContentFormat, Message, OptionNumber};

/// Attributes whose value is a list with spaces between its items.
const MULTI_VALUED: [&str; 5] = ["rel", "rev", "rt", "if", "ct"];

/// A link to a resource of this server.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Link {
    path: Vec<String>,
    attributes: Vec<(&'static str, Option<String>)>,
}

impl Link {
    /// A link to the resource with these path segments.
    pub fn new(path: &[&str]) -> Self {
        let path = if path.is_empty() { &[""] } else { path };
        Self { path: path.iter().map(ToString::to_string).collect(), attributes: vec![] }
    }

    /// Adds an attribute. Several values of `rt`, `if` or `ct` go in one, with spaces between.
    #[must_use]
    pub fn attribute(mut self, name: &'static str, value: impl ToString) -> Self {
        self.attributes.push((name, Some(value.to_string())));
        self
    }

    /// Adds an attribute with no value, such as `obs`.
    #[must_use]
    pub fn flag(mut self, name: &'static str) -> Self {
        self.attributes.push((name, None));
        self
    }

    /// The 2.05 for a discovery request, with the links that pass every filter in its query.
    /// If the payload is empty, a multicast request should get no answer (section 4.1).
    pub fn discover(request: &Message, links: impl IntoIterator<Item = Self>) -> Message {
        let filters = || request.options.all(OptionNumber::URI_QUERY).filter(|f| !f.is_empty());
        let links = links.into_iter().filter(|link| filters().all(|filter| link.matches(filter)));
        let document = links.map(|link| link.to_string()).collect::<Vec<_>>().join(",");
        Message::new(Code::CONTENT).with_body(ContentFormat::LINK_FORMAT, document.into())
    }

    fn matches(&self, filter: &[u8]) -> bool {
        let Ok(filter) = str::from_utf8(filter) else { return false };
        let (name, pattern) = filter.split_once('=').unwrap_or((filter, "*"));
        let fits = |value: &str| match pattern.strip_suffix('*') {
            Some(prefix) => value.starts_with(prefix),
            None => value == pattern,
        };
        if name == "href" {
            return fits(&format!("/{}", self.path.join("/"))) || fits(&self.href());
        }
        let values = self.attributes.iter().filter(|(n, _)| *n == name);
        values.map(|(_, value)| value.as_deref().unwrap_or_default()).any(|value| {
            if MULTI_VALUED.contains(&name) { value.split(' ').any(fits) } else { fits(value) }
        })
    }

    fn href(&self) -> String {
        self.path.iter().map(|segment| format!("/{}", Encoded::segment(segment))).collect()
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "<{}>", self.href())?;
        self.attributes.iter().try_for_each(|(name, value)| match value {
            None => write!(f, ";{name}"),
            Some(value) if value.parse::<u64>().is_ok() => write!(f, ";{name}={value}"),
            Some(value) => {
                write!(f, ";{name}=\"")?;
                for c in value.chars() {
                    if c == '"' || c == '\\' || c.is_ascii_control() {
                        f.write_char('\\')?;
                    }
                    f.write_char(c)?;
                }
                f.write_char('"')
            }
        })
    }
}
