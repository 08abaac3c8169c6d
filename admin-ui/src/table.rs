use askama::Template;

use crate::{Block, Text};

/// On a phone each row becomes a small card, headed by its first cell.
#[derive(Template)]
#[template(path = "table.html")]
pub struct Table {
    headings: Vec<&'static str>,
    rows: Vec<Vec<Text>>,
}

impl Table {
    /// A last column without a heading holds the rows' buttons. It is left out if there are none.
    pub fn new<const N: usize>(
        headings: [&'static str; N],
        rows: impl IntoIterator<Item = [Text; N]>,
    ) -> Self {
        let mut table =
            Self { headings: headings.into(), rows: rows.into_iter().map(Vec::from).collect() };
        let has_no_buttons = table.rows.iter().filter_map(|row| row.last()).all(Text::is_empty);
        if headings.last() == Some(&"") && has_no_buttons {
            table.headings.pop();
        }
        table
    }

    pub fn or(self, empty: impl Into<Block>) -> Block {
        if self.rows.is_empty() { empty.into() } else { self.into() }
    }

    fn cells<'a>(&'a self, row: &'a [Text]) -> impl Iterator<Item = (&'a str, &'a Text)> {
        self.headings.iter().copied().zip(row)
    }
}
