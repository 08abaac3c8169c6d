//! Why a list is not imported.

use std::fmt;

use super::Column;

const MAX_LISTED: usize = 1000;
const MAX_CAUSE_CHARS: usize = 400;

#[derive(Debug)]
pub(crate) enum Rejection {
    /// The file is past a limit.
    TooLarge(String),
    Faulty(Faults),
}

impl Rejection {
    pub(crate) fn too_many_bytes() -> Self {
        Self::too_large(format!("{} MiB", super::MAX_BYTES >> 20))
    }

    pub(crate) fn too_large(limit: String) -> Self {
        Self::TooLarge(format!("a list can have at most {limit}; import it in parts"))
    }

    /// A fault of the file as a whole.
    pub(crate) fn unreadable(cause: impl Into<String>) -> Self {
        Self::at(None, None, cause)
    }

    pub(super) fn at(line: Option<u32>, column: Option<Column>, cause: impl Into<String>) -> Self {
        let listed = vec![Fault { line, column, cause: cause.into() }];
        Self::Faulty(Faults { listed, count: 1 })
    }
}

#[derive(Debug, serde::Serialize, utoipa::ToSchema)]
#[schema(as = ImportFault)]
pub(crate) struct Fault {
    /// The line of a text file, or the row of a sheet, from 1. Null if the whole file is at fault.
    pub(crate) line: Option<u32>,
    /// Null if the whole line is at fault.
    pub(crate) column: Option<Column>,
    pub(crate) cause: String,
}

/// Counts every fault, and keeps those on the earliest lines.
#[derive(Debug, Default)]
pub(crate) struct Faults {
    listed: Vec<Fault>,
    count: usize,
}

impl Faults {
    pub(crate) fn add(&mut self, line: u32, column: impl Into<Option<Column>>, why: impl ToString) {
        let cause = why.to_string().chars().take(MAX_CAUSE_CHARS).collect();
        let place = self.listed.partition_point(|fault| fault.line <= Some(line));
        self.listed.insert(place, Fault { line: Some(line), column: column.into(), cause });
        self.listed.truncate(MAX_LISTED);
        self.count += 1;
    }

    pub(crate) fn count(&self) -> usize {
        self.count
    }

    /// In order of line.
    pub(crate) fn into_listed(self) -> Vec<Fault> {
        self.listed
    }
}

/// The first fault, and how many follow.
impl fmt::Display for Faults {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(first) = self.listed.first() else { return Ok(()) };
        match (first.line, first.column) {
            (Some(line), Some(column)) => write!(f, "line {line}, column {}: ", column.name())?,
            (Some(line), None) => write!(f, "line {line}: ")?,
            (None, _) => {}
        }
        match self.count {
            1 => f.write_str(&first.cause),
            count => write!(f, "{} (the first of {count} errors)", first.cause),
        }
    }
}
