//! CSV that is safe to open in a spreadsheet: no cell can run as a formula.

/// Tells a spreadsheet that the file is UTF-8. It goes before the first line.
pub(crate) const BYTE_ORDER_MARK: &str = "\u{feff}";

/// A spreadsheet that expects another separator than the comma starts a new cell after these.
const OTHER_SEPARATORS: [char; 4] = [';', '\t', '\r', '\n'];

/// One line of CSV (RFC 4180), with its CRLF. Whatever could start a formula gets an apostrophe
/// before it, which [`unguard`] takes away again.
pub(crate) fn line(cells: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let cells: Vec<_> = cells.into_iter().map(|cell| quote(guard(cell.as_ref()))).collect();
    cells.join(",") + "\r\n"
}

/// The text that [`line()`] was given for this cell.
pub(crate) fn unguard(cell: &str) -> String {
    let parts = cell.split_inclusive(OTHER_SEPARATORS);
    parts.map(|part| part.strip_prefix('\'').filter(|_| is_risky(part)).unwrap_or(part)).collect()
}

fn guard(cell: &str) -> String {
    let parts = cell.split_inclusive(OTHER_SEPARATORS);
    parts.flat_map(|part| [if is_risky(part) { "'" } else { "" }, part]).collect()
}

/// Looks past apostrophes too, so that text which begins with one comes back as it was.
fn is_risky(part: &str) -> bool {
    part.trim_start_matches(|c: char| c.is_whitespace() || c == '\'' || c == '"')
        .starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}

fn quote(cell: String) -> String {
    match cell.contains([',', '"']) || cell.contains(OTHER_SEPARATORS) {
        true => format!("\"{}\"", cell.replace('"', "\"\"")),
        false => cell,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cell_starts_a_formula_whichever_separator_is_expected() {
        let cells = ["=1+1", " @a", "a;-b", "say \"hi\", twice", "a-b"];
        assert_eq!(line(cells), "'=1+1,' @a,\"a;'-b\",\"say \"\"hi\"\", twice\",a-b\r\n");
    }

    #[test]
    fn guarded_text_comes_back_as_it_was() {
        for text in ["=a", "'=a", "''+a", "'a", "a;=b;'-c", "\t=a", "", "'"] {
            assert_eq!(unguard(&guard(text)), text);
        }
    }
}
