//! JSON values, as text for people or for scripts.

use serde_json::Value;

use super::terminal::{self, plain, print};

/// Prints rows as they come. A column widens when a later row needs that.
pub(super) struct Table {
    columns: Vec<(String, usize)>,
    indent: &'static str,
    has_heading: bool,
}

impl Table {
    /// The columns are the keys to show.
    pub(super) fn new<'a>(columns: impl IntoIterator<Item = &'a str>) -> Self {
        let columns = columns.into_iter().map(|key| (key.into(), key.len())).collect();
        Self { columns, indent: "", has_heading: false }
    }

    pub(super) fn print(&mut self, rows: &[Value]) -> anyhow::Result<()> {
        let mut lines = Vec::<Vec<String>>::new();
        if !rows.is_empty() && !std::mem::replace(&mut self.has_heading, true) {
            lines.push(self.columns.iter().map(|(key, _)| key.to_uppercase()).collect());
        }
        for row in rows {
            let cells = self.columns.iter_mut().map(|(key, width)| {
                let text = plain(&cell(key, &row[key.as_str()]));
                *width = text.chars().count().max(*width);
                text
            });
            lines.push(cells.collect());
        }
        let lines = lines.iter().map(|cells| {
            let padded = cells.iter().zip(&self.columns).map(|(text, (_, width))| {
                text.clone() + &" ".repeat(2 + width.saturating_sub(text.chars().count()))
            });
            format!("{}{}\n", self.indent, String::from_iter(padded).trim_end())
        });
        terminal::write(String::from_iter(lines).as_bytes())
    }
}

/// An object: a line for each field, and below them a table for each list of objects.
pub(super) fn record(value: &Value) -> anyhow::Result<()> {
    record_with(value, None)
}

/// The same, with only these columns in its tables.
pub(super) fn record_with(value: &Value, chosen: Option<&str>) -> anyhow::Result<()> {
    let (mut tables, mut fields) = (Vec::new(), Vec::new());
    for (key, value) in value.as_object().into_iter().flatten() {
        match (value, value[0].as_object()) {
            (Value::Array(rows), Some(first)) => tables.push((key, first, rows)),
            (Value::Object(parts), _) => fields.extend(
                parts.iter().map(|(part, value)| (format!("{key}.{part}"), cell(part, value))),
            ),
            _ => fields.push((key.clone(), cell(key, value))),
        }
    }
    fields.sort_by_key(|(key, _)| rank(key));
    let width = fields.iter().map(|(key, _)| key.len()).max().unwrap_or(0);
    fields.iter().try_for_each(|(key, text)| print(&format!("{key:width$}  {text}")))?;
    for (key, first, rows) in tables {
        let mut columns: Vec<_> = first.keys().map(String::as_str).collect();
        columns.sort_by_key(|key| rank(key));
        let columns = chosen.map_or(columns, |chosen| chosen.split(' ').collect());
        if fields.is_empty() {
            Table::new(columns).print(rows)?;
            continue;
        }
        print("")?;
        print(key)?;
        Table { indent: "  ", ..Table::new(columns) }.print(rows)?;
    }
    Ok(())
}

pub(super) fn json(value: &Value) -> anyhow::Result<()> {
    format!("{value:#}").lines().try_for_each(print)
}

/// A value on one line.
pub(super) fn cell(key: &str, value: &Value) -> String {
    let is_time = || ["time", "_at", "_seen", "_contact"].iter().any(|end| key.ends_with(end));
    let text = match value {
        Value::Null => String::new(),
        Value::Bool(yes) => if *yes { "yes" } else { "no" }.into(),
        Value::Number(number) => number.to_string(),
        Value::String(text) => match text.split_once('.') {
            Some((seconds, rest)) if is_time() && rest.ends_with('Z') => format!("{seconds}Z"),
            _ => text.clone(),
        },
        // In a device's row, the names of its groups are enough.
        Value::Array(items) => {
            let items = items.iter().map(|item| cell(key, item.get("group").unwrap_or(item)));
            Vec::from_iter(items).join(",")
        }
        Value::Object(fields) => {
            let pairs = fields.iter().map(|(key, value)| format!("{key}={}", cell(key, value)));
            Vec::from_iter(pairs).join(" ")
        }
    };
    if text.is_empty() { "-".into() } else { text }
}

/// Such as "1 group" and "2 groups".
pub(super) fn count(number: impl ToString, noun: &str) -> String {
    let number = number.to_string();
    format!("{number} {noun}{}", if number == "1" { "" } else { "s" })
}

/// What says which thing this is goes first.
fn rank(key: &str) -> usize {
    let first = ["type", "number", "name", "group", "device", "title", "location", "labels"];
    first.iter().position(|known| *known == key).unwrap_or(first.len())
}
