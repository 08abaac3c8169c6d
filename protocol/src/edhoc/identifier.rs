//! Connection identifiers, and the representation that they share with `kid` (RFC 9528, 3.3).
//!
//! A connection identifier is the OSCORE Recipient ID of the side that chose it, so [`Id`] is both.

use alloc::vec::Vec;

use super::Error;
use super::reader::Reader;
use crate::cbor;
use crate::oscore::Id;

pub(super) fn read_connection(reader: &mut Reader<'_>) -> Result<Id, Error> {
    Id::new(read(reader)?).ok_or(Error::IdentifierTooLong)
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
