//! Editing the free text of a device or a group, and noticing that someone else did so first.

use super::{Error, Result, names};
use crate::store::{Description, DeviceRecord, Group};

/// `None` leaves a field as it is. Empty text clears it.
#[derive(Clone, Debug, Default)]
pub(crate) struct DescriptionEdit {
    pub(crate) title: Option<String>,
    pub(crate) location: Option<String>,
    pub(crate) labels: Option<Vec<String>>,
}

impl DescriptionEdit {
    /// Text is trimmed as an import trims it, so that an export imports with no change.
    pub(super) fn apply(&self, old: &Description) -> Result<Description> {
        let text = |what, new: &Option<String>, old: &Option<String>| match new {
            Some(new) => names::free_text(what, new),
            None => Ok(old.clone()),
        };
        Ok(Description {
            title: text("a title", &self.title, &old.title)?,
            location: text("a location", &self.location, &old.location)?,
            labels: match &self.labels {
                Some(labels) => names::labels(labels.iter().map(String::as_str))?,
                None => old.labels.clone(),
            },
        })
    }
}

/// Names one state of what operators edit in a group. Rekeys and joins leave it alone, and a later
/// group of the same name never has it.
pub(crate) fn group_version(group: &Group) -> String {
    format!("{}-{}", group.id.0, group.revision)
}

/// As [`group_version`].
pub(crate) fn device_version(device: &DeviceRecord) -> String {
    format!("{}-{}", device.id.0, device.revision)
}

/// The versions that an operator means to change. The default is whichever is current.
#[derive(Clone, Debug, Default)]
pub(crate) struct Expected(pub(crate) Option<Vec<String>>);

impl Expected {
    pub(super) fn check(&self, name: &str, current: &String) -> Result<()> {
        match &self.0 {
            Some(versions) if !versions.contains(current) => Err(Error::Stale(format!(
                "{name:?} has been changed since you read it; read it again"
            ))),
            _ => Ok(()),
        }
    }
}
