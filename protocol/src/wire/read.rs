use alloc::string::String;
use alloc::vec::Vec;

use super::{DecodeError, Decoded, Fault, Label};
use crate::cbor::{ARRAY, BREAK, BYTES, FALSE, MAP, NEGATIVE, NULL, TAG, TEXT, TRUE, UNSIGNED};
use crate::group::{Gid, Roles, SenderId};
use crate::{Secret, cbor, collections};

/// The bytes of exactly one CBOR item, not yet interpreted.
#[derive(Clone, Copy)]
pub(crate) struct Item<'a> {
    field: &'static str,
    encoded: &'a [u8],
}

impl<'a> Item<'a> {
    pub(crate) fn new(field: &'static str, encoded: &'a [u8]) -> Decoded<Self> {
        let whole = Self { field, encoded };
        (cbor::first_item(encoded).map(<[u8]>::len) == Some(encoded.len()))
            .then_some(whole)
            .ok_or(whole.error(Fault::Cbor))
    }

    pub(crate) fn error(self, fault: Fault) -> DecodeError {
        DecodeError { field: self.field, fault }
    }

    pub(crate) fn expected(self, what: &'static str) -> DecodeError {
        self.error(Fault::Expected(what))
    }

    pub(crate) fn is_null(self) -> bool {
        self.encoded == [NULL]
    }

    /// The number of the item's tag if it has one, and the item within.
    pub(crate) fn untag(self) -> (Option<u64>, Self) {
        match self.head(TAG) {
            Some((Some(tag), encoded)) => (Some(tag), Self { encoded, ..self }),
            _ => (None, self),
        }
    }

    /// For an item whose shape is open. It is copied, so it must hold no key.
    #[cfg(not(keyfold_without = "tokens"))]
    pub(crate) fn value(self) -> Decoded<ciborium::Value> {
        ciborium::de::from_reader_with_recursion_limit(self.encoded, 4)
            .map_err(|_| self.error(Fault::Unsupported))
    }

    pub(crate) fn bool(self) -> Decoded<bool> {
        match self.encoded {
            [value @ (FALSE | TRUE)] => Ok(*value == TRUE),
            _ => Err(self.expected("true or false")),
        }
    }

    pub(crate) fn int(self) -> Decoded<i64> {
        let value = |major| i64::try_from(self.head(major)?.0?).ok();
        value(UNSIGNED).or_else(|| Some(!value(NEGATIVE)?)).ok_or(self.expected("an integer"))
    }

    pub(crate) fn uint(self) -> Decoded<u64> {
        self.head(UNSIGNED).and_then(|(value, _)| value).ok_or(self.expected("an unsigned integer"))
    }

    /// An unsigned integer that must fit `T`.
    pub(crate) fn narrow<T: TryFrom<u64>>(self) -> Decoded<T> {
        self.uint()?.try_into().map_err(|_| self.expected("a smaller number"))
    }

    /// A value of a registry, which `lookup` must know.
    pub(crate) fn known<T>(self, lookup: impl FnOnce(i64) -> Option<T>) -> Decoded<T> {
        lookup(self.int()?).ok_or(self.error(Fault::Unsupported))
    }

    pub(crate) fn exactly(self, value: i64) -> Decoded<()> {
        self.known(|found| (found == value).then_some(()))
    }

