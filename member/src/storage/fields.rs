//! The form of a record: a version, and then fields that each start with their length.
//!
//! A later version may add fields at the end. A field that is missing there reads as empty.

use alloc::vec::Vec;

use keyfold_protocol::Secret;

const VERSION: u8 = 1;
/// In place of a length, it announces one of two bytes.
const LONG: u8 = u8::MAX;

/// The buffer never grows, which would leave its content behind in freed memory (invariant 7).
pub(super) fn write(fields: &[&[u8]]) -> Secret {
    let mut record = Vec::with_capacity(fields.iter().fold(1, |sum, field| sum + 3 + field.len()));
    record.push(VERSION);
    for field in fields {
        let [high, low] = (field.len() as u16).to_be_bytes();
        match field.len() < LONG.into() {
            true => record.push(low),
            false => record.extend_from_slice(&[LONG, high, low]),
        }
        record.extend_from_slice(field);
    }
    record.into()
}

pub(super) fn read<const N: usize>(record: &[u8]) -> Option<[&[u8]; N]> {
    let mut rest = record.strip_prefix(&[VERSION])?;
    let mut fields: [&[u8]; N] = [&[]; N];
    for field in &mut fields {
        (*field, rest) = match rest {
            [] => break,
            [LONG, high, low, after @ ..] => {
                after.split_at_checked(u16::from_be_bytes([*high, *low]).into())?
            }
            [len, after @ ..] => after.split_at_checked((*len).into())?,
        };
    }
    Some(fields)
}

/// A number, without its leading zeros.
pub(super) fn trimmed(number: &[u8; 8]) -> &[u8] {
    &number[u64::from_be_bytes(*number).leading_zeros() as usize / 8..]
}

pub(super) fn number(field: &[u8]) -> u64 {
    field.iter().fold(0, |sum, byte| sum << 8 | u64::from(*byte))
}
