//! The dashboard's look: the parts that pages are made of, their templates, the style sheet and
//! the script. It knows nothing of the server, which builds a [`Page`] and renders a [`Document`].
//!
//! No part takes markup and no template turns escaping off, so whatever a user or a device wrote
//! stays text.

mod assets;
mod blocks;
mod chart;
mod form;
mod icon;
mod page;
mod qr;
mod table;
mod text;
pub mod words;

pub use assets::Asset;
pub use blocks::{
    Block, Copyable, Empty, Entry, Facts, Feed, KeyCell, KeyGrid, Notice, Pager, Tile, Tiles,
};
pub use chart::{Bar, Chart};
pub use form::{Field, Form};
pub use icon::Icon;
pub use page::{Account, Card, Document, NavItem, Page, Tab};
pub use table::Table;
pub use text::{Button, Text, Tone};

/// These are rendered by templates, which have escaped their content already.
macro_rules! markup {
    ($($part:ty),*) => { $(impl askama::filters::HtmlSafe for $part {})* };
}
markup!(Block, Button, Card, Chart, Field, Form, Icon, Notice, Table, Text);
