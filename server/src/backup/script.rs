//! The text of a backup: each table's rows as `COPY` writes them, and each sequence's value.
//!
//! It is the form in which `pg_restore --data-only` prints an archive, so one reader serves both.
//! Any other line is passed over.

use std::io::{self, BufRead, Read};

use crate::store::{Sequence, Table, quoted};

pub(super) const FIRST_LINE: &str = "-- Keyfold backup, format 1\n";
pub(super) const END_OF_ROWS: &str = "\\.\n";
/// Far beyond any row of Keyfold's, of which the largest holds a group's key tree.
const LONGEST_LINE: u64 = 1 << 30;

#[derive(Debug, PartialEq)]
pub(super) enum Item {
    /// That of the rows. Without one it is UTF-8.
    Encoding(String),
    /// With its schema, which is empty in Keyfold's own format. Its rows follow.
    Table(String, Table),
    Sequence(String, Sequence),
}

pub(super) fn start_of_rows(table: &Table) -> String {
    format!("COPY {} FROM stdin;\n", table.with_columns())
}

pub(super) fn sequence(Sequence { name, value, is_called }: &Sequence) -> String {
    format!("SELECT pg_catalog.setval('{}', {value}, {is_called});\n", quoted(name))
}

pub(super) struct Reader<R> {
    text: R,
    line: Vec<u8>,
    is_in_rows: bool,
}

impl<R: BufRead> Reader<R> {
    pub(super) fn new(text: R) -> Self {
        Self { text, line: Vec::new(), is_in_rows: false }
    }

    /// Rows that were not read are passed over.
    pub(super) fn item(&mut self) -> io::Result<Option<Item>> {
        while self.row()?.is_some() {}
        while self.read_line()? {
            if let Some(item) = item(String::from_utf8_lossy(&self.line).trim_end()) {
                self.is_in_rows = matches!(item, Item::Table(..));
                return Ok(Some(item));
            }
        }
        Ok(None)
    }

    /// The next of the present table, without its newline.
    pub(super) fn row(&mut self) -> io::Result<Option<&[u8]>> {
        if self.is_in_rows && !(self.read_line()? && self.line.ends_with(b"\n")) {
            return Err(io::Error::other("it ends within a table"));
        }
        self.is_in_rows &= self.line != END_OF_ROWS.as_bytes();
        Ok(self.line.strip_suffix(b"\n").filter(|_| self.is_in_rows))
    }

    fn read_line(&mut self) -> io::Result<bool> {
        self.line.clear();
        Ok((&mut self.text).take(LONGEST_LINE).read_until(b'\n', &mut self.line)? > 0)
    }
}

/// A tab within a value is escaped.
pub(super) fn fields(row: &[u8]) -> impl Iterator<Item = &[u8]> {
    row.split(|byte| *byte == b'\t')
}

/// A field of the type `bytea`, under either value of `bytea_output`.
pub(super) fn bytes(field: &[u8]) -> Option<Vec<u8>> {
    if let Some(digits) = field.strip_prefix(br"\\x") {
        return hex::decode(digits).ok();
    }
    let (mut bytes, mut rest) = (Vec::new(), field);
    loop {
        let (byte, length) = match rest {
            [] => return Some(bytes),
            [b'\\', b'\\', b'\\', b'\\', ..] => (b'\\', 4),
            [b'\\', b'\\', octal @ ..] => {
                (u8::from_str_radix(str::from_utf8(octal.get(..3)?).ok()?, 8).ok()?, 5)
            }
            [byte, ..] => (*byte, 1),
        };
        bytes.push(byte);
        rest = &rest[length..];
    }
}

