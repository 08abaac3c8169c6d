//! Reading a CBOR sequence that must be deterministically encoded (RFC 9528, section 3.1).

use super::{Error, ErrorMessage, MAX_MESSAGE_LEN};
use crate::cbor::{self, ARRAY, BYTES, MAP, NEGATIVE, UNSIGNED};

const TRUNCATED: Error = Error::Malformed("it ends too early");

pub(super) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    /// A reader for a whole message from the peer.
    pub(super) fn message(bytes: &'a [u8]) -> Result<Self, Error> {
        (bytes.len() <= MAX_MESSAGE_LEN).then_some(Self(bytes)).ok_or(Error::TooLong)
    }

    pub(super) fn rest(&self) -> &'a [u8] {
        self.0
    }

    pub(super) fn at_int(&self) -> bool {
        self.at(UNSIGNED) || self.at(NEGATIVE)
    }

    pub(super) fn at_bytes(&self) -> bool {
        self.at(BYTES)
    }

    pub(super) fn at_map(&self) -> bool {
        self.at(MAP)
    }

    pub(super) fn int(&mut self) -> Result<i64, Error> {
        let negative = self.at(NEGATIVE);
        let major = if negative { NEGATIVE } else { UNSIGNED };
        let argument = i64::try_from(self.head(major, "an integer was expected")?)
            .map_err(|_| Error::Malformed("an integer is too large"))?;
        Ok(if negative { -1 - argument } else { argument })
    }

    pub(super) fn bytes(&mut self) -> Result<&'a [u8], Error> {
        let len = self.head(BYTES, "a byte string was expected")?;
        self.take(usize::try_from(len).map_err(|_| TRUNCATED)?)
    }

    pub(super) fn array(&mut self) -> Result<u64, Error> {
        self.head(ARRAY, "an array was expected")
    }

    pub(super) fn map(&mut self) -> Result<u64, Error> {
        self.head(MAP, "a map was expected")
    }

    /// The bytes of the next item, whatever it is and however it is encoded.
    pub(super) fn item(&mut self) -> Result<&'a [u8], Error> {
        let item =
            cbor::first_item(self.0).ok_or(Error::Malformed("it is not well-formed CBOR"))?;
        self.take(item.len())
    }

    pub(super) fn take(&mut self, len: usize) -> Result<&'a [u8], Error> {
        self.0.split_off(..len).ok_or(TRUNCATED)
    }

    pub(super) fn end(self) -> Result<(), Error> {
        self.0.is_empty().then_some(()).ok_or(Error::Malformed("bytes follow its last item"))
    }

    fn at(&self, major: u8) -> bool {
        self.0.first().is_some_and(|first| first >> 5 == major)
    }

    fn head(&mut self, major: u8, otherwise: &'static str) -> Result<u64, Error> {
        let first = *self.0.split_off_first().ok_or(TRUNCATED)?;
        if first >> 5 != major {
            return Err(Error::Malformed(otherwise));
        }
        let (len, least) = match first & 0x1f {
            small @ ..24 => return Ok(small.into()),
            24 => (1, 24),
            25 => (2, 1 << 8),
            26 => (4, 1 << 16),
            27 => (8, 1 << 32),
            _ => return Err(Error::Malformed("an item has no definite length")),
        };
        let argument = self.take(len)?.iter().fold(0, |sum, byte| sum << 8 | u64::from(*byte));
        match argument >= least {
            true => Ok(argument),
            false => Err(Error::Malformed("a number is not in its shortest form")),
        }
    }
}

/// The one byte string that is message_2, message_3 or message_4. An error message, which may come
/// in the place of each, starts with an integer.
pub(super) fn ciphertext(message: &[u8]) -> Result<&[u8], Error> {
    let mut reader = Reader::message(message)?;
    if reader.at_int() {
        return Err(Error::Reported(ErrorMessage::parse(message)?));
    }
    let content = reader.bytes()?;
    reader.end().map(|()| content)
}
