use alloc::string::String;
use alloc::vec::Vec;

use minicbor::Decoder;
use minicbor::data::Type;

use super::{DecodeError, Decoded, Fault, Label};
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
        let item = whole.next(&mut Decoder::new(encoded))?;
        if item.encoded.len() == encoded.len() { Ok(item) } else { Err(whole.error(Fault::Cbor)) }
    }

    pub(crate) fn error(self, fault: Fault) -> DecodeError {
        DecodeError { field: self.field, fault }
    }

    pub(crate) fn expected(self, what: &'static str) -> DecodeError {
        self.error(Fault::Expected(what))
    }

    pub(crate) fn is_null(self) -> bool {
        self.encoded == [0xf6]
    }

    /// The number of the item's tag if it has one, and the item within.
    pub(crate) fn untag(self) -> (Option<u64>, Self) {
        let mut decoder = Decoder::new(self.encoded);
        match (decoder.tag(), self.encoded.get(decoder.position()..)) {
            (Ok(tag), Some(encoded)) => (Some(tag.as_u64()), Self { encoded, ..self }),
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
        Decoder::new(self.encoded).bool().map_err(|_| self.expected("true or false"))
    }

    pub(crate) fn int(self) -> Decoded<i64> {
        Decoder::new(self.encoded).i64().map_err(|_| self.expected("an integer"))
    }

    pub(crate) fn uint(self) -> Decoded<u64> {
        Decoder::new(self.encoded).u64().map_err(|_| self.expected("an unsigned integer"))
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
        Decoder::new(self.encoded).bytes().map_err(|_| self.expected("a byte string"))
    }

    pub(crate) fn vec(self) -> Decoded<Vec<u8>> {
        self.bytes().map(Vec::from)
    }

    pub(crate) fn secret(self) -> Decoded<Secret> {
        let bytes = Some(self.bytes()?).filter(|bytes| !bytes.is_empty());
        bytes.map(Secret::from).ok_or(self.expected("at least one byte long"))
    }

    pub(crate) fn text(self) -> Decoded<String> {
        Decoder::new(self.encoded).str().map(String::from).map_err(|_| self.expected("text"))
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
    pub(crate) fn list<T>(self, read: impl FnMut(Self) -> Decoded<T>) -> Decoded<Vec<T>> {
        let mut decoder = Decoder::new(self.encoded);
        decoder.array().map_err(|_| self.expected("an array"))?;
        self.rest(decoder)?.into_iter().map(read).collect()
    }

    /// The elements of an array of exactly `N`.
    pub(crate) fn tuple<const N: usize>(self, shape: &'static str) -> Decoded<[Self; N]> {
        self.list(Ok).ok().and_then(|items| items.try_into().ok()).ok_or(self.expected(shape))
    }

    /// `labels` give a repeated key its name.
    pub(crate) fn map(self, labels: &[Label]) -> Decoded<Map<'a>> {
        let mut decoder = Decoder::new(self.encoded);
        decoder.map().map_err(|_| self.expected("a map"))?;
        let items = self.rest(decoder)?;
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

    /// The items after a container's head. The bytes are walked, so a stated length allocates
    /// nothing.
    fn rest(self, mut decoder: Decoder<'a>) -> Decoded<Vec<Self>> {
        let mut items = Vec::new();
        while decoder.position() < self.encoded.len() {
            if decoder.datatype().is_ok_and(|kind| kind == Type::Break) {
                let indefinite = matches!(self.encoded.first(), Some(0x9f | 0xbf));
                let last = decoder.position() + 1 == self.encoded.len();
                return (indefinite && last).then_some(items).ok_or(self.error(Fault::Cbor));
            }
            items.push(self.next(&mut decoder)?);
        }
        Ok(items)
    }

    fn next(self, decoder: &mut Decoder<'a>) -> Decoded<Self> {
        let rest = self.encoded.get(decoder.position()..);
        let encoded = rest.and_then(cbor::first_item).ok_or(self.error(Fault::Cbor))?;
        decoder.set_position(decoder.position() + encoded.len());
        Ok(Self { encoded, ..self })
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
