//! The format, which every later release must read. Each part is padded with 0xff to the write
//! size, and numbers are little-endian.
//!
//! | What | Parts |
//! |---|---|
//! | Bank | A head of `K`, the version and a 16-bit generation; then records |
//! | Record | A head of the 16-bit key and length; the value and a CRC-32 of both; a zero byte |
//!
//! A head is four bytes followed by their complement, which no partial write or erasure leaves
//! intact. The zero byte is written last, and shows that the rest was once whole.

use crc::{CRC_32_ISO_HDLC, Crc, NoTable};

pub(crate) const MAGIC: u8 = b'K';
pub(crate) const VERSION: u8 = 1;
pub(crate) const ERASED: u8 = 0xff;
pub(crate) const HEAD_LEN: usize = 8;
pub(crate) const CRC_LEN: usize = 4;

/// The shape of a region of flash.
#[derive(Clone, Copy, Debug)]
pub struct Geometry {
    pub(crate) bank: u32,
    pub(crate) page: u32,
    write: u32,
}

impl Geometry {
    /// `None` unless `size` is an even number of pages, a page is a multiple of `write_size`, that
    /// is a power of two up to 32, and there are at least 512 bytes and at most 16 MiB.
    pub fn new(size: u32, page_size: u32, write_size: u32) -> Option<Self> {
        let fits = (512..=1 << 24).contains(&size)
            && write_size.is_power_of_two()
            && write_size <= 32
            && page_size.is_multiple_of(write_size)
            && size.is_multiple_of(page_size.checked_mul(2)?);
        fits.then_some(Self { bank: size / 2, page: page_size, write: write_size })
    }

    pub(crate) fn padded(self, len: usize) -> u32 {
        (len as u32 + self.write - 1) & !(self.write - 1)
    }

    pub(crate) fn head_len(self) -> u32 {
        self.padded(HEAD_LEN)
    }

    /// Where in a record with a value of `len` bytes its last part begins.
    pub(crate) fn commit_at(self, len: usize) -> u32 {
        self.head_len() + self.padded(len + CRC_LEN)
    }

    pub(crate) fn record_len(self, len: usize) -> u32 {
        self.commit_at(len) + self.write
    }
}

/// Two numbers: a bank's kind and generation, or a record's key and length.
#[derive(Clone, Copy)]
pub(crate) struct Head(pub(crate) u16, pub(crate) u16);

impl Head {
    pub(crate) fn encode(self) -> [u8; HEAD_LEN] {
        let word = u32::from(self.0) | u32::from(self.1) << 16;
        (u64::from(word) | u64::from(!word) << 32).to_le_bytes()
    }

    pub(crate) fn decode(bytes: [u8; HEAD_LEN]) -> Option<Self> {
        let [a, b, c, d, ..] = bytes;
        let head = Self(u16::from_le_bytes([a, b]), u16::from_le_bytes([c, d]));
        (head.encode() == bytes).then_some(head)
    }

    pub(crate) fn checksum(self, value: &[u8]) -> [u8; CRC_LEN] {
        static CRC: Crc<u32, NoTable> = Crc::<u32, NoTable>::new(&CRC_32_ISO_HDLC);
        let mut digest = CRC.digest();
        digest.update(&self.encode());
        digest.update(value);
        digest.finalize().to_le_bytes()
    }
}
