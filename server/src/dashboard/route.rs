//! Every address behind the login, with the permission that it needs. The same entry guards the
//! page and decides whether a button for it is shown.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::accounts::Permission::{self, Administer, Operate, OperateAll, Read, ReadAll};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// If the path has a parameter `group`, the permission is needed in that group.
#[derive(Clone, Copy)]
pub(super) struct Route {
    pub(super) path: &'static str,
    pub(super) permission: Permission,
}

pub(super) const OVERVIEW: Route = route("/", Read);
pub(super) const FINDINGS: Route = route("/findings", Read);
pub(super) const LOG_OUT: Route = route("/logout", Read);

pub(super) const GROUPS: Route = route("/groups", Read);
pub(super) const NEW_GROUP: Route = route("/new-group", Operate);
pub(super) const GROUP: Route = route("/groups/{group}", Read);
pub(super) const GRANTS: Route = route("/groups/{group}/grants", Read);
pub(super) const EPOCHS: Route = route("/groups/{group}/epochs", Read);
pub(super) const HISTORY: Route = route("/groups/{group}/history", Read);
pub(super) const EDIT_GROUP: Route = route("/groups/{group}/edit", Operate);
pub(super) const REKEY: Route = route("/groups/{group}/rekey", Operate);
pub(super) const ACTIVATE: Route = route("/groups/{group}/activate", Operate);
pub(super) const DEACTIVATE: Route = route("/groups/{group}/deactivate", Operate);
pub(super) const DELETE_GROUP: Route = route("/groups/{group}/delete", Operate);
pub(super) const EVICT: Route = route("/groups/{group}/evict/{device}", Operate);
pub(super) const GRANT: Route = route("/grant", Operate);

pub(super) const DEVICES: Route = route("/devices", Read);
pub(super) const ENROL: Route = route("/enrol", Operate);
pub(super) const DEVICE: Route = route("/devices/{device}", Read);
pub(super) const DEVICE_KEYS: Route = route("/devices/{device}/keys", Read);
pub(super) const EDIT_DEVICE: Route = route("/devices/{device}/edit", OperateAll);
pub(super) const REPLACE: Route = route("/devices/{device}/replace", OperateAll);
pub(super) const REVOKE: Route = route("/devices/{device}/revoke", OperateAll);
pub(super) const DELETE_DEVICE: Route = route("/devices/{device}/delete", OperateAll);
pub(super) const PENDING: Route = route("/pending", Read);
pub(super) const APPROVE: Route = route("/pending/{id}/approve", Operate);
pub(super) const REJECT: Route = route("/pending/{id}/reject", OperateAll);
pub(super) const WINDOW: Route = route("/pending/window", OperateAll);
pub(super) const IMPORT: Route = route("/import", Operate);

pub(super) const AUDIT: Route = route("/audit", Read);
pub(super) const CHAIN: Route = route("/audit/chain", ReadAll);
pub(super) const VERIFY: Route = route("/signatures", Read);

pub(super) const IDENTITY: Route = route("/settings", Read);
pub(super) const PASSWORD: Route = route("/settings/password", Read);
pub(super) const USERS: Route = route("/settings/users", Administer);
pub(super) const NEW_USER: Route = route("/settings/users/new", Administer);
pub(super) const EDIT_USER: Route = route("/settings/users/{name}/edit", Administer);
pub(super) const DELETE_USER: Route = route("/settings/users/{name}/delete", Administer);
pub(super) const TOKENS: Route = route("/settings/tokens", Administer);
pub(super) const NEW_TOKEN: Route = route("/settings/tokens/new", Administer);
pub(super) const REVOKE_TOKEN: Route = route("/settings/tokens/{name}/revoke", Administer);
pub(super) const SERVERS: Route = route("/settings/servers", Administer);
pub(super) const NEW_SERVER: Route = route("/settings/servers/new", Administer);
pub(super) const DELETE_SERVER: Route = route("/settings/servers/{name}/delete", Administer);
pub(super) const CAS: Route = route("/settings/authorities", Administer);
pub(super) const NEW_CA: Route = route("/settings/authorities/new", Administer);
pub(super) const DELETE_CA: Route = route("/settings/authorities/{name}/delete", Administer);

const fn route(path: &'static str, permission: Permission) -> Route {
    Route { path, permission }
}

impl Route {
    /// The path, with `names` for its parameters in their order.
    pub(super) fn url(self, names: &[&str]) -> String {
        let mut names = names.iter();
        let segments = self.path.split('/').map(|segment| match segment.starts_with('{') {
            true => utf8_percent_encode(names.next().unwrap_or(&""), RESERVED).to_string(),
            false => segment.into(),
        });
        Vec::from_iter(segments).join("/")
    }

    /// For a route without parameters.
    pub(super) fn query(self, pairs: &[(&str, &str)]) -> String {
        with_query(self.path, pairs.iter().copied())
    }

    /// The group among `names`. It is always the first parameter.
    pub(super) fn group<'a>(self, names: &[&'a str]) -> Option<&'a str> {
        names.first().copied().filter(|_| self.path.contains("{group}"))
    }
}

/// Pairs without a value are left out.
pub(super) fn with_query<'a>(
    path: &str,
    pairs: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> String {
    let pairs = pairs.into_iter().filter(|(_, value)| !value.is_empty());
    match form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish() {
        query if query.is_empty() => path.into(),
        query => format!("{path}?{query}"),
    }
}
