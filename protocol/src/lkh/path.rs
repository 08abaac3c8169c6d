//! The member's side.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::time::Duration;

use rand_core::CryptoRng;

use super::node::{KEY_LEN, MAX_HEIGHT, Node};
use super::part::Part;
use crate::Secret;
use crate::ace::KeyResponse;
use crate::group::Epoch;
use crate::wire::{DecodeError, Fault, Item, Out};

/// A member's keys, from its leaf upwards. A path belongs to the epoch with which it came.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Path {
    pub(super) leaf: u16,
    pub(super) keys: Vec<Secret>,
}

/// What an announcement means to a member.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Applied {
    Rekeyed(Box<Rekeyed>),
    /// The member holds this epoch or a later one.
    Old,
    /// This part is for other members. The member's own is on its way, or lost.
    OtherPart,
    /// The member missed an epoch, or is no longer in the tree. It must ask the manager.
    Missed,
}

/// The next epoch. The member stores `keys` and `path` together, and then confirms.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rekeyed {
    /// If it has no `stale_ids`, they were too many: the member gets them from `stale-sids`.
    pub keys: KeyResponse,
    pub path: Path,
    /// How long to wait before confirming: a random time within the announced spread.
    pub confirm_after: Duration,
}

impl Path {
    /// Reads an announcement, for a member that holds the epoch `held`.
    ///
    /// Every member knows the root key, so the caller must first have checked that the message
    /// was signed by the manager, as [`super::MANAGER_SENDER_ID`].
    pub fn apply(
        &self,
        held: Epoch,
        payload: &[u8],
        rng: &mut impl CryptoRng,
    ) -> Result<Applied, DecodeError> {
        let part = Part::decode(payload)?;
        match part.head.epoch.0.saturating_sub(held.0) {
            0 => return Ok(Applied::Old),
            1 if part.leaves.contains(&self.leaf.into()) => {}
            1 => return Ok(Applied::OtherPart),
            _ => return Ok(Applied::Missed),
        }
        let opened = self.climb(&part).and_then(|path| {
            Some((part.head.open(part.head.root(), path.keys.last()?, part.content)?, path))
        });
        let Some((content, path)) = opened else { return Ok(Applied::Missed) };
        let keys = KeyResponse::decode(&content)?;
        if keys.material.epoch != part.head.epoch {
            let fault = Fault::Expected("that of the announcement");
            return Err(DecodeError { field: "num", fault });
        }
        let delay = rng.next_u64() % (u64::from(part.head.spread_ms) + 1);
        let confirm_after = Duration::from_millis(delay);
        Ok(Applied::Rekeyed(Box::new(Rekeyed { keys, path, confirm_after })))
    }

    /// The value of `mgt_key_material`.
    pub fn encode(&self) -> Secret {
        let keys = Out::array(self.keys.iter().map(|key| Out::Bytes(key.expose())));
        Out::array([Out::Uint(self.leaf.into()), keys]).encode().into()
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let path = Item::new("mgt_key_material", bytes)?;
        let [leaf, keys] = path.tuple("[leaf, keys]")?;
        let keys = keys.list(Item::secret)?;
        let fits = (1..=usize::from(MAX_HEIGHT) + 1).contains(&keys.len());
        if !fits || keys.iter().any(|key| key.expose().len() != KEY_LEN) {
            return Err(path.expected("given with 1 to 17 keys of 16 bytes"));
        }
        Ok(Self { leaf: leaf.narrow()?, keys })
    }

    /// The path of the new epoch: each key is unwrapped with the one below it, or else stays.
    fn climb(&self, part: &Part<'_>) -> Option<Self> {
        let mut keys = Vec::from([self.keys.first()?.clone()]);
        for level in 0..part.head.height {
            let node = Node::above(self.leaf, level);
            let parent = match part.wrapped.get(&node) {
                Some(wrapped) => part.head.open(node, keys.last()?, wrapped)?.as_slice().into(),
                None => self.keys.get(keys.len())?.clone(),
            };
            keys.push(parent);
        }
        Some(Self { leaf: self.leaf, keys })
    }
}
