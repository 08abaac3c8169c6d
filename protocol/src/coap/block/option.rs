use crate::coap::{OptionNumber, Options};

/// The value of a Block1 or Block2 option (RFC 7959, section 2.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block {
    /// Below 2^20.
    pub number: u32,
    pub more: bool,
    pub size: BlockSize,
}

/// A power of two from 16 to 1024.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct BlockSize(u8);

/// Why a Block option cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BlockError {
    #[error("a Block option is longer than three bytes")]
    TooLong,
    #[error("block size 7 is reserved")]
    ReservedSize,
    #[error("the payload does not match the block size")]
    PayloadSize,
}

impl Block {
    /// The most that 2^20 blocks of the smallest size can carry.
    pub(super) const MAX_BODY: usize = 1 << 24;

    /// Reads `option`, which is Block1 or Block2.
    pub fn read(options: &Options, option: OptionNumber) -> Result<Option<Self>, BlockError> {
        let Some(bytes) = options.get(option) else { return Ok(None) };
        let value = options.uint(option).filter(|_| bytes.len() <= 3).ok_or(BlockError::TooLong)?;
        let size = BlockSize(value as u8 & 7);
        if size > BlockSize::MAX {
            return Err(BlockError::ReservedSize);
        }
        Ok(Some(Self { number: value >> 4, more: value & 8 != 0, size }))
    }

    pub fn write(self, options: &mut Options, option: OptionNumber) {
        let value = self.number << 4 | u32::from(self.more) << 3 | u32::from(self.size.0);
        options.set_uint(option, value);
    }

    /// Where in the body this block starts.
    pub fn offset(self) -> usize {
        (self.number as usize).saturating_mul(self.size.bytes())
    }

    pub(super) fn at(offset: usize, size: BlockSize) -> Self {
        Self { number: (offset / size.bytes()) as u32, more: false, size }
    }

    /// The block of `body` that starts at `offset`, and its bytes. `None` past the end.
    pub(super) fn cut(body: &[u8], offset: usize, size: BlockSize) -> Option<(Self, &[u8])> {
        let rest = body.get(offset..).filter(|rest| !rest.is_empty())?;
        let block = Self { more: rest.len() > size.bytes(), ..Self::at(offset, size) };
        Some((block, rest.get(..size.bytes()).unwrap_or(rest)))
    }

    /// Only the last block may differ from the stated size (section 2.3).
    pub(super) fn check(self, payload: &[u8]) -> Result<(), BlockError> {
        let fits = !self.more || payload.len() == self.size.bytes();
        fits.then_some(()).ok_or(BlockError::PayloadSize)
    }
}

impl BlockSize {
    pub const MAX: Self = Self(6);

    /// The largest size within `budget` bytes, or 16 if there is none.
    pub fn fitting(budget: usize) -> Self {
        Self(budget.clamp(16, 1024).ilog2() as u8 - 4)
    }

    pub const fn bytes(self) -> usize {
        16 << self.0
    }
}
