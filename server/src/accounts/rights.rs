//! What users and tokens have in common: a name, a role and perhaps some groups.

use super::{Error, Result, Role};
use crate::store::Event;

const MAX_NAME_CHARS: usize = 64;
const MAX_GROUPS: usize = 1000;
const MAX_GROUP_BYTES: usize = 128;

pub(crate) struct Rights {
    pub(crate) role: Role,
    pub(crate) groups: Option<Vec<String>>,
}

impl Rights {
    /// The groups need not exist yet: their operator may be the one to create them.
    pub(crate) fn new(role: Role, groups: Option<Vec<String>>) -> Result<Self> {
        let Some(mut groups) = groups else { return Ok(Self { role, groups: None }) };
        groups.sort();
        groups.dedup();
        let is_unusable = |name: &&String| {
            !(1..=MAX_GROUP_BYTES).contains(&name.len())
                || name.contains(|c: char| c.is_control() || c.is_whitespace())
        };
        let fault = if role == Role::Administrator {
            "an administrator cannot be limited to groups; set groups to null".into()
        } else if !(1..=MAX_GROUPS).contains(&groups.len()) {
            format!("groups must name 1 to {MAX_GROUPS} groups, or be null for all")
        } else if let Some(name) = groups.iter().find(is_unusable) {
            format!("{name:?} cannot be the name of a group")
        } else {
            return Ok(Self { role, groups: Some(groups) });
        };
        Err(Error::Invalid(fault))
    }

    pub(super) fn describe(&self, event: Event) -> Event {
        event.with("role", serde_json::json!(self.role)).with("groups", self.groups.clone())
    }
}

/// Names are segments of paths, and are read in the audit log.
pub(super) fn check_name(name: &str) -> Result<()> {
    let is_usable = name.starts_with(char::is_alphanumeric)
        && name.chars().count() <= MAX_NAME_CHARS
        && name.chars().all(|c| c.is_alphanumeric() || "-._@+".contains(c));
    is_usable.then_some(()).ok_or_else(|| {
        Error::Invalid(format!(
            "a name is 1 to {MAX_NAME_CHARS} letters, digits and - . _ @ +, \
             and begins with a letter or a digit"
        ))
    })
}
