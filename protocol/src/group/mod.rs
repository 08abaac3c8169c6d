//! Group OSCORE (draft-ietf-core-oscore-groupcomm-28).

mod fitness;
mod ids;
mod keys;
mod parameters;
mod roles;

pub use fitness::UnfitCredential;
pub use ids::{Epoch, Gid, SenderId};
pub use keys::signature_encryption_key;
pub use parameters::{GroupMode, KeyMaterial, PairwiseMode, Parameters};
pub use roles::{Role, Roles};
