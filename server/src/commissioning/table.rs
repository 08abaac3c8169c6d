//! The rows of a list under its header, whichever kind of file they came from.

use super::{Faults, MAX_ROWS, Rejection};
use crate::{spreadsheet, text};

/// How many rows that are not empty may stand above the header.
pub(super) const MAX_PREAMBLE: usize = 50;
const MAX_NAMED_UNKNOWN: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = ImportColumn)]
pub(crate) enum Column {
    Name,
    Credential,
    Group,
    Roles,
    Location,
    Title,
    Labels,
}

impl Column {
    pub(super) const ALL: [Self; 7] = [
        Self::Name,
        Self::Credential,
        Self::Group,
        Self::Roles,
        Self::Location,
        Self::Title,
        Self::Labels,
    ];

    pub(crate) fn name(self) -> &'static str {
        self.headings()[0]
    }

    /// The column's own name, then others that count if that is absent.
    fn headings(self) -> &'static [&'static str] {
        match self {
            Self::Name => &["name", "devicename", "device"],
            Self::Credential => &["credential", "credentials"],
            Self::Group => &["group", "groupname", "groups"],
            Self::Roles => &["roles", "role"],
            Self::Location => &["location"],
            Self::Title => &["title"],
            Self::Labels => &["labels", "label"],
        }
    }
}

/// A cell that is not empty, and its place in the row.
pub(super) type Cell = (usize, String);

/// `None` if the cell has nothing to see.
pub(super) fn cell(place: usize, content: &str) -> Option<Cell> {
    Some(text::trim(content)).filter(|text| !text.is_empty()).map(|text| (place, text.into()))
}

pub(super) struct Row {
    pub(super) line: u32,
    cells: [String; Column::ALL.len()],
}

impl Row {
    pub(super) fn get(&self, column: Column) -> &str {
        &self.cells[column as usize]
    }

    pub(super) fn set(&mut self, column: Column, text: String) {
        self.cells[column as usize] = text;
    }
}

pub(super) struct Table {
    places: [Option<usize>; Column::ALL.len()],
    pub(super) rows: Vec<Row>,
    pub(super) faults: Faults,
    /// What was assumed or left out.
    pub(super) notes: Vec<String>,
}

impl Table {
    /// Starts a table if these cells are a header.
    pub(super) fn under(line: u32, cells: &[Cell]) -> Result<Option<Self>, Rejection> {
        let headings: Vec<_> = cells.iter().map(|(place, text)| (*place, heading(text))).collect();
        let find = |column: Column| {
            column.headings().iter().find_map(|name| headings.iter().find(|(_, h)| h == name))
        };
        if find(Column::Name).is_none() || Column::ALL.into_iter().filter_map(find).count() < 2 {
            return Ok(None);
        }
        for column in Column::ALL {
            if let Some((_, name)) = find(column)
                && headings.iter().filter(|(_, other)| other == name).count() > 1
            {
                return Err(Rejection::at(Some(line), Some(column), "the header has it twice"));
            }
        }
        let places = Column::ALL.map(|column| find(column).map(|(place, _)| *place));
        let unknown = cells.iter().filter(|(place, _)| !places.contains(&Some(*place)));
        let notes = (unknown.take(MAX_NAMED_UNKNOWN))
            .map(|(_, text)| format!("the column \"{text:.60}\" is ignored"))
            .collect();
        Ok(Some(Self { places, rows: Vec::new(), faults: Faults::default(), notes }))
    }

    pub(super) fn no_header() -> Rejection {
        Rejection::unreadable(
            "there is no header: a list needs a row with the column names, \
             such as name, credential, group, roles, location",
        )
    }

    pub(super) fn column_at(&self, place: usize) -> Option<Column> {
        Column::ALL.into_iter().find(|column| self.places[*column as usize] == Some(place))
    }

    pub(super) fn push(&mut self, line: u32, cells: Vec<Cell>) -> Result<(), Rejection> {
        let mut row = Row { line, cells: Default::default() };
        for (place, text) in cells {
            if let Some(column) = self.column_at(place) {
                row.set(column, clean(column, text));
            }
        }
        if row.cells.iter().all(String::is_empty) || repeats_header(&row) {
            return Ok(());
        }
        if self.rows.len() == MAX_ROWS {
            return Err(Self::too_many_rows());
        }
        self.rows.push(row);
        Ok(())
    }

    pub(super) fn too_many_rows() -> Rejection {
        Rejection::too_large(format!("{MAX_ROWS} rows"))
    }
}

fn clean(column: Column, cell: String) -> String {
    let cell = if cell.contains('\'') { spreadsheet::unguard(&cell) } else { cell };
    match column {
        // A device's name and credential are taken byte for byte.
        Column::Name | Column::Credential => cell,
        Column::Location | Column::Title => {
            text::compose(&cell.replace("\r\n", " ").replace(['\r', '\n', '\t'], " "))
        }
        Column::Group | Column::Roles | Column::Labels => text::compose(&cell),
    }
}

/// As in lists that were put one after another. No credential and no role reads like its heading.
fn repeats_header(row: &Row) -> bool {
    let is_heading = |column: Column| {
        let text = row.get(column);
        text.len() < 20 && column.headings().contains(&heading(text).as_str())
    };
    is_heading(Column::Name) && (is_heading(Column::Credential) || is_heading(Column::Roles))
}

fn heading(text: &str) -> String {
    text.replace(|c: char| !c.is_alphanumeric(), "").to_lowercase()
}
