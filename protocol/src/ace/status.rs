//! The small resources of a group: `policies`, `stale-sids`, `num` and `active`.

use alloc::vec::Vec;

use super::labels::groupcomm::GROUP_POLICIES;
use crate::group::{Epoch, SenderId};
use crate::wire::{DecodeError, Decoded, Item, Label, Map, Out};

const CHECK_INTERVAL: Label = Label(1, "Key Update Check Interval");
const EXPIRATION_DELTA: Label = Label(2, "Expiration Delta");

/// The `group_policies` parameter (RFC 9594, section 4.3.1), in seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Policies {
    /// How often a member should check that it holds the newest key.
    pub key_update_check_interval: u64,
    /// How long after `exp` the key may still decrypt.
    pub expiration_delta: u64,
}

/// The profile's defaults (section 6.3).
impl Default for Policies {
    fn default() -> Self {
        Self { key_update_check_interval: 3600, expiration_delta: 0 }
    }
}

impl Policies {
    /// The answer to GET `policies`.
    pub fn encode(&self) -> Vec<u8> {
        Out::map([(GROUP_POLICIES, Some(self.out()))]).encode()
    }

    /// A manager without policies sends an empty byte string, which gives the defaults.
    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        match payload {
            [] | [0x40] => Ok(Self::default()),
            _ => Self::read(Map::payload(payload)?.required(GROUP_POLICIES)?),
        }
    }

    pub(super) fn out(&self) -> Out<'static> {
        Out::map([
            (CHECK_INTERVAL, Some(Out::Uint(self.key_update_check_interval))),
            (EXPIRATION_DELTA, Some(Out::Uint(self.expiration_delta))),
        ])
    }

    pub(super) fn read(item: Item<'_>) -> Decoded<Self> {
        let (map, defaults) = (item.map(&[CHECK_INTERVAL, EXPIRATION_DELTA])?, Self::default());
        let seconds = |label, default| Ok(map.optional(label, Item::uint)?.unwrap_or(default));
        Ok(Self {
            key_update_check_interval: seconds(CHECK_INTERVAL, defaults.key_update_check_interval)?,
            expiration_delta: seconds(EXPIRATION_DELTA, defaults.expiration_delta)?,
        })
    }
}

/// The answer to FETCH `stale-sids` (the profile, section 11.3.1).
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum StaleIds {
    Known(Vec<SenderId>),
    /// The manager's records do not go back that far, so the member must drop all its peers.
    TooOld,
}

impl StaleIds {
    pub fn encode(&self) -> Vec<u8> {
        match self {
            Self::Known(ids) => Out::sender_ids(ids).encode(),
            Self::TooOld => Vec::new(),
        }
    }

    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        match payload {
            [] => Ok(Self::TooOld),
            _ => Item::new("stale Sender IDs", payload)?.sender_ids().map(Self::Known),
        }
    }
}

/// The answer to GET `num`, and the request of FETCH `stale-sids`.
pub fn encode_num(epoch: Epoch) -> Vec<u8> {
    Out::Uint(epoch.0).encode()
}

pub fn decode_num(payload: &[u8]) -> Result<Epoch, DecodeError> {
    Item::new("num", payload)?.uint().map(Epoch)
}

/// The answer to GET `active`.
pub fn encode_active(active: bool) -> Vec<u8> {
    Out::Bool(active).encode()
}

pub fn decode_active(payload: &[u8]) -> Result<bool, DecodeError> {
    Item::new("active", payload)?.bool()
}
