//! What stands for X.509 in a build without it.

use core::ops::Range;

use super::{CredentialError, Parts, Validity};

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Chain {}

impl Chain {
    pub(super) fn ranges(&self) -> &[Range<usize>] {
        match *self {}
    }

    pub(super) fn validity(&self) -> Validity {
        match *self {}
    }
}

pub(super) fn parse(_: &[u8]) -> Result<Parts, CredentialError> {
    Err(CredentialError::Malformed("it is no CCS, and this build leaves out X.509"))
}
