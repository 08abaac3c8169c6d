//! Operators: who they are, and what they may do.

mod principal;

pub(crate) use principal::{Permission, Principal, Role};
