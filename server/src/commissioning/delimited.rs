//! CSV, with whichever separator and encoding it was saved.

use encoding_rs::WINDOWS_1252;

use super::Rejection;
use super::table::{self, Cell, MAX_PREAMBLE, Table};
use crate::text;

const SEPARATORS: [u8; 4] = *b",;\t|";
/// The header is looked for in this many bytes.
const HEAD_LEN: usize = 64 << 10;
const MAX_COLUMNS: usize = 16_384;

pub(super) fn read(file: &[u8]) -> Result<Table, Rejection> {
    let (text, encoding) = text::decode(file);
    // DOS ends a file with Ctrl-Z.
    let text = text.trim_end_matches('\x1a').replace("\r\n", "\n").replace('\r', "\n");
    let (separator, header_line) = find_header(&text)?;
    let (tidied, unclosed) = tidy(text.as_bytes(), separator);
    if unclosed.is_some() {
        return Err(Rejection::at(unclosed, None, "a quotation mark is opened and never closed"));
    }
    let mut records = records(&tidied, separator).skip_while(|record| record.line < header_line);
    let header = records.next().ok_or_else(Table::no_header)?;
    let mut table = Table::under(header.line, &header.cells)?.ok_or_else(Table::no_header)?;
    for Record { line, cells, .. } in records {
        if cells.last().is_none_or(|(place, _)| *place < header.width) {
            table.push(line, cells)?;
        } else if table.faults.count() < super::MAX_ROWS {
            let separator = char::from(separator);
            let cause =
                format!("has more cells than the header; quote any that hold {separator:?}");
            table.faults.add(line, None, format!("the line {cause}"));
        } else {
            return Err(Table::too_many_rows());
        }
    }
    if encoding == WINDOWS_1252 {
        let advice = "check letters outside ASCII, and save it as UTF-8 if they are wrong";
        table.notes.push(format!("the file is not UTF-8 and was read as Windows-1252: {advice}"));
    } else if text.contains(char::REPLACEMENT_CHARACTER) {
        table.notes.push("the file has damaged characters, which were read as \u{fffd}".into());
    }
    Ok(table)
}

/// The separator with which some early line is a header, and that line. Excel's `sep=` line names
/// the one to try first.
fn find_header(text: &str) -> Result<(u8, u32), Rejection> {
    let head = &text.as_bytes()[..text.len().min(HEAD_LEN)];
    let declared = head.strip_prefix(b"\"").unwrap_or(head).split_at_checked(4);
    let declared = declared.filter(|(start, _)| start.eq_ignore_ascii_case(b"sep="));
    let declared = declared.and_then(|(_, rest)| rest.first().copied().filter(u8::is_ascii));
    for separator in declared.into_iter().chain(SEPARATORS) {
        let (head, _) = tidy(head, separator);
        for record in records(&head, separator).take(MAX_PREAMBLE + 1) {
            if Table::under(record.line, &record.cells)?.is_some() {
                return Ok((separator, record.line));
            }
        }
    }
    Err(Table::no_header())
}

struct Record {
    line: u32,
    /// Counts empty cells too.
    width: usize,
    cells: Vec<Cell>,
}

/// Leaves out empty records.
fn records(text: &[u8], separator: u8) -> impl Iterator<Item = Record> {
    let mut builder = csv::ReaderBuilder::new();
    let mut reader =
        builder.delimiter(separator).has_headers(false).flexible(true).from_reader(text);
    let mut record = csv::ByteRecord::new();
    std::iter::from_fn(move || {
        // Reading bytes from memory into records of any width cannot fail.
        reader.read_byte_record(&mut record).ok().filter(|more| *more)?;
        // A record's position is that of the blank lines before it.
        let position = record.position()?;
        let blank = text.get(position.byte() as usize..)?.iter().take_while(|byte| **byte == b'\n');
        let fields = record.iter().take(MAX_COLUMNS).enumerate();
        let cells = fields.filter_map(|(n, field)| table::cell(n, &String::from_utf8_lossy(field)));
        let line = (position.line() as usize + blank.count()) as u32;
        Some(Record { line, width: record.len(), cells: cells.collect() })
    })
    .filter(|record| !record.cells.is_empty())
}

/// Drops the spaces before each cell, after which the CSV reader would take a quotation mark for
/// text. Also finds the line of a quotation that is never closed, which that reader lets pass.
fn tidy(text: &[u8], separator: u8) -> (Vec<u8>, Option<u32>) {
    #[derive(Clone, Copy)]
    enum At {
        Start,
        Plain,
        Quoted,
        Closed,
    }
    let (mut at, mut line, mut opened) = (At::Start, 1, 1);
    let mut tidied = Vec::with_capacity(text.len());
    for &byte in text {
        at = match (at, byte) {
            (At::Quoted, b'"') => At::Closed,
            (At::Quoted, _) | (At::Closed, b'"') => At::Quoted,
            _ if byte == separator || byte == b'\n' => At::Start,
            (At::Start, b' ' | b'\t') => continue,
            (At::Start, b'"') => {
                opened = line;
                At::Quoted
            }
            _ => At::Plain,
        };
        line += u32::from(byte == b'\n');
        tidied.push(byte);
    }
    (tidied, matches!(at, At::Quoted).then_some(opened))
}
