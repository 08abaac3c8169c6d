use core::fmt;

/// A Sender ID or a Recipient ID: up to seven bytes, and possibly none.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Id {
    len: u8,
    bytes: [u8; Self::MAX_LEN],
}

impl Id {
    /// What fits the longest nonce (RFC 8613, section 3.3).
    pub const MAX_LEN: usize = 7;

    /// `None` if `value` is longer than [`Self::MAX_LEN`].
    pub fn new(value: &[u8]) -> Option<Self> {
        let mut bytes = [0; Self::MAX_LEN];
        bytes.get_mut(..value.len())?.copy_from_slice(value);
        Some(Self { len: value.len() as u8, bytes })
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Id({:02x?})", self.as_bytes())
    }
}
