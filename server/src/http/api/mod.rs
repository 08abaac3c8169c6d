//! `/api/v1`. Handlers translate between JSON and the manager, and decide nothing.

pub(crate) mod algorithms;
mod audit;
mod channels;
pub(crate) mod devices;
mod epochs;
mod events;
mod findings;
mod groups;
mod history;
mod identity;
pub(crate) mod issuers;
mod lists;
mod logins;
mod members;
mod pending;
mod signatures;
mod status;
mod tokens;
mod users;
mod versions;

pub(super) use logins::open_routes;

use super::routes::Routes;

pub(super) fn routes() -> Routes {
    Routes::new()
        .merge(audit::routes())
        .merge(devices::routes())
        .merge(channels::routes())
        .merge(events::routes())
        .merge(findings::routes())
        .merge(epochs::routes())
        .merge(groups::routes())
        .merge(history::routes())
        .merge(identity::routes())
        .merge(issuers::routes())
        .merge(logins::routes())
        .merge(lists::routes())
        .merge(members::routes())
        .merge(status::routes())
        .merge(pending::routes())
        .merge(signatures::routes())
        .merge(tokens::routes())
        .merge(users::routes())
}
