//! Reading CBOR so that every error names its field, and writing it without stray copies of keys.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::String;
use alloc::vec::Vec;

use minicbor::Decoder;
use minicbor::data::Type;

use crate::Secret;
use crate::cbor::{Encoder, Written};
use crate::group::{Gid, Roles, SenderId};

/// Why a message could not be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("'{field}' {fault}")]
pub struct DecodeError {
    /// The name that the specification gives to the field.
    pub field: &'static str,
    pub fault: Fault,
}

/// What is wrong with a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("is not one well-formed CBOR item")]
    Cbor,
    #[error("is missing")]
    Missing,
    #[error("appears more than once")]
    Repeated,
    #[error("must be {0}")]
    Expected(&'static str),
    #[error("has a value that is not supported")]
    Unsupported,
}

pub(crate) type Decoded<T> = Result<T, DecodeError>;

/// A map key, with its name for errors.
#[derive(Clone, Copy)]
pub(crate) struct Label(pub(crate) i64, pub(crate) &'static str);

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

    pub(crate) fn bool(self) -> Decoded<bool> {
        Decoder::new(self.encoded).bool().map_err(|_| self.expected("true or false"))
    }

    pub(crate) fn int(self) -> Decoded<i64> {
        Decoder::new(self.encoded).i64().map_err(|_| self.expected("an integer"))
    }

    pub(crate) fn uint(self) -> Decoded<u64> {
        Decoder::new(self.encoded).u64().map_err(|_| self.expected("an unsigned integer"))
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

    pub(crate) fn map(self) -> Decoded<Map<'a>> {
        let mut decoder = Decoder::new(self.encoded);
        decoder.map().map_err(|_| self.expected("a map"))?;
        let items = self.rest(decoder)?;
        let (pairs, []) = items.as_chunks() else { return Err(self.error(Fault::Cbor)) };
        let (mut map, mut other_keys) = (Map::default(), BTreeSet::new());
        for [key, value] in pairs {
            let repeats = match key.int() {
                Ok(label) => map.0.insert(label, value.encoded).is_some(),
                Err(_) => !other_keys.insert(key.encoded),
            };
            if repeats {
                let field = key.int().ok().and_then(|label| super::labels::name(self.field, label));
                let field = field.unwrap_or("map key");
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
        let start = decoder.position();
        let encoded =
            decoder.skip().ok().and_then(|()| self.encoded.get(start..decoder.position()));
        encoded.map(|encoded| Self { encoded, ..self }).ok_or(self.error(Fault::Cbor))
    }
}

/// The entries of a map that have integer keys.
#[derive(Default)]
pub(crate) struct Map<'a>(BTreeMap<i64, &'a [u8]>);

impl<'a> Map<'a> {
    /// Reads an `application/ace-groupcomm+cbor` payload.
    pub(crate) fn payload(payload: &'a [u8]) -> Decoded<Self> {
        Item::new(super::labels::PAYLOAD, payload)?.map()
    }

    pub(crate) fn get(&self, Label(key, field): Label) -> Option<Item<'a>> {
        self.0.get(&key).map(|encoded| Item { field, encoded })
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

/// A value to write. It borrows its strings, so only the output holds a copy of a key.
pub(crate) enum Out<'a> {
    Null,
    Bool(bool),
    Int(i64),
    Uint(u64),
    Bytes(&'a [u8]),
    Text(&'a str),
    Array(Vec<Self>),
    Map(Vec<(i64, Self)>),
}

/// A map entry, which is left out if it has no value.
pub(crate) type Entry<'a> = (Label, Option<Out<'a>>);

impl<'a> Out<'a> {
    pub(crate) fn array(items: impl IntoIterator<Item = Self>) -> Self {
        Self::Array(items.into_iter().collect())
    }

    pub(crate) fn sender_ids(ids: impl IntoIterator<Item = &'a SenderId>) -> Self {
        Self::array(ids.into_iter().map(|id| Self::Bytes(id.as_bytes())))
    }

    pub(crate) fn roles(roles: Roles) -> Self {
        Self::Uint(roles.bits().into())
    }

    /// Sorts the keys as RFC 8949, section 4.2.1 does.
    pub(crate) fn map(entries: impl IntoIterator<Item = Entry<'a>>) -> Self {
        let present = entries.into_iter().filter_map(|(label, value)| Some((label.0, value?)));
        let mut entries: Vec<_> = present.collect();
        entries.sort_by_key(|(key, _)| (*key < 0, key.unsigned_abs()));
        Self::Map(entries)
    }

    /// The buffer never grows, which would leave its content behind in freed memory (invariant 7).
    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut encoder = Encoder::new(Vec::with_capacity(self.encoded_len()));
        // The only error is the writer's, and a vector has none.
        let _ = self.write(&mut encoder);
        encoder.into_writer()
    }

    pub(crate) fn encoded_len(&self) -> usize {
        let int = |value: i64| head_len(value.max(!value).unsigned_abs());
        let sized = |count: usize, content: usize| head_len(count as u64) + content;
        match self {
            Self::Null | Self::Bool(_) => 1,
            Self::Int(value) => int(*value),
            Self::Uint(value) => head_len(*value),
            Self::Bytes(bytes) => sized(bytes.len(), bytes.len()),
            Self::Text(text) => sized(text.len(), text.len()),
            Self::Array(items) => sized(items.len(), items.iter().map(Self::encoded_len).sum()),
            Self::Map(entries) => {
                sized(entries.len(), entries.iter().map(|(k, v)| int(*k) + v.encoded_len()).sum())
            }
        }
    }

    fn write<'e>(&self, e: &'e mut Encoder) -> Written<'e> {
        match self {
            Self::Null => e.null(),
            Self::Bool(value) => e.bool(*value),
            Self::Int(value) => e.i64(*value),
            Self::Uint(value) => e.u64(*value),
            Self::Bytes(bytes) => e.bytes(bytes),
            Self::Text(text) => e.str(text),
            Self::Array(items) => {
                items.iter().try_fold(e.array(items.len() as u64)?, |e, item| item.write(e))
            }
            Self::Map(entries) => {
                entries.iter().try_fold(e.map(entries.len() as u64)?, |e, (key, value)| {
                    value.write(e.i64(*key)?)
                })
            }
        }
    }
}

const fn head_len(argument: u64) -> usize {
    match argument {
        0..24 => 1,
        24..0x100 => 2,
        0x100..0x1_0000 => 3,
        0x1_0000..0x1_0000_0000 => 5,
        _ => 9,
    }
}
