//! The commands that change who is trusted.

use super::NAME;
use crate::cli::operator::field::Kind::{
    Always, Clear, CurrentPassword, Duration, List, NewPassword, OneOf, TextFile,
};
use crate::cli::operator::field::{Field, field, text};
use crate::cli::operator::impact::Impact::Stated;
use crate::cli::operator::spec::{Action, Spec, spec};

pub(super) const USER: &[Spec] = &[
    spec("setup", "POST setup", "Create the first administrator of a new server")
        .takes(&[NAME, &[LINK, PASSWORD]])
        .does(Action::Setup),
    spec("list", "GET users", "List users").lists("name role groups disabled last_login_at"),
    spec("show", "GET users/{user}", "Show a user"),
    spec("create", "POST users", "Create a user; the password is asked for")
        .takes(&[NAME, &[ROLE.required(), GROUPS, PASSWORD]])
        .says("Created the user {name}."),
    spec("edit", "PATCH users/{user}", "Change a user's role or groups")
        .takes(&[&[ROLE, GROUPS.among("scope"), ALL_GROUPS.among("scope")]])
        .says("Changed the user {name}."),
    spec("set-password", "PATCH users/{user}", "Give a user a new password, and end their logins")
        .takes(&[&[PASSWORD]])
        .says("{name} has a new password."),
    spec("change-password", "PUT me/password", "Change your own password; needs --user")
        .takes(&[&[field("current_password", CurrentPassword, ""), PASSWORD]])
        .says("Your password is changed."),
    spec("disable", "PATCH users/{user}", "Keep a user from logging in")
        .takes(&[&[field("disabled", Always(true), "")]])
        .confirms(Stated("This ends the logins of {user}, and allows no new ones."))
        .says("Disabled {name}."),
    spec("enable", "PATCH users/{user}", "Let a user log in again")
        .takes(&[&[field("disabled", Always(false), "")]])
        .says("Enabled {name}."),
    spec("delete", "DELETE users/{user}", "Delete a user")
        .confirms(Stated("This deletes the user {user}, and ends their logins."))
        .says("Deleted the user {user}."),
];

pub(super) const TOKEN: &[Spec] = &[
    spec("list", "GET tokens", "List API tokens")
        .lists("name role groups created_by expires_at last_used_at"),
    spec("create", "POST tokens", "Create an API token, and print it alone, this once")
        .takes(&[NAME, &[ROLE.required(), GROUPS, EXPIRY]])
        .says("{token}"),
    spec("revoke", "DELETE tokens/{name}", "Revoke an API token")
        .confirms(Stated("This shuts out at once whatever uses the token {name}."))
        .says("Revoked the token {name}."),
];

pub(super) const CA: &[Spec] = &[
    spec("list", "GET certificate-authorities", "List certificate authorities")
        .lists("name fingerprint expires_at subject"),
    spec("add", "POST certificate-authorities", "Let its devices appear as pending")
        .takes(&[NAME, &[field("CERTIFICATE", TextFile, "A file of PEM or hex").required()]])
        .says("Added the authority {name}, with fingerprint {fingerprint}."),
    spec("delete", "DELETE certificate-authorities/{name}", "Delete a certificate authority")
        .confirms(Stated("This deletes {name} and its pending devices. Enrolled ones stay."))
        .says("Deleted the authority {name}."),
];

pub(super) const ISSUER: &[Spec] = &[
    spec("list", "GET authorization-servers", "List Authorization Servers")
        .lists("name issuer audience created_at"),
    spec("add", "POST authorization-servers", "Trust an Authorization Server's tokens")
        .takes(&[NAME, TOKEN_CLAIMS])
        .says("Added the Authorization Server {name}."),
    spec("delete", "DELETE authorization-servers/{name}", "End an Authorization Server's tokens")
        .confirms(Stated(
            "This ends all tokens of {name}. It evicts each member that has no other grant, \
             and rekeys its groups.",
        ))
        .says("Deleted the Authorization Server {name}."),
];

const LINK: Field = text("LINK", "The set-up link that the server printed").required().local();
const PASSWORD: Field = field("password", NewPassword, "");
const ROLE: Field =
    field("--role ROLE", OneOf(&["administrator", "operator", "auditor"]), "What is allowed");
const GROUPS: Field = field("--groups A,B", List, "The only groups that may be seen and changed");
const ALL_GROUPS: Field = field("--all-groups", Clear, "Lift that limit").sent_as("groups");
const EXPIRY: Field = field("--expires-in TIME", Duration, "How long it lasts [default: 90d]");

const TOKEN_CLAIMS: &[Field] = &[
    text("--issuer TEXT", "The iss of its tokens").required(),
    text("--audience TEXT", "The aud by which it names this server").required(),
    field("--key-file FILE", TextFile, "The shared key, 16 bytes in hex").sent_as("key").required(),
];
