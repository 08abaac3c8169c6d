//! The messages of the Group Manager's interface, for both of its sides (RFC 9594 and
//! draft-ietf-ace-key-groupcomm-oscore-21, called "the profile" here).
//!
//! Decoders ignore unknown map keys and refuse repeated ones. They check form only: what a
//! request may ask for is the manager's decision.

mod creds;
mod hints;
mod join;
mod key_object;
mod keys;
mod labels;
mod names;
mod problem;
mod proof;
mod scope;
mod status;
pub(crate) mod wire;

pub use creds::{CredsFilter, CredsResponse, Peer};
pub use hints::{AlgorithmInfo, DhCredential, GroupInfo, JoinHints};
pub use join::{CredentialUpdate, JoinRequest};
pub use keys::{KeyResponse, RenewalResponse, VerificationData};
pub use names::{GroupName, NamesRequest, NamesResponse};
pub use problem::{ErrorId, Problem};
pub use proof::{ManagerProof, ManagerProofRequest, ProofError, ProofInput};
pub use scope::ScopeEntry;
pub use status::{Policies, StaleIds, decode_active, decode_num, encode_active, encode_num};
pub use wire::{DecodeError, Fault};
