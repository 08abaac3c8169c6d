//! Group OSCORE (draft-ietf-core-oscore-groupcomm-28). Section numbers refer to that draft.
//!
//! A member keeps one [`GroupContext`] for each group, for as long as it is in the group. As a
//! client it protects a request, keeps the [`Exchange`] beside the token, and passes it along with
//! each response. As a server it gets an [`Incoming`] with each request, and passes it along with
//! each response or notification. Whatever is not delivered gives a [`Refusal`].
//!
//! Someone outside the group reads a message's [`Header`], and verifies it with a
//! [`SignatureChecker`].

mod checker;
mod context;
mod error;
mod exchange;
mod external;
mod fitness;
mod header;
mod ids;
mod keys;
mod object;
mod parameters;
mod peers;
mod receive;
mod recipients;
mod roles;
mod send;
mod setup;
mod window;

pub use checker::SignatureChecker;
pub use context::GroupContext;
pub use error::{ProtectError, Refusal, SetupError};
pub use exchange::{Exchange, Incoming, Origin, Response};
pub use external::{Unsigned, Wanted};
pub use fitness::UnfitCredential;
pub use header::{Header, Mode};
pub use ids::{Epoch, Gid, SenderId};
pub use keys::signature_encryption_key;
pub use parameters::{GroupMode, KeyMaterial, PairwiseMode, Parameters};
pub use roles::{Role, Roles};
pub use setup::{History, Policy, Sender, Setup, Synchronisation};
