//! Group OSCORE (draft-ietf-core-oscore-groupcomm-28).

mod ids;
mod parameters;
mod roles;

pub use ids::{Epoch, Gid, SenderId};
pub use parameters::{GroupMode, KeyMaterial, PairwiseMode, Parameters};
pub use roles::{Role, Roles};
