use alloc::boxed::Box;
use alloc::vec::Vec;

use super::Label;
use crate::cbor::{self, Encoder, Written, head_len};
use crate::group::{Roles, SenderId};

/// A value to write. It borrows its strings, so only the output holds a copy of a key.
pub(crate) enum Out<'a> {
    Null,
    Bool(bool),
    Int(i64),
    Uint(u64),
    Bytes(&'a [u8]),
    Text(&'a str),
    Tagged(u64, Box<Self>),
    Array(Vec<Self>),
    Map(Vec<(i64, Self)>),
}

/// A map entry, which is left out if it has no value.
pub(crate) type Entry<'a> = (Label, Option<Out<'a>>);

impl<'a> Out<'a> {
    pub(crate) fn array(items: impl IntoIterator<Item = Self>) -> Self {
        fn gather<'a>(items: &mut dyn Iterator<Item = Out<'a>>) -> Out<'a> {
            Out::Array(items.collect())
        }
        gather(&mut items.into_iter())
    }

    pub(crate) fn sender_ids(ids: impl IntoIterator<Item = &'a SenderId>) -> Self {
        Self::array(ids.into_iter().map(|id| Self::Bytes(id.as_bytes())))
    }

    pub(crate) fn roles(roles: Roles) -> Self {
        Self::Uint(roles.bits().into())
    }

    /// Sorts the keys as RFC 8949, section 4.2.1 does.
    pub(crate) fn map(entries: impl IntoIterator<Item = Entry<'a>>) -> Self {
        Self::sorted(&mut entries.into_iter())
    }

    /// Not generic, so that a firmware has it once.
    fn sorted(entries: &mut dyn Iterator<Item = Entry<'a>>) -> Self {
        let present = entries.filter_map(|(label, value)| Some((label.0, value?)));
        let rank = |key: i64| (key < 0, key.unsigned_abs());
        // Maps are short, and the library's sort costs a firmware kilobytes.
        let mut sorted: Vec<(i64, Self)> = Vec::new();
        for entry in present {
            sorted.insert(sorted.partition_point(|(key, _)| rank(*key) <= rank(entry.0)), entry);
        }
        Self::Map(sorted)
    }

    /// The buffer never grows, which would leave its content behind in freed memory (invariant 7).
    pub(crate) fn encode(&self) -> Vec<u8> {
        cbor::encode_within(self.encoded_len(), |e| self.write(e))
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
            Self::Tagged(tag, item) => head_len(*tag) + item.encoded_len(),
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
            Self::Tagged(tag, item) => item.write(e.tag(*tag)?),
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
