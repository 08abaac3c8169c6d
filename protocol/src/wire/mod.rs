//! CBOR maps with integer keys: read so that every error names its field, and written without
//! stray copies of keys.

mod read;
mod write;

pub(crate) use read::{Item, Map};
pub(crate) use write::{Entry, Out};

/// Why a message could not be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("'{field}' {fault}")]
pub struct DecodeError {
    /// The name that the specification gives to the field.
    pub field: &'static str,
    pub fault: Fault,
}

/// What is wrong with a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("is not one well-formed CBOR item")]
    Cbor,
    #[error("is missing")]
    Missing,
    #[error("appears more than once")]
    Repeated,
    #[error("must be {0}")]
    Expected(&'static str),
    #[error("has a value that is not supported")]
    Unsupported,
}

pub(crate) type Decoded<T> = Result<T, DecodeError>;

/// A map key, with its name for errors.
#[derive(Clone, Copy)]
pub(crate) struct Label(pub(crate) i64, pub(crate) &'static str);
