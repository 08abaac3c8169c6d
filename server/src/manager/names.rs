//! What may be a name. Names are segments of CoAP and HTTP paths.

use super::{Error, Result};
use crate::text;

const MAX_NAME_BYTES: usize = 128;
const MAX_TEXT_CHARS: usize = 200;
const MAX_LABELS: usize = 32;
/// These part the labels in a list's cell.
pub(crate) const LABEL_SEPARATORS: [char; 3] = [',', ';', '\n'];

pub(crate) fn check_group_name(name: &str) -> Result<()> {
    check_segment("a group's name", name)?;
    match name.chars().find(|c| !c.is_alphanumeric() && !"-._~".contains(*c)) {
        Some(c) => Err(Error::Invalid(format!(
            "a group's name is made of letters, digits and - . _ ~, so it cannot contain {c:?}"
        ))),
        None => Ok(()),
    }
}

pub(crate) fn check_device_name(name: &str) -> Result<()> {
    // These are routes beside /devices/{name}.
    if ["import", "export"].contains(&name) {
        return Err(Error::Invalid(format!("a device's name cannot be {name:?}")));
    }
    check_segment("a device's name", name)
}

/// Free text on one line.
pub(crate) fn check_text(what: &str, text: &str) -> Result<()> {
    let fault = if text.chars().count() > MAX_TEXT_CHARS {
        format!("be longer than {MAX_TEXT_CHARS} characters")
    } else if text.chars().any(char::is_control) {
        "contain control characters".into()
    } else {
        return Ok(());
    };
    Err(Error::Invalid(format!("{what} cannot {fault}")))
}

/// Trimmed, with accents composed so that equal text compares equal. `None` if nothing is left.
pub(super) fn free_text(what: &str, text: &str) -> Result<Option<String>> {
    let text = text::compose(text::trim(text));
    check_text(what, &text)?;
    Ok((!text.is_empty()).then_some(text))
}

/// Trimmed and sorted, without empty or repeated ones.
pub(crate) fn labels<'a>(given: impl Iterator<Item = &'a str>) -> Result<Vec<String>> {
    let mut labels = std::collections::BTreeSet::new();
    for label in given {
        labels.extend(free_text("a label", label)?);
        if label.contains(LABEL_SEPARATORS) {
            return Err(Error::Invalid("a label cannot contain a comma or a semicolon".into()));
        } else if labels.len() > MAX_LABELS {
            return Err(Error::Invalid(format!("there can be at most {MAX_LABELS} labels")));
        }
    }
    Ok(Vec::from_iter(labels))
}

pub(super) fn check_segment(what: &str, name: &str) -> Result<()> {
    let fault = if name.is_empty() {
        "be empty".into()
    } else if name.len() > MAX_NAME_BYTES {
        format!("be longer than {MAX_NAME_BYTES} bytes")
    } else if name == "." || name == ".." {
        format!("be {name:?}")
    } else if name.contains('/') {
        "contain '/'".into()
    } else if text::trim(name) != name {
        "begin or end with a space".into()
    } else {
        return check_text(what, name);
    };
    Err(Error::Invalid(format!("{what} cannot {fault}")))
}
