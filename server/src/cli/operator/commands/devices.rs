//! `keyfold device`, and the commands by which devices come to be enrolled.

use super::{DESCRIPTION, IF_VERSION, KEY, NAME, OUTPUT, SEARCH};
use crate::cli::operator::field::Kind::{
    Approvals, Bool, Duration, Grants, JsonFile, Number, Path, Switch, TextFile, Verbatim,
};
use crate::cli::operator::field::{Field, field, text};
use crate::cli::operator::impact::Impact;
use crate::cli::operator::spec::{Action, Spec, spec};

pub(super) const DEVICE: &[Spec] = &[
    spec("list", "GET devices", "List devices")
        .takes(&[SEARCH, RELATION])
        .lists("name title location active kind groups"),
    spec("show", "GET devices/{device}", "Show a device, with its groups and channels"),
    spec("enrol", "POST devices", "Enrol a device")
        .takes(&[NAME, AUTHENTICATOR, DESCRIPTION])
        .says("Enrolled {name}."),
    spec("edit", "PATCH devices/{device}", "Change the fields that are given")
        .takes(&[DESCRIPTION, IF_VERSION])
        .says("Changed {name}."),
    spec("import", "POST devices/import", "Import a commissioning list, all or nothing")
        .takes(&[&[
            field("FILE", Path, "CSV or xlsx, or - for standard input").required(),
            field("--dry-run", Switch, "Only show what would be done"),
        ]])
        .does(Action::Import),
    spec("export", "GET devices/export", "Write devices and grants as CSV that imports again")
        .takes(&[SEARCH, RELATION, OUTPUT])
        .does(Action::Download),
    spec("replace", "POST devices/{device}/replace", "Put a new device in a broken one's place")
        .takes(&[AUTHENTICATOR, IF_VERSION])
        .confirms(Impact::Replacement)
        .does(Action::Replace),
    spec("revoke", "POST devices/{device}/revoke", "Shut a lost device out, and bar its key")
        .takes(&[IF_VERSION])
        .confirms(Impact::Device("revokes"))
        .says("Revoked {name}."),
    spec("delete", "DELETE devices/{device}", "Delete a device, with its grants")
        .takes(&[IF_VERSION])
        .confirms(Impact::Device("deletes"))
        .says("Deleted {device}."),
    spec("renew-channels", "POST devices/{device}/renew-channels", "Give its channels new keys")
        .takes(&[&[field("--new-ids", Switch, "Replace their OSCORE IDs too")]]),
    spec("impact", "GET devices/{device}/impact", "Show what a device's removal would cause"),
    spec("contact", "GET devices/{device}/contact", "Show its last contact and last failure"),
    spec("keys", "GET devices/{device}/keys", "List every key to which it was entitled")
        .lists("group epoch gid keyed_at received roles left_at left_cause"),
];

pub(super) const PENDING: &[Spec] = &[
    spec("list", "GET pending-devices", "List the devices that wait for approval")
        .lists("id fingerprint authority address last_seen subject"),
    spec("approve", "POST pending-devices/approve", "Enrol these pending devices, or none")
        .takes(&[&[APPROVALS], PLACEMENT])
        .says("Enrolled {approved}."),
    spec("approve-all", "POST pending-devices/approve", "Enrol every pending device")
        .takes(&[&[PREFIX], PLACEMENT])
        .does(Action::ApproveAll),
    spec("reject", "DELETE pending-devices/{id}", "Take a device off the list")
        .confirms(Impact::Stated("This keeps device {id} off the list until the window reopens."))
        .says("Rejected pending device {id}."),
];

pub(super) const ENROLMENT: &[Spec] = &[
    spec("show", "GET enrolment-window", "Show whether the window is open"),
    spec("open", "PUT enrolment-window", "Let unknown devices appear as pending")
        .takes(&[&[field("TIME", Duration, "For how long").sent_as("seconds").or("15m")]])
        .says("The enrolment window is open until {closes_at}."),
    spec("close", "DELETE enrolment-window", "Close the window")
        .says("The enrolment window is closed."),
];

pub(super) const IDENTITY: &[Spec] = &[
    spec("show", "GET identity", "Print one credential, alone, in hex")
        .takes(&[&[
            field("--method N", Number, "The EDHOC method").or("3").local(),
            field("--suite N", Number, "The EDHOC cipher suite").or("2").local(),
        ]])
        .does(Action::Identity),
    spec("list", "GET identity", "List the credentials for all methods and suites")
        .does(Action::ShowWith("method suite credential")),
];

const RELATION: &[Field] = &[
    text("--group GROUP", "Only those that have a grant in this group, or are its members"),
    field("--joined BOOL", Bool, "Only members, or only the others"),
];

const AUTHENTICATOR: &[Field] = &[
    field("--credential TEXT", Verbatim, "Hex, base64, PEM or CBOR diagnostic notation").among(KEY),
    field("--credential-file FILE", TextFile, "The same, from a file")
        .sent_as("credential")
        .among(KEY),
    field("--psk-file FILE", JsonFile, "A pre-shared OSCORE secret, in JSON")
        .sent_as("psk")
        .among(KEY),
    field("--reinstate", Switch, "Accept the key even though it was revoked"),
];

const APPROVALS: Field =
    field("ID=NAME", Approvals, "A pending device, and its name").sent_as("devices").required();

const PREFIX: Field =
    text("--prefix TEXT", "Each name is this and the fingerprint").or("device-").local();

const PLACEMENT: &[Field] = &[
    text("--location TEXT", "Where they are"),
    field("--grant GROUP[=ROLES]", Grants, "A group that they may join").sent_as("grants"),
];