fn item(line: &str) -> Option<Item> {
    if let Some(rest) = line.strip_prefix("SET client_encoding = '") {
        return Some(Item::Encoding(rest.strip_suffix("';")?.into()));
    }
    if let Some(rest) = line.strip_prefix("SELECT pg_catalog.setval('") {
        let (name, numbers) = rest.strip_suffix(");")?.rsplit_once("', ")?;
        let (value, is_called) = numbers.split_once(", ")?;
        let (schema, name, _) = qualified(&name.replace("''", "'"))?;
        let sequence =
            Sequence { name, value: value.parse().ok()?, is_called: is_called == "true" };
        return Some(Item::Sequence(schema, sequence));
    }
    let (schema, name, rest) =
        qualified(line.strip_prefix("COPY ")?.strip_suffix(" FROM stdin;")?)?;
    let (mut columns, mut rest) = (Vec::new(), rest.as_str());
    while let Some(list) = rest.strip_prefix(" (").or(rest.strip_prefix(", ")) {
        let column;
        (column, rest) = identifier(list)?;
        columns.push(column);
    }
    Some(Item::Table(schema, Table { name, columns }))
}

/// The schema, the name, and what follows.
fn qualified(text: &str) -> Option<(String, String, String)> {
    let (first, rest) = identifier(text)?;
    match rest.strip_prefix('.') {
        Some(rest) => identifier(rest).map(|(name, rest)| (first, name, rest.into())),
        None => Some((String::new(), first, rest.into())),
    }
}

fn identifier(text: &str) -> Option<(String, &str)> {
    let Some(mut rest) = text.strip_prefix('"') else {
        let (name, rest) = text.split_at(text.find(['.', ' ', ',', ')']).unwrap_or(text.len()));
        return Some((name.into(), rest));
    };
    let mut name = String::new();
    loop {
        let (part, after) = rest.split_once('"')?;
        name.push_str(part);
        let Some(after) = after.strip_prefix('"') else { return Some((name, after)) };
        name.push('"');
        rest = after;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_written_is_read_and_a_row_is_never_a_statement() {
        let table = Table { name: "audit".into(), columns: vec!["time".into(), "a \"b\"".into()] };
        let counter = Sequence { name: "ids".into(), value: 7, is_called: false };
        let row = "COPY a (b) FROM stdin;\t\\\\.";
        let text = format!(
            "{FIRST_LINE}{}{row}\n{END_OF_ROWS}{}",
            start_of_rows(&table),
            sequence(&counter)
        );
        for reads_rows in [true, false] {
            let mut reader = Reader::new(text.as_bytes());
            assert_eq!(reader.item().unwrap(), Some(Item::Table(String::new(), table.clone())));
            if reads_rows {
                assert_eq!(reader.row().unwrap(), Some(row.as_bytes()));
                assert_eq!(reader.row().unwrap(), None);
            }
            assert_eq!(
                reader.item().unwrap(),
                Some(Item::Sequence(String::new(), counter.clone()))
            );
            assert_eq!(reader.item().unwrap(), None);
        }
    }

    #[test]
    fn a_schema_may_have_any_name() {
        let table = Table { name: "t".into(), columns: vec!["a".into(), "time".into()] };
        let line = r#"COPY "Ann's. ""x""".t (a, "time") FROM stdin;"#;
        assert_eq!(item(line), Some(Item::Table("Ann's. \"x\"".into(), table)));
        let counter = Sequence { name: "s".into(), value: 1, is_called: true };
        let line = r#"SELECT pg_catalog.setval('"Ann''s".s', 1, true);"#;
        assert_eq!(item(line), Some(Item::Sequence("Ann's".into(), counter)));
    }

    #[test]
    fn rows_without_their_end_are_an_error() {
        let mut reader = Reader::new(&b"COPY t (a) FROM stdin;\n1\n"[..]);
        reader.item().unwrap();
        assert!(reader.item().is_err());
    }

    #[test]
    fn byte_strings_come_in_two_forms() {
        assert_eq!(bytes(br"\\x005c41").unwrap(), b"\0\\A");
        assert_eq!(bytes(br"\\000\\\\A").unwrap(), b"\0\\A");
        assert_eq!(bytes(br"\\0"), None);
    }
}
