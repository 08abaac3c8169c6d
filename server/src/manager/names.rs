//! What may be a name. Names are segments of CoAP and HTTP paths.

use super::{Error, Result};

const MAX_NAME_BYTES: usize = 128;
const MAX_TEXT_CHARS: usize = 200;

pub(super) fn check_group_name(name: &str) -> Result<()> {
    check_segment("a group's name", name)?;
    match name.chars().find(|c| !c.is_alphanumeric() && !"-._~".contains(*c)) {
        Some(c) => Err(Error::Invalid(format!(
            "a group's name is made of letters, digits and - . _ ~, so it cannot contain {c:?}"
        ))),
        None => Ok(()),
    }
}

pub(super) fn check_device_name(name: &str) -> Result<()> {
    // These are routes beside /devices/{name}.
    if ["import", "export"].contains(&name) {
        return Err(Error::Invalid(format!("a device's name cannot be {name:?}")));
    }
    check_segment("a device's name", name)
}

/// Free text on one line.
pub(super) fn check_text(what: &str, text: &str) -> Result<()> {
    let fault = if text.chars().count() > MAX_TEXT_CHARS {
        format!("be longer than {MAX_TEXT_CHARS} characters")
    } else if text.chars().any(char::is_control) {
        "contain control characters".into()
    } else {
        return Ok(());
    };
    Err(Error::Invalid(format!("{what} cannot {fault}")))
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
    } else if name.trim() != name {
        "begin or end with a space".into()
    } else {
        return check_text(what, name);
    };
    Err(Error::Invalid(format!("{what} cannot {fault}")))
}
