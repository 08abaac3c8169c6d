//! Records on NOR flash that survive a power cut at any byte.
//!
//! The flash is two banks. Records are appended to one. When it is full, the newest of each key are
//! copied to the other, whose head is written last, and the first is erased. No byte is written
//! twice between erasures, so flash with error correction serves too.
//!
//! A record that was cut short is told from one that has decayed. The first is ignored. The second
//! is [`Error::Damaged`]: going back to an older record would repeat nonces (invariant 2).
//!
//! `sequential-storage` does a like job, but takes 7.9 KB of a Cortex-M4's flash, and ignores a
//! damaged record.

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

mod layout;
mod store;

pub use layout::Geometry;
pub use store::Store;

/// The longest value.
pub const MAX_VALUE_LEN: usize = 2048;

/// A region of NOR flash, which reads 0xff when erased. Each call is complete when it returns.
pub trait Flash {
    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Error>;
    /// The offset and the length are multiples of the write size, and the place is erased.
    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Error>;
    /// Erases the page that begins at `offset`.
    fn erase(&mut self, offset: u32) -> Result<(), Error>;
}

/// Why the store failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// For a [`Flash`] to give.
    #[error("the flash could not be read, written or erased")]
    Device,
    #[error("the records would not fit into half of the flash")]
    Full,
    #[error("a record has changed since it was written")]
    Damaged,
    #[error("the flash was written by a later version")]
    Version,
}