    pub(crate) fn bytes(self) -> Decoded<&'a [u8]> {
        self.string(BYTES).ok_or(self.expected("a byte string"))
    }

    pub(crate) fn vec(self) -> Decoded<Vec<u8>> {
        self.bytes().map(Vec::from)
    }

    pub(crate) fn secret(self) -> Decoded<Secret> {
        let bytes = Some(self.bytes()?).filter(|bytes| !bytes.is_empty());
        bytes.map(Secret::from).ok_or(self.expected("at least one byte long"))
    }

    pub(crate) fn text(self) -> Decoded<String> {
        let text = self.string(TEXT).and_then(|bytes| str::from_utf8(bytes).ok());
        text.map(String::from).ok_or(self.expected("text"))
    }

    pub(crate) fn gid(self) -> Decoded<Gid> {
        Gid::new(self.bytes()?).ok_or(self.expected("at most 255 bytes long"))
    }

    pub(crate) fn sender_id(self) -> Decoded<SenderId> {
        SenderId::new(self.bytes()?).ok_or(self.expected("at most 7 bytes long"))
    }

    pub(crate) fn sender_ids(self) -> Decoded<Vec<SenderId>> {
        self.list(Self::sender_id)
    }

    pub(crate) fn roles(self) -> Decoded<Roles> {
        let roles = self.uint().ok().and_then(Roles::from_bits).filter(|roles| !roles.is_empty());
        roles.ok_or(self.expected("given with one or more Group OSCORE roles"))
    }

    /// The elements of an array, each read by `read`.
    pub(crate) fn list<T>(self, mut read: impl FnMut(Self) -> Decoded<T>) -> Decoded<Vec<T>> {
        let items = self.items(ARRAY, "an array")?;
        let mut values = Vec::with_capacity(items.len());
        for item in &items {
            values.push(read(*item)?);
        }
        Ok(values)
    }

    /// The elements of an array of exactly `N`.
    pub(crate) fn tuple<const N: usize>(self, shape: &'static str) -> Decoded<[Self; N]> {
        let items = self.items(ARRAY, shape).unwrap_or_default();
        items.as_slice().try_into().map_err(|_| self.expected(shape))
    }

    /// `labels` give a repeated key its name.
    pub(crate) fn map(self, labels: &[Label]) -> Decoded<Map<'a>> {
        let items = self.items(MAP, "a map")?;
        let (pairs, []) = items.as_chunks() else { return Err(self.error(Fault::Cbor)) };
        let mut map = Map::default();
        for [key, value] in pairs {
            let repeats = match key.int() {
                Ok(label) => map.entries.insert(label, value.encoded).is_some(),
                Err(_) => map.other_keys.insert(key.encoded, ()).is_some(),
            };
            if repeats {
                let label = labels.iter().find(|label| key.int() == Ok(label.0));
                let field = label.map_or("map key", |label| label.1);
                return Err(DecodeError { field, fault: Fault::Repeated });
            }
        }
        Ok(map)
    }

    /// The items in a container. The bytes are walked, so a stated length allocates nothing.
    fn items(self, major: u8, what: &'static str) -> Decoded<Vec<Self>> {
        let (len, mut rest) = self.head(major).ok_or(self.expected(what))?;
        let mut items = Vec::new();
        loop {
            let encoded = match rest {
                [] => return Ok(items),
                [BREAK] if len.is_none() => return Ok(items),
                [BREAK, ..] => None,
                _ => cbor::first_item(rest).and_then(|item| rest.split_off(..item.len())),
            };
            items.push(Self { encoded: encoded.ok_or(self.error(Fault::Cbor))?, ..self });
        }
    }

    /// The content of a string that has a definite length.
    fn string(self, major: u8) -> Option<&'a [u8]> {
        let (len, content) = self.head(major)?;
        (len? == content.len() as u64).then_some(content)
    }

    /// The argument and what follows it, if the item is of that major type.
    fn head(self, major: u8) -> Option<(Option<u64>, &'a [u8])> {
        let mut rest = self.encoded;
        let (found, argument) = cbor::take_head(&mut rest)?;
        (found == major).then_some((argument, rest))
    }
}

/// A map. Only the entries with integer keys can be read.
#[derive(Default)]
pub(crate) struct Map<'a> {
    entries: collections::Map<i64, &'a [u8]>,
    other_keys: collections::Map<&'a [u8], ()>,
}

impl<'a> Map<'a> {
    /// Whether the map has a key that is not among `labels`.
    pub(crate) fn exceeds(&self, labels: &[Label]) -> bool {
        let known = |key: &i64| labels.iter().any(|label| label.0 == *key);
        !self.other_keys.is_empty() || !self.entries.keys().all(known)
    }

    pub(crate) fn get(&self, Label(key, field): Label) -> Option<Item<'a>> {
        self.entries.get(&key).map(|encoded| Item { field, encoded })
    }

    pub(crate) fn required(&self, label: Label) -> Decoded<Item<'a>> {
        self.get(label).ok_or(DecodeError { field: label.1, fault: Fault::Missing })
    }

    pub(crate) fn optional<T>(
        &self,
        label: Label,
        read: impl FnOnce(Item<'a>) -> Decoded<T>,
    ) -> Decoded<Option<T>> {
        self.get(label).map(read).transpose()
    }
}
