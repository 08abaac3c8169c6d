//! The table of the operator's commands.

mod accounts;
mod devices;
mod groups;
mod oversight;

use super::field::{Field, Kind, field, text};
use super::spec::Spec;

pub(super) const DEFAULT_ROLES: &str = "requester,responder";
/// The ways to give a device's key, of which exactly one is needed.
pub(super) const KEY: &str = "device-key";

/// Each noun, what it is about, and its verbs.
pub(super) const NOUNS: &[(&str, &str, &[Spec])] = &[
    ("group", "Manage groups, their members and their keys", groups::GROUP),
    ("device", "Enrol, import, replace and revoke devices", devices::DEVICE),
    ("pending", "Approve or reject the devices that ask to be enrolled", devices::PENDING),
    ("enrolment", "Open or close the window in which unknown devices may ask", devices::ENROLMENT),
    ("identity", "Print the server's credentials, to give to devices", devices::IDENTITY),
    ("audit", "Read, export and verify the audit log", oversight::AUDIT),
    ("user", "Manage users", accounts::USER),
    ("token", "Manage API tokens", accounts::TOKEN),
    ("ca", "Manage the authorities that certify devices", accounts::CA),
    ("authorization-server", "Manage the issuers of access tokens", accounts::ISSUER),
];

/// The commands of one word.
pub(super) const SINGLE: &[Spec] = oversight::SINGLE;

const NAME: &[Field] = &[text("NAME", "Its name").required()];

const DESCRIPTION: &[Field] = &[
    text("--title TEXT", "What people call it"),
    text("--location TEXT", "Where it is"),
    field("--labels A,B", Kind::List, "All of its labels"),
];

const SEARCH: &[Field] = &[
    text("--search WORDS", "Words in the name, title, location or labels").sent_as("q"),
    text("--location TEXT", "The whole location"),
    text("--label LABEL", "One of the labels"),
    field("--active BOOL", Kind::Bool, "Only those that are active, or only the others"),
];

const IF_VERSION: &[Field] =
    &[text("--if-version VERSION", "Refuse if it has changed since `show` gave this").local()];

const OUTPUT: &[Field] =
    &[field("--output FILE", Kind::Path, "Write this file, whole or not at all").local()];
