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

pub(crate) const FALSE: u8 = 0xf4;
pub(crate) const TRUE: u8 = 0xf5;
pub(crate) const NULL: u8 = 0xf6;

/// It has the methods of minicbor's, whose errors would cost a firmware a check after each.
pub(crate) struct Encoder(Vec<u8>);
pub(crate) type Written<'a> = Result<&'a mut Encoder, Infallible>;

/// Returns what `write` encodes: `encode(|e| e.array(2)?.u8(1)?.bytes(id))`.
pub(crate) fn encode(write: impl FnOnce(&mut Encoder) -> Written<'_>) -> Vec<u8> {
    encode_within(128, write)
}

/// As [`encode`], into a buffer that starts with room for `len` bytes.
pub(crate) fn encode_within(
    len: usize,
    write: impl FnOnce(&mut Encoder) -> Written<'_>,
) -> Vec<u8> {
    let mut encoder = Encoder(Vec::with_capacity(len));
    let Ok(_) = write(&mut encoder);
    encoder.0
}

impl Encoder {
    pub(crate) fn u8(&mut self, value: u8) -> Written<'_> {
        self.u64(value.into())
    }

    pub(crate) fn u16(&mut self, value: u16) -> Written<'_> {
        self.u64(value.into())
    }

    pub(crate) fn u32(&mut self, value: u32) -> Written<'_> {
        self.u64(value.into())
    }

    pub(crate) fn u64(&mut self, value: u64) -> Written<'_> {
        self.head(UNSIGNED, value)
    }

    pub(crate) fn i64(&mut self, value: i64) -> Written<'_> {
        self.head(if value < 0 { NEGATIVE } else { UNSIGNED }, value.max(!value).unsigned_abs())
    }

    pub(crate) fn bytes(&mut self, bytes: &[u8]) -> Written<'_> {
        self.head(BYTES, bytes.len() as u64)?.raw(bytes)
    }

    pub(crate) fn str(&mut self, text: &str) -> Written<'_> {
        self.head(TEXT, text.len() as u64)?.raw(text.as_bytes())
    }

    pub(crate) fn array(&mut self, len: u64) -> Written<'_> {
        self.head(ARRAY, len)
    }

    pub(crate) fn map(&mut self, len: u64) -> Written<'_> {
        self.head(MAP, len)
    }

    pub(crate) fn tag(&mut self, number: u64) -> Written<'_> {
        self.head(TAG, number)
    }

    pub(crate) fn bool(&mut self, value: bool) -> Written<'_> {
        self.raw(&[if value { TRUE } else { FALSE }])
    }

    pub(crate) fn null(&mut self) -> Written<'_> {
        self.raw(&[NULL])
    }

    fn head(&mut self, major: u8, argument: u64) -> Written<'_> {
        let len = head_len(argument) - 1;
        let size = if len == 0 { argument as u8 } else { 24 + len.ilog2() as u8 };
        self.raw(&[major << 5 | size])?.raw(&argument.to_be_bytes()[8 - len..])
    }

    fn raw(&mut self, bytes: &[u8]) -> Written<'_> {
        self.0.extend_from_slice(bytes);
        Ok(self)
    }
}

/// That of the shortest head with this argument.
pub(crate) const fn head_len(argument: u64) -> usize {
    match argument {
        0..24 => 1,
        24..0x100 => 2,
        0x100..0x1_0000 => 3,
        0x1_0000..0x1_0000_0000 => 5,
        _ => 9,
    }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_size_of_head_is_written_and_read_as_minicbor_does() {
        let edges = [0, 23, 24, 0xff, 0x100, 0xffff, 0x1_0000, 0xffff_ffff, 1 << 32, i64::MAX];
        for value in edges.into_iter().flat_map(|value| [value, !value]) {
            let written = encode(|e| e.i64(value));
            assert_eq!(written, minicbor::to_vec(value).unwrap());
            let major = if value < 0 { NEGATIVE } else { UNSIGNED };
            assert_eq!(take_head(&mut &*written), Some((major, Some(value.max(!value) as u64))));
        }
        let ours = encode(|e| e.array(4)?.u64(u64::MAX)?.str("é")?.bool(true)?.null());
        assert_eq!(ours, minicbor::to_vec((u64::MAX, "é", true, None::<u8>)).unwrap());
    }
}
