//! xlsx workbooks, read a cell at a time so that a far-off cell costs no memory.

use std::fmt::Display;
use std::io::{self, Cursor, Read};

use calamine::{DataRef, Dimensions, Reader, SheetType, SheetVisible, Xlsx};

use super::table::{self, Cell, MAX_PREAMBLE, Table};
use super::{MAX_BYTES, MAX_UNPACKED_BYTES, Rejection};

const MAX_PARTS: usize = 1000;

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

/// Reads the first visible sheet that has a header.
pub(super) fn read(file: &[u8]) -> Result<Table, Rejection> {
    check_unpacked_size(file)?;
    let mut workbook = Xlsx::new(Cursor::new(file)).map_err(damaged)?;
    let sheets: Vec<_> = (workbook.sheets_metadata().iter())
        .filter(|sheet| sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible)
        .map(|sheet| sheet.name.clone())
        .take(MAX_PARTS)
        .collect();
    let mut budget = Budget(MAX_BYTES);
    for sheet in &sheets {
        if let Some(mut table) = read_sheet(&mut workbook, sheet, &mut budget)? {
            let merged = workbook.merge_cells_by_sheet_name(sheet).map_err(damaged)?;
            fill_merged(&mut table, &merged, &mut budget)?;
            if sheets.len() > 1 {
                table.notes.push(format!("only the sheet {sheet:?} was read"));
            }
            return Ok(table);
        }
    }
    Err(Table::no_header())
}

/// The bytes of text that may still be copied: many cells can refer to one long string.
struct Budget(usize);

impl Budget {
    fn spend(&mut self, text: &str) -> Result<(), Rejection> {
        self.0 = self.0.checked_sub(text.len() + 1).ok_or_else(Rejection::too_many_bytes)?;
        Ok(())
    }
}

/// Goes by the sizes that the archive declares, and then holds it to them.
fn check_unpacked_size(file: &[u8]) -> Result<(), Rejection> {
    let mut archive = zip::ZipArchive::new(Cursor::new(file)).map_err(damaged)?;
    if archive.len() > MAX_PARTS {
        return Err(Rejection::too_large(format!("{MAX_PARTS} parts in its workbook")));
    }
    let mut total = 0_u64;
    for index in 0..archive.len() {
        total = total.saturating_add(archive.by_index_raw(index).map_err(damaged)?.size());
    }
    if total > MAX_UNPACKED_BYTES {
        return Err(Rejection::too_large(format!("{} MiB unpacked", MAX_UNPACKED_BYTES >> 20)));
    }
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged)?;
        let declared = part.size();
        if io::copy(&mut part.take(declared + 1), &mut io::sink()).map_err(damaged)? > declared {
            return Err(damaged("a part is larger than it claims"));
        }
    }
    Ok(())
}

fn read_sheet(
    workbook: &mut Workbook<'_>,
    sheet: &str,
    budget: &mut Budget,
) -> Result<Option<Table>, Rejection> {
    let mut reader = workbook.worksheet_cells_reader(sheet).map_err(damaged)?;
    let mut table: Option<Table> = None;
    let (mut line, mut cells, mut preamble) = (0, Vec::<Cell>::new(), 0);
    loop {
        let next = reader.next_cell().map_err(damaged)?;
        let next_line = next.as_ref().map(|cell| cell.get_position().0.saturating_add(1));
        if next_line != Some(line) && !cells.is_empty() {
            let cells = std::mem::take(&mut cells);
            match &mut table {
                Some(table) => table.push(line, cells)?,
                None if preamble > MAX_PREAMBLE => return Ok(None),
                None => (table, preamble) = (Table::under(line, &cells)?, preamble + 1),
            }
        }
        let Some((next, next_line)) = next.zip(next_line) else { return Ok(table) };
        line = next_line;
        let place = next.get_position().1 as usize;
        match text(next.get_value()) {
            Ok(text) => {
                budget.spend(&text)?;
                cells.extend(table::cell(place, &text));
            }
            Err(cause) => {
                if let Some(table) = &mut table
                    && let Some(column) = table.column_at(place)
                {
                    table.faults.add(line, column, cause);
                }
            }
        }
    }
}

fn text(value: &DataRef<'_>) -> Result<String, String> {
    Ok(match value {
        DataRef::Empty => String::new(),
        DataRef::String(text) => text.clone(),
        DataRef::SharedString(text) => (*text).into(),
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(truth) => truth.to_string().to_uppercase(),
        DataRef::Error(error) => return Err(format!("the cell holds the error {error}")),
        DataRef::DateTime(_) | DataRef::DateTimeIso(_) | DataRef::DurationIso(_) => {
            return Err("the cell is a date or a time; format it as text and type it again".into());
        }
    })
}

/// A cell that is merged over several rows counts in each of them.
fn fill_merged(
    table: &mut Table,
    merged: &[Dimensions],
    budget: &mut Budget,
) -> Result<(), Rejection> {
    for Dimensions { start: (top, left), end: (bottom, _) } in merged {
        let Some(column) = table.column_at(*left as usize) else { continue };
        let first = table.rows.partition_point(|row| row.line <= *top);
        let mut rows = table.rows.iter_mut().skip(first).take_while(|row| row.line - 1 <= *bottom);
        let Some(source) = rows.next().filter(|row| row.line - 1 == *top) else { continue };
        for row in rows {
            budget.spend(source.get(column))?;
            row.set(column, source.get(column).into());
        }
    }
    Ok(())
}

fn damaged(error: impl Display) -> Rejection {
    Rejection::unreadable(format!("the file is not a readable xlsx workbook: {error}"))
}
