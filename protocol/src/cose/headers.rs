use alloc::vec::Vec;

use crate::wire::{Decoded, Entry, Fault, Item, Label, Map, Out};

const ALG: Label = Label(1, "alg");
const CRIT: Label = Label(2, "crit");
const CONTENT_TYPE: Label = Label(3, "content type");
const KID: Label = Label(4, "kid");
const IV: Label = Label(5, "IV");
const PARTIAL_IV: Label = Label(6, "Partial IV");
/// RFC 9338, section 3.2.
pub(super) const COUNTERSIGNATURE: Label = Label(12, "Countersignature0 version 2");
pub(super) const KNOWN: &[Label] =
    &[ALG, CRIT, CONTENT_TYPE, KID, IV, PARTIAL_IV, COUNTERSIGNATURE];

/// One bucket of header parameters (RFC 9052, section 3.1). Others are ignored, unless critical.
///
/// `coset`'s own type cannot serve: it refuses a content type that its release does not list.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Headers {
    pub alg: Option<i64>,
    /// A CoAP Content-Format.
    pub content_type: Option<u16>,
    pub kid: Option<Vec<u8>>,
    pub iv: Option<Vec<u8>>,
    pub partial_iv: Option<Vec<u8>>,
}

impl Headers {
    pub(super) fn entries(&self) -> [Entry<'_>; 5] {
        [
            (ALG, self.alg.map(Out::Int)),
            (CONTENT_TYPE, self.content_type.map(|format| Out::Uint(format.into()))),
            (KID, self.kid.as_deref().map(Out::Bytes)),
            (IV, self.iv.as_deref().map(Out::Bytes)),
            (PARTIAL_IV, self.partial_iv.as_deref().map(Out::Bytes)),
        ]
    }

    pub(super) fn serialize(&self) -> Vec<u8> {
        Out::map(self.entries()).encode()
    }

    /// A protected bucket has no bytes when it is empty (section 3).
    pub(super) fn deserialize(protected: &[u8]) -> Decoded<Self> {
        match protected {
            [] => Ok(Self::default()),
            _ => Self::read(&Item::new("protected header", protected)?.map(KNOWN)?),
        }
    }

    pub(super) fn read(map: &Map<'_>) -> Decoded<Self> {
        let understood = |name: Item<'_>| {
            let known = KNOWN.iter().any(|label| name.int() == Ok(label.0));
            known.then_some(()).ok_or(name.error(Fault::Unsupported))
        };
        map.optional(CRIT, |critical| critical.list(understood))?;
        Ok(Self {
            alg: map.optional(ALG, Item::int)?,
            content_type: map.optional(CONTENT_TYPE, Item::narrow)?,
            kid: map.optional(KID, Item::vec)?,
            iv: map.optional(IV, Item::vec)?,
            partial_iv: map.optional(PARTIAL_IV, Item::vec)?,
        })
    }
}
