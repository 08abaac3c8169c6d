//! Writing CBOR into memory, where nothing can fail.

use alloc::vec::Vec;
use core::convert::Infallible;

pub(crate) type Encoder = minicbor::Encoder<Vec<u8>>;
pub(crate) type Written<'a> = Result<&'a mut Encoder, minicbor::encode::Error<Infallible>>;

/// Returns what `write` encodes: `encode(|e| e.array(2)?.u8(1)?.bytes(id))`.
pub(crate) fn encode(write: impl FnOnce(&mut Encoder) -> Written<'_>) -> Vec<u8> {
    let mut encoder = Encoder::new(Vec::with_capacity(128));
    // The only error is the writer's, and a vector has none.
    let _ = write(&mut encoder);
    encoder.into_writer()
}
