use alloc::vec::Vec;

/// The number of a CoAP option.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct OptionNumber(pub u16);

impl OptionNumber {
    pub const IF_MATCH: Self = Self(1);
    pub const URI_HOST: Self = Self(3);
    pub const ETAG: Self = Self(4);
    pub const IF_NONE_MATCH: Self = Self(5);
    pub const OBSERVE: Self = Self(6);
    pub const URI_PORT: Self = Self(7);
    pub const LOCATION_PATH: Self = Self(8);
    pub const OSCORE: Self = Self(9);
    pub const URI_PATH: Self = Self(11);
    pub const CONTENT_FORMAT: Self = Self(12);
    pub const MAX_AGE: Self = Self(14);
    pub const URI_QUERY: Self = Self(15);
    pub const HOP_LIMIT: Self = Self(16);
    pub const ACCEPT: Self = Self(17);
    pub const LOCATION_QUERY: Self = Self(20);
    pub const EDHOC: Self = Self(21);
    pub const BLOCK2: Self = Self(23);
    pub const BLOCK1: Self = Self(27);
    pub const SIZE2: Self = Self(28);
    pub const PROXY_URI: Self = Self(35);
    pub const PROXY_SCHEME: Self = Self(39);
    pub const SIZE1: Self = Self(60);
    pub const ECHO: Self = Self(252);
    pub const NO_RESPONSE: Self = Self(258);
    pub const REQUEST_TAG: Self = Self(292);

    pub const fn is_critical(self) -> bool {
        self.0 & 1 == 1
    }
}

/// The options of a message, in wire order: by number, and repeats as they were added.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Options(Vec<(OptionNumber, Vec<u8>)>);

impl Options {
    /// The first value of an option.
    pub fn get(&self, number: OptionNumber) -> Option<&[u8]> {
        self.all(number).next()
    }

    pub fn all(&self, number: OptionNumber) -> impl Iterator<Item = &[u8]> {
        self.iter().filter(move |(n, _)| *n == number).map(|(_, value)| value)
    }

    pub fn has(&self, number: OptionNumber) -> bool {
        self.get(number).is_some()
    }

    /// The first value as an integer. `None` if it is absent or longer than four bytes.
    pub fn uint(&self, number: OptionNumber) -> Option<u32> {
        let value = self.get(number).filter(|value| value.len() <= 4)?;
        Some(value.iter().fold(0, |sum, byte| sum << 8 | u32::from(*byte)))
    }

    /// Adds a value after those that the option already has.
    pub fn add(&mut self, number: OptionNumber, value: impl Into<Vec<u8>>) {
        let at = self.0.partition_point(|(n, _)| *n <= number);
        self.0.insert(at, (number, value.into()));
    }

    /// Replaces all values of an option.
    pub fn set(&mut self, number: OptionNumber, value: impl Into<Vec<u8>>) {
        self.remove(number);
        self.add(number, value);
    }

    pub fn set_uint(&mut self, number: OptionNumber, value: u32) {
        self.set(number, &value.to_be_bytes()[value.leading_zeros() as usize / 8..]);
    }

    pub fn remove(&mut self, number: OptionNumber) {
        self.retain(|n, _| n != number);
    }

    pub fn retain(&mut self, mut keep: impl FnMut(OptionNumber, &[u8]) -> bool) {
        self.0.retain(|(number, value)| keep(*number, value));
    }

    pub fn iter(&self) -> impl Iterator<Item = (OptionNumber, &[u8])> {
        self.0.iter().map(|(number, value)| (*number, value.as_slice()))
    }
}
