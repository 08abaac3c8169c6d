//! Commissioning lists: reading them as spreadsheets save them, and writing them. Nothing here
//! touches the database; `manager::import` compares a list with it.

mod credential;
mod delimited;
mod export;
mod fault;
mod list;
mod table;
mod workbook;

use std::collections::{BTreeMap, BTreeSet};

pub(crate) use credential::read_credential;
pub(crate) use export::{export_header, export_lines};
pub(crate) use fault::{Fault, Faults, Rejection};
pub(crate) use list::{List, ListedDevice, ListedGrant};
pub(crate) use table::Column;

/// The most bytes in a file, and in the text of a workbook's cells.
pub(crate) const MAX_BYTES: usize = 64 << 20;
const MAX_ROWS: usize = 200_000;
const MAX_UNPACKED_BYTES: u64 = 128 << 20;

/// Reads a CSV or xlsx file, telling them apart by content. It can take seconds of CPU.
pub(crate) fn read(file: &[u8]) -> Result<List, Rejection> {
    table(file).map(List::from)
}

/// Some cells of the rows at `lines`, to show beside their faults. It costs what [`read`] does.
pub(crate) fn quote<const N: usize>(
    file: &[u8],
    lines: &BTreeSet<u32>,
    columns: [Column; N],
) -> BTreeMap<u32, [String; N]> {
    let rows = table(file).map(|table| table.rows).unwrap_or_default();
    let wanted = rows.iter().filter(|row| lines.contains(&row.line));
    wanted.map(|row| (row.line, columns.map(|column| format!("{:.60}", row.get(column))))).collect()
}

fn table(file: &[u8]) -> Result<table::Table, Rejection> {
    match file {
        [b'P', b'K', 3, 4, ..] => workbook::read(file),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => Err(Rejection::unreadable(
            "this is an xls file, or a workbook with a password; save it as plain xlsx or CSV",
        )),
        _ => delimited::read(file),
    }
}
