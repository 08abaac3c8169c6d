use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use super::sealed::ContextId;
use super::{Error, Sealed};
use crate::group::Gid;
use crate::oscore::{PartialIv, ReplayWindow};
use crate::wire::{DecodeError, Item, Out};

/// Which objects a recipient has opened. It must be stored for as long as their epoch's key is.
///
/// Each sender has one window for signed objects and one for the others. Any member can forge the
/// latter, and could otherwise push the window past a sender's signed objects.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Replays(BTreeMap<(ContextId, bool), Seen>);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Seen {
    window: ReplayWindow,
    highest: u64,
}

impl Replays {
    /// Forgets the epochs whose keys are gone.
    pub fn retain(&mut self, mut keep: impl FnMut(&Gid) -> bool) {
        self.0.retain(|(id, _), _| keep(&id.gid));
    }

    /// `[* [context identifier, signed, [* sequence number]]]`.
    pub fn encode(&self) -> Vec<u8> {
        let ids: Vec<_> = self.0.keys().map(|(id, _)| id.encode()).collect();
        let rows = self.0.iter().zip(&ids).map(|(((_, signed), seen), id)| {
            Out::array([
                Out::Bytes(id),
                Out::Bool(*signed),
                Out::array(seen.numbers().map(Out::Uint)),
            ])
        });
        Out::array(rows).encode()
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        const SHAPE: &str = "made of [context identifier, signed, sequence numbers]";
        let rows = Item::new("replay windows", bytes)?.list(|row| {
            let [id, signed, numbers] = row.tuple(SHAPE)?;
            let id = ContextId::decode(id.bytes()?).ok_or(row.expected(SHAPE))?;
            let numbers = numbers.list(|n| PartialIv::new(n.uint()?).ok_or(row.expected(SHAPE)))?;
            let mut seen = Seen::default();
            numbers.into_iter().for_each(|number| seen.record(number));
            Ok(((id, signed.bool()?), seen))
        })?;
        Ok(Self(rows.into_iter().collect()))
    }

    pub(super) fn admit(&mut self, sealed: &Sealed) -> Result<(), Error> {
        let seen =
            self.0.entry((sealed.context_id.clone(), sealed.form().is_signed())).or_default();
        if !seen.window.is_fresh(sealed.partial_iv) {
            return Err(Error::Replay);
        }
        seen.record(sealed.partial_iv);
        Ok(())
    }
}

impl Seen {
    fn record(&mut self, number: PartialIv) {
        self.window.record(number);
        self.highest = self.highest.max(number.value());
    }

    /// The numbers within the window that were seen.
    fn numbers(&self) -> impl Iterator<Item = u64> {
        let span = self.highest.saturating_sub(ReplayWindow::SIZE - 1)..=self.highest;
        span.filter_map(PartialIv::new).filter(|n| !self.window.is_fresh(*n)).map(PartialIv::value)
    }
}
