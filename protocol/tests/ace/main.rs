//! The Group Manager's messages and `/authz-info`.

mod authz_info;
mod keys;
mod proofs;
mod properties;
mod requests;
mod support;
mod tokens;
