//! Connection identifiers, and the representation that they share with `kid` (RFC 9528, 3.3).

use alloc::vec::Vec;
use core::fmt;

use super::reader::Reader;
use super::{Error, Suite};
use crate::cbor;

/// C_I or C_R. Its bytes are the OSCORE Recipient ID of the side that chose it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct ConnectionId {
    len: u8,
    bytes: [u8; Self::MAX_LEN],
}

impl ConnectionId {
    /// The longest OSCORE ID. Suite 6 has a shorter nonce, and allows one byte less.
    pub const MAX_LEN: usize = 7;

    /// From an OSCORE ID. `None` if it is longer than [`Self::MAX_LEN`].
    pub fn new(id: &[u8]) -> Option<Self> {
        let mut bytes = [0; Self::MAX_LEN];
        bytes.get_mut(..id.len())?.copy_from_slice(id);
        Some(Self { len: id.len().try_into().ok()?, bytes })
    }

    /// The OSCORE ID.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }

    /// An OSCORE ID is at least six bytes shorter than the nonce (RFC 8613, section 3.3).
    pub(super) fn fits(self, suite: Suite) -> bool {
        self.as_bytes().len() + 6 <= suite.aead().nonce_len()
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> Result<Self, Error> {
        Self::new(read(reader)?).ok_or(Error::IdentifierTooLong)
    }

    pub(super) fn encode(self) -> Vec<u8> {
        encode(self.as_bytes())
    }
}

impl fmt::Debug for ConnectionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ConnectionId({:02x?})", self.as_bytes())
    }
}

pub(super) fn read<'a>(reader: &mut Reader<'a>) -> Result<&'a [u8], Error> {
    if reader.rest().get(..1).is_some_and(is_integer) {
        return reader.take(1);
    }
    match reader.bytes()? {
        id if is_integer(id) => Err(Error::Malformed("an identifier is not in its compact form")),
        id => Ok(id),
    }
}

pub(super) fn encode(id: &[u8]) -> Vec<u8> {
    if is_integer(id) { id.to_vec() } else { cbor::encode(|e| e.bytes(id)) }
}

/// Whether these bytes are the encoding of an integer from -24 to 23.
fn is_integer(id: &[u8]) -> bool {
    matches!(id, [0x00..=0x17 | 0x20..=0x37])
}
