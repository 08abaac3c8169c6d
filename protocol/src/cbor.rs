//! Writing CBOR into memory, where nothing can fail, and finding where an item ends.

use alloc::vec::Vec;
use core::convert::Infallible;

// The major types (RFC 8949, section 3.1).
pub(crate) const UNSIGNED: u8 = 0;
pub(crate) const NEGATIVE: u8 = 1;
pub(crate) const BYTES: u8 = 2;
pub(crate) const TEXT: u8 = 3;
pub(crate) const ARRAY: u8 = 4;
pub(crate) const MAP: u8 = 5;
pub(crate) const TAG: u8 = 6;

pub(crate) const BREAK: u8 = 0xff;
/// Sixteen containers within each other, and the chunks of a string.
const MAX_DEPTH: u8 = 17;

pub(crate) type Encoder = minicbor::Encoder<Vec<u8>>;
pub(crate) type Written<'a> = Result<&'a mut Encoder, minicbor::encode::Error<Infallible>>;

/// Returns what `write` encodes: `encode(|e| e.array(2)?.u8(1)?.bytes(id))`.
pub(crate) fn encode(write: impl FnOnce(&mut Encoder) -> Written<'_>) -> Vec<u8> {
    let mut encoder = Encoder::new(Vec::with_capacity(128));
    // The only error is the writer's, and a vector has none.
    let _ = write(&mut encoder);
    encoder.into_writer()
}

/// The item with which `bytes` begin.
pub(crate) fn first_item(bytes: &[u8]) -> Option<&[u8]> {
    // minicbor allocates for each level of nesting, so a stranger could exhaust a small heap.
    if cfg!(keyfold_small) {
        return take_item(&mut &*bytes);
    }
    let mut decoder = minicbor::Decoder::new(bytes);
    decoder.skip().ok().and_then(|()| bytes.get(..decoder.position()))
}

/// Takes one well-formed item of at most [`MAX_DEPTH`] levels, without allocating.
pub(crate) fn take_item<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let whole = *rest;
    skip(rest, MAX_DEPTH)?;
    whole.get(..whole.len() - rest.len())
}

/// Takes an item's major type and argument. An indefinite length has no argument.
pub(crate) fn take_head(rest: &mut &[u8]) -> Option<(u8, Option<u64>)> {
    let first = *rest.split_off_first()?;
    let argument = match first & 0x1f {
        small @ ..24 => Some(small.into()),
        size @ 24..28 => {
            let bytes = rest.split_off(..1 << (size - 24))?;
            Some(bytes.iter().fold(0, |sum, byte| sum << 8 | u64::from(*byte)))
        }
        31 => None,
        _ => return None,
    };
    Some((first >> 5, argument))
}

fn skip(rest: &mut &[u8], depth: u8) -> Option<()> {
    match take_head(rest)? {
        (major @ (BYTES | TEXT), Some(len)) => {
            let content = rest.split_off(..usize::try_from(len).ok()?)?;
            (major == BYTES || str::from_utf8(content).is_ok()).then_some(())
        }
        (major @ BYTES..=MAP, None) => {
            while *rest.first()? != BREAK {
                let is_chunk_of_other_type = major < ARRAY && rest.first()? >> 5 != major;
                if is_chunk_of_other_type {
                    return None;
                }
                skip_each(rest, if major == MAP { 2 } else { 1 }, depth)?;
            }
            rest.split_off_first().map(drop)
        }
        (ARRAY, Some(len)) => skip_each(rest, len, depth),
        (MAP, Some(len)) => skip_each(rest, len.checked_mul(2)?, depth),
        (TAG, Some(_)) => skip_each(rest, 1, depth),
        (_, argument) => argument.map(drop),
    }
}

fn skip_each(rest: &mut &[u8], count: u64, depth: u8) -> Option<()> {
    let below = depth.checked_sub(1)?;
    (0..count).try_for_each(|_| skip(rest, below))
}
