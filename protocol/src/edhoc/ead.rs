//! External Authorization Data (RFC 9528, section 3.8).

use alloc::vec::Vec;

use super::Error;
use super::reader::Reader;
use crate::cbor;

/// One item of EAD.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EadItem {
    /// The registered label, negated if the item is critical.
    pub label: i64,
    pub value: Option<Vec<u8>>,
}

impl EadItem {
    /// The label of padding, which the receiver drops.
    pub const PADDING: i64 = 0;
    /// The label with which aiocoap, in message_1, asks for the Responder's credential by value.
    pub const CREDENTIAL_BY_VALUE: i64 = 15;

    /// Whether the item has this registered label, be it critical or not.
    pub fn is(&self, label: i64) -> bool {
        self.label.unsigned_abs() == label.unsigned_abs()
    }
}

/// Reads the items with which a message ends.
pub(super) fn parse(bytes: &[u8], understood: &[i64]) -> Result<Vec<EadItem>, Error> {
    let mut reader = Reader::new(bytes);
    let mut items = Vec::new();
    while !reader.rest().is_empty() {
        let label = reader.int()?;
        let value = reader.at_bytes().then(|| reader.bytes().map(Vec::from)).transpose()?;
        let item = EadItem { label, value };
        if label < 0 && !understood.iter().any(|&known| item.is(known)) {
            return Err(Error::CriticalEad(label));
        }
        if label != EadItem::PADDING {
            items.push(item);
        }
    }
    Ok(items)
}

pub(super) fn encode(items: &[EadItem]) -> Vec<u8> {
    cbor::encode(|e| {
        for item in items {
            e.i64(item.label)?;
            if let Some(value) = &item.value {
                e.bytes(value)?;
            }
        }
        Ok(e)
    })
}
