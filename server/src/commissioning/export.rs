//! Writing a list that imports again with no change.

use keyfold_protocol::group::Role;

use super::Column;
use crate::spreadsheet::{self, BYTE_ORDER_MARK};
use crate::store::{DeviceRecord, Place};

pub(crate) fn export_header() -> String {
    BYTE_ORDER_MARK.to_owned() + &spreadsheet::line(Column::ALL.map(Column::name))
}

/// A line for each grant that an operator made, or a single one if there is none. A device with a
/// pre-shared secret has an empty credential (invariant 7).
pub(crate) fn export_lines(device: &DeviceRecord, places: &[Place]) -> String {
    let credential = device.credential.as_ref().map(hex::encode).unwrap_or_default();
    let labels = device.description.labels.join(", ");
    let line = |group: &str, roles: &str| {
        spreadsheet::line(Column::ALL.map(|column| match column {
            Column::Name => &device.name,
            Column::Credential => &credential,
            Column::Group => group,
            Column::Roles => roles,
            Column::Location => device.description.location.as_deref().unwrap_or_default(),
            Column::Title => device.description.title.as_deref().unwrap_or_default(),
            Column::Labels => &labels,
        }))
    };
    let lines: String = (places.iter().filter(|place| !place.grants.operator.is_empty()))
        .map(|place| {
            let roles: Vec<_> = place.grants.operator.iter().map(Role::name).collect();
            line(&place.group, &roles.join(" "))
        })
        .collect();
    if lines.is_empty() { line("", "") } else { lines }
}
