use core::fmt;

/// A sender sequence number as it travels (RFC 8613, section 5).
///
/// It remembers its length, because the additional data covers the bytes that were sent.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct PartialIv {
    padded: [u8; Self::MAX_LEN],
    len: u8,
}

impl PartialIv {
    pub const MAX_LEN: usize = 5;
    /// The largest sender sequence number (section 7.2.1).
    pub const MAX: u64 = (1 << 40) - 1;

    /// The shortest encoding. `None` above [`Self::MAX`].
    pub fn new(number: u64) -> Option<Self> {
        let bytes = number.to_be_bytes();
        Self::from_bytes(&bytes[(number.leading_zeros() as usize / 8).min(7)..])
    }

    /// `None` unless there are one to five bytes.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let mut padded = [0; Self::MAX_LEN];
        padded[Self::MAX_LEN.checked_sub(bytes.len())?..].copy_from_slice(bytes);
        (!bytes.is_empty()).then_some(Self { padded, len: bytes.len() as u8 })
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.padded[Self::MAX_LEN - usize::from(self.len)..]
    }

    /// The sender sequence number.
    pub fn value(self) -> u64 {
        self.padded.iter().fold(0, |sum, byte| sum << 8 | u64::from(*byte))
    }

    /// The five bytes that go into a nonce.
    pub fn padded(self) -> [u8; Self::MAX_LEN] {
        self.padded
    }
}

impl fmt::Debug for PartialIv {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PartialIv({})", self.value())
    }
}
