//! The messages of the Group Manager's interface, for both of its sides (RFC 9594 and
//! draft-ietf-ace-key-groupcomm-oscore-21, called "the profile" here), and of `/authz-info`
//! with the OSCORE profile of ACE (RFC 9200, RFC 9203).
//!
//! Decoders ignore unknown map keys and refuse repeated ones. They check form only: what a
//! request may ask for is the manager's decision.

mod authz_info;
mod creds;
mod hints;
mod input_material;
mod join;
mod key_object;
mod keys;
mod labels;
mod names;
mod problem;
mod proof;
mod scope;
mod status;
#[cfg(not(keyfold_without = "tokens"))]
mod token;

pub use authz_info::{AccessInformation, InfoLabels, TokenRequest, TokenResponse};
pub use creds::{CredsFilter, CredsResponse, Peer};
pub use hints::{AlgorithmInfo, DhCredential, GroupInfo, JoinHints};
pub use input_material::{Confirmation, InputMaterial};
pub use join::{CredentialUpdate, JoinRequest};
pub use keys::{KeyResponse, RenewalResponse, VerificationData};
pub use names::{GroupName, NamesRequest, NamesResponse};
pub use problem::{ErrorId, Problem};
pub use proof::{ManagerProof, ManagerProofRequest, ProofError, ProofInput};
pub use scope::ScopeEntry;
pub use status::{Policies, StaleIds, decode_active, decode_num, encode_active, encode_num};
#[cfg(not(keyfold_without = "tokens"))]
pub use token::{AccessToken, Issuer, MAX_TOKEN_LEN, TokenError};

pub use crate::wire::{DecodeError, Fault};

/// The answer to a FETCH that matches nothing: the CBOR byte string of length zero (RFC 9594,
/// sections 4.2.1 and 4.4.1).
pub const NO_MATCH: [u8; 1] = [0x40];
