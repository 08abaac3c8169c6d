//! The commands that tell what is wrong, and who did what.

use super::OUTPUT;
use crate::cli::operator::field::Kind::{JsonFile, OneOf, Switch};
use crate::cli::operator::field::{Field, field, text};
use crate::cli::operator::spec::{Action, Spec, spec};

pub(super) const AUDIT: &[Spec] = &[
    spec("list", "GET audit", "List records, newest first")
        .takes(&[SUBJECT, DEED, PERIOD])
        .lists("id time actor action group device detail"),
    spec("follow", "GET events", "Print records as they are committed")
        .takes(&[SUBJECT, DEED])
        .does(Action::Follow),
    spec("export", "GET audit/export", "Write records as CSV or JSON lines")
        .takes(&[SUBJECT, DEED, PERIOD, &[FORMAT, END_RECORD], OUTPUT])
        .does(Action::Download),
    spec("chain", "GET audit/chain", "Show the ends of the hash chain"),
    spec("checkpoint", "GET audit/checkpoint", "Print a signed checkpoint, to be kept elsewhere")
        .does(Action::Checkpoint),
    spec("verify", "POST audit/verify", "Name the first altered or missing record")
        .takes(&[&[field("--checkpoint FILE", JsonFile, "Also compare with this checkpoint")]])
        .does(Action::Verify),
];

pub(super) const SINGLE: &[Spec] = &[
    spec("findings", "GET findings", "List what needs attention, the most severe first")
        .takes(&[SUBJECT, FINDING])
        .lists("severity kind group device message"),
    spec("status", "GET status", "Show the server's release and its last restore or failover"),
    spec("whoami", "GET me", "Show whom the server takes you for")
        .says("{name}: {kind} with the role {role}"),
];

const SUBJECT: &[Field] =
    &[text("--group GROUP", "About this group"), text("--device DEVICE", "About this device")];

const DEED: &[Field] = &[
    text("--actor ACTOR", "Such as user:admin, device:lamp or system"),
    text("--action ACTION", "Such as member.joined, or member.* for all that begin so"),
];

const PERIOD: &[Field] = &[
    text("--since TIME", "Such as 2026-03-01 or 2026-03-01T14:30:00Z"),
    text("--until TIME", "Only before this time"),
];

const FORMAT: Field = field("--format FORMAT", OneOf(&["csv", "jsonl"]), "[default: csv]");
const END_RECORD: Field =
    field("--end-record", Switch, "End with a record that shows the file to be complete");

const FINDING: &[Field] = &[
    text("--kind KIND", "Such as member_behind or never_joined"),
    field("--severity LEVEL", OneOf(&["critical", "warning", "info"]), "Only of this severity"),
];
