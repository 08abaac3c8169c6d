//! `keyfold group`.

use super::{DEFAULT_ROLES, DESCRIPTION, IF_VERSION, NAME, SEARCH};
use crate::cli::operator::field::Kind::{Always, Bool, Duration, List, Number, OneOf};
use crate::cli::operator::field::{Field, field, text};
use crate::cli::operator::impact::Impact;
use crate::cli::operator::spec::{Action, Spec, spec};

pub(super) const GROUP: &[Spec] = &[
    spec("list", "GET groups", "List groups")
        .takes(&[SEARCH])
        .lists("name title location active member_count epoch gid"),
    spec("show", "GET groups/{group}", "Show a group's settings and epoch"),
    spec("create", "POST groups", "Create a group")
        .takes(&[NAME, DESCRIPTION, ALGORITHMS, POLICY])
        .says("Created the group {name}."),
    spec("edit", "PATCH groups/{group}", "Change the settings that are given")
        .takes(&[DESCRIPTION, POLICY, IF_VERSION])
        .says("Changed the group {name}."),
    spec("activate", "PATCH groups/{group}", "Let a group work again")
        .takes(&[&[field("active", Always(true), "")]])
        .says("The group {name} is active."),
    spec("deactivate", "PATCH groups/{group}", "Stop a group's messages and joins")
        .takes(&[&[field("active", Always(false), "")]])
        .confirms(Impact::Group("This stops all messages in {group}, which has {members}."))
        .says("The group {name} is inactive."),
    spec("delete", "DELETE groups/{group}", "Delete a group, with its grants and its key")
        .takes(&[IF_VERSION])
        .confirms(Impact::Group("This deletes {group} with its grants, and shuts out {members}."))
        .says("Deleted the group {group}."),
    spec("rekey", "POST groups/{group}/rekey", "Give a group a new key")
        .takes(&[&[field("--wait TIME", Duration, "Wait this long for all to have it").local()]])
        .does(Action::Rekey),
    spec("grants", "GET groups/{group}/grants", "List who may join").lists("device roles"),
    spec("grant", "PUT groups/{group}/grants/{device}", "Set the roles that a device may take")
        .takes(&[&[ROLES]])
        .confirms(Impact::Grant)
        .says("{device} may join {group} as {roles}."),
    spec("members", "GET groups/{group}/members", "List members, with the epoch that each has")
        .takes(&[&[field("--behind BOOL", Bool, "Only those that lack the key, or the others")]])
        .lists(
            "device roles sender_id delivered_epoch confirmed delivered_at served_by fingerprint",
        ),
    spec("evict", "POST groups/{group}/evictions", "Withdraw grants and evict, with one rekey")
        .takes(&[&[field("DEVICE", List, "Who must go").sent_as("devices").required()]])
        .confirms(Impact::Eviction)
        .says("Shut {devices} out of {group}, which is in epoch {epoch}."),
    spec("epochs", "GET groups/{group}/epochs", "List a group's epochs, newest first")
        .lists("epoch gid created_at cause actor state delivered confirmed behind"),
    spec("epoch", "GET groups/{group}/epochs/{epoch}", "Show an epoch, and who lacks it")
        .does(Action::ShowWith("device delivered_epoch delivered_at served_by failures")),
    spec("rekeys", "GET rekeys", "List the groups whose key some members lack")
        .lists("group epoch created_at cause members behind"),
    spec("key-holders", "GET groups/{group}/key-holders", "List who held the key at some time")
        .takes(&[&[text("--at TIME", "Such as 2026-03-01T14:30:00Z [default: now]")]])
        .lists("device epoch gid roles received joined_at left_at left_cause"),
    spec("health", "GET findings/groups", "List groups with their health")
        .lists("group epoch members up_to_date severity"),
    spec("pace", "GET groups/{group}/delivery", "Show how fast members are served"),
    spec("set-pace", "PUT groups/{group}/delivery", "Set how fast members are served")
        .takes(&[&[field("PACE", Number, "Members in one second; leave it out for no limit")]]),
];

const ROLES: Field =
    field("--roles A,B", List, "Of requester, responder, monitor and verifier").or(DEFAULT_ROLES);

const ALGORITHMS: &[Field] = &[
    field("--mode MODE", OneOf(&["both", "group", "pairwise"]), "How members protect messages"),
    text("--sign-alg NAME", "The signature algorithm: EdDSA or ES256"),
    text("--gp-enc-alg NAME", "The encryption algorithm of the group mode"),
    text("--alg NAME", "The AEAD algorithm of the pairwise mode"),
    text("--hkdf NAME", "The key derivation function"),
    text("--cred-fmt NAME", "The format of members' credentials"),
];

const POLICY: &[Field] = &[
    field("--rekey-on-join BOOL", Bool, "Whether each new member causes a new key"),
    field("--key-lifetime TIME", Duration, "How long a key is valid, such as 30d"),
    field("--rekey-interval TIME", Duration, "The time between scheduled rekeys; 0 for none"),
    field("--check-interval TIME", Duration, "How often members check that their key is current"),
    field(
        "--expiration-delta TIME",
        Duration,
        "How long after expiry members still read with a key",
    ),
    field("--stale-sets N", Number, "For how many epochs stale Sender IDs are kept"),
    text("--control-group-uri URI", "A multicast URI at which rekeys are announced"),
];
