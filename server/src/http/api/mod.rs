//! `/api/v1`. Handlers translate between JSON and the manager, and decide nothing.

mod algorithms;
mod audit;
mod devices;
mod groups;
mod identity;
mod members;

use super::routes::Routes;

pub(super) fn routes() -> Routes {
    Routes::new()
        .merge(audit::routes())
        .merge(devices::routes())
        .merge(groups::routes())
        .merge(identity::routes())
        .merge(members::routes())
}
