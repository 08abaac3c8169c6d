//! What a list says about each device, gathered from all its rows.

use std::collections::HashMap;

use keyfold_protocol::credential::Credential;
use keyfold_protocol::group::{Role, Roles};

use super::table::{Row, Table};
use super::{Column, Faults, read_credential};
use crate::manager::names;

#[derive(Default)]
pub(crate) struct List {
    /// In order of first appearance.
    pub(crate) devices: Vec<ListedDevice>,
    pub(crate) grants: Vec<ListedGrant>,
    /// What is wrong in the file by itself. The sound cells are kept, to be checked further.
    pub(crate) faults: Faults,
    pub(crate) notes: Vec<String>,
}

/// A field is `None` if its cell is empty in all the device's rows.
#[derive(Default)]
pub(crate) struct ListedDevice {
    pub(crate) line: u32,
    pub(crate) name: String,
    pub(crate) credential: Option<Stated<Credential>>,
    /// A credential was given, and could not be read.
    pub(crate) has_bad_credential: bool,
    pub(crate) location: Option<Stated<String>>,
    pub(crate) title: Option<Stated<String>>,
    pub(crate) labels: Option<Stated<Vec<String>>>,
}

pub(crate) struct Stated<T> {
    pub(crate) line: u32,
    pub(crate) value: T,
}

pub(crate) struct ListedGrant {
    pub(crate) line: u32,
    /// An index into [`List::devices`].
    pub(crate) device: usize,
    pub(crate) group: String,
    pub(crate) roles: Roles,
}

impl From<Table> for List {
    fn from(table: Table) -> Self {
        let mut list = Self { faults: table.faults, notes: table.notes, ..Self::default() };
        let (mut devices, mut grants) = (HashMap::new(), HashMap::new());
        for row in &table.rows {
            let mut cells = Cells { row, faults: &mut list.faults };
            let (name, line) = (row.get(Column::Name), row.line);
            if let Err(error) = names::check_device_name(name) {
                cells.faults.add(line, Column::Name, error);
                cells.describe(&mut ListedDevice::default());
                cells.grant();
                continue;
            }
            let device = *devices.entry(name).or_insert_with(|| {
                list.devices.push(ListedDevice { line, name: name.into(), ..Default::default() });
                list.devices.len() - 1
            });
            cells.describe(&mut list.devices[device]);
            let Some((group, roles)) = cells.grant() else { continue };
            match *grants.entry((device, group)).or_insert((line, roles)) {
                (first, _) if first == line => {
                    list.grants.push(ListedGrant { line, device, group: group.into(), roles });
                }
                (_, earlier) if earlier == roles => {}
                (first, _) => {
                    let cause = format!("line {first} gives {name:?} other roles in {group:?}");
                    list.faults.add(line, Column::Roles, cause);
                }
            }
        }
        let is_idle = |row: &&Row| row.get(Column::Group).is_empty();
        let mut idle = table.rows.iter().filter(is_idle);
        if let Some(row) = idle.find(|row| !row.get(Column::Roles).is_empty()) {
            list.notes.push(format!("roles without a group, as on line {}, are ignored", row.line));
        }
        list
    }
}

struct Cells<'a, 'f> {
    row: &'a Row,
    faults: &'f mut Faults,
}

impl<'a> Cells<'a, '_> {
    fn describe(&mut self, device: &mut ListedDevice) {
        let text = |what| move |text: &str| names::check_text(what, text).map(|()| text.to_owned());
        device.has_bad_credential |=
            !self.merge(Column::Credential, &mut device.credential, read_credential);
        self.merge(Column::Location, &mut device.location, text("a location"));
        self.merge(Column::Title, &mut device.title, text("a title"));
        self.merge(Column::Labels, &mut device.labels, |cell| {
            names::labels(cell.split(names::LABEL_SEPARATORS))
        });
    }

    /// A device's rows may repeat a value or leave it out, but not differ. False if the cell
    /// cannot be read.
    fn merge<T: PartialEq, E: ToString>(
        &mut self,
        column: Column,
        known: &mut Option<Stated<T>>,
        read: impl FnOnce(&str) -> Result<T, E>,
    ) -> bool {
        let (line, cell) = (self.row.line, self.row.get(column));
        if cell.is_empty() {
            return true;
        }
        let Some(value) = self.check(column, read(cell)) else { return false };
        match known {
            None => *known = Some(Stated { line, value }),
            Some(earlier) if earlier.value == value => {}
            Some(Stated { line: first, .. }) => {
                self.faults.add(
                    line,
                    column,
                    format!("it differs from line {first}, for the same device"),
                );
            }
        }
        true
    }

    fn grant(&mut self) -> Option<(&'a str, Roles)> {
        let group = Some(self.row.get(Column::Group)).filter(|group| !group.is_empty())?;
        let named = self.check(Column::Group, names::check_group_name(group));
        let roles = self.check(Column::Roles, read_roles(self.row.get(Column::Roles)));
        named.and(roles).map(|roles| (group, roles))
    }

    fn check<T>(&mut self, column: Column, read: Result<T, impl ToString>) -> Option<T> {
        read.map_err(|cause| self.faults.add(self.row.line, column, cause)).ok()
    }
}

fn read_roles(cell: &str) -> Result<Roles, String> {
    let fault = |cause: String| format!("{cause}; the roles are {}", Roles::from_iter(Role::ALL));
    let roles: Roles = (cell.split(|c: char| c.is_whitespace() || ",;|/+&".contains(c)))
        .filter(|word| !word.is_empty() && !word.eq_ignore_ascii_case("and"))
        .map(|word| {
            Role::from_name(word).ok_or_else(|| fault(format!("\"{word:.40}\" is not a role")))
        })
        .collect::<Result<_, _>>()?;
    match roles.is_empty() {
        true => Err(fault("a row with a group needs at least one role".into())),
        false => Ok(roles),
    }
}
