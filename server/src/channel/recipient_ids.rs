//! Recipient IDs for new channels, which are EDHOC's C_R too, and for ID updates.

use keyfold_protocol::oscore::Id;
use tokio::sync::Mutex;

use crate::bus::{Hint, Hints};
use crate::store::{self, Store};

/// Hands out IDs that no live channel has, on any server. They are leased a block at a time, so a
/// stranger's message_1 costs no write of its own (invariant 9).
pub(super) struct RecipientIds {
    store: Store,
    state: Mutex<(Vec<Id>, Hints)>,
}

impl RecipientIds {
    pub(super) fn new(store: Store, hints: Hints) -> Self {
        Self { store, state: Mutex::new((Vec::new(), hints)) }
    }

    /// An ID other than `peer_id`, which is the peer's own choice (RFC 9668, section 4.1.2).
    pub(super) async fn next(&self, peer_id: Id) -> store::Result<Id> {
        let (free, hints) = &mut *self.state.lock().await;
        // An operator may have given a device a pre-shared ID from the block in hand.
        let hints = std::iter::from_fn(|| hints.ready());
        if hints.filter(|hint| !matches!(hint, Hint::Group(_) | Hint::Receipts(_))).count() > 0 {
            *free = self.unused(std::mem::take(free)).await?;
        }
        loop {
            match free.pop() {
                Some(id) if id != peer_id => return Ok(id),
                Some(_) => {}
                None => {
                    let block = self.store.db().await?.lease_recipient_ids().await?;
                    *free = self.unused(block.rev().filter_map(shortest).collect()).await?;
                }
            }
        }
    }

    async fn unused(&self, mut ids: Vec<Id>) -> store::Result<Vec<Id>> {
        let bytes: Vec<_> = ids.iter().map(Id::as_bytes).collect();
        let taken = self.store.db().await?.recipient_ids_in_use(&bytes).await?;
        ids.retain(|id| !taken.iter().any(|taken| taken == id.as_bytes()));
        Ok(ids)
    }
}

fn shortest(number: u64) -> Option<Id> {
    Id::new(&number.to_be_bytes()[number.leading_zeros() as usize / 8..])
}
