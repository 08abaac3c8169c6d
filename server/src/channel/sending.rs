//! Getting channels ready to send: current keys, and sequence numbers in hand.

use std::collections::HashMap;

use keyfold_protocol::coap::Message;
use keyfold_protocol::oscore::Exchange;

use super::{Channels, Held, LEASE, unix_time};
use crate::store::{self, ChannelId, Term};
use crate::sync::lock;

/// Enough numbers for a message on each observation that a member can have.
pub(super) const RESERVE: u64 = 4;

/// A channel on which the server wants to speak first.
#[derive(Clone, Copy)]
pub(crate) struct Wanted {
    /// As the database has it. A copy from an earlier term is loaded again.
    pub(crate) term: Term,
    /// Whether the next Partial IV must exceed any that another server has used.
    pub(crate) overtake: bool,
}

impl Channels {
    /// Leases sequence numbers if the channel is about to run out.
    pub(crate) async fn top_up(&self, held: &mut Held) -> store::Result<()> {
        if is_low(held) {
            let needed = held.state.keys.remaining().is_empty().into();
            let leases =
                self.store.db().await?.lease_sequences(&[held.id()], needed..=LEASE).await?;
            for (_, lease) in leases {
                held.state.keys.lease(lease.numbers().await);
            }
        }
        Ok(())
    }

    /// Waits for the channel on which a request was sent, and verifies the response. `None` if that
    /// fails, or the channel has left memory or been taken over since.
    pub(crate) async fn take_response(
        &self,
        id: ChannelId,
        exchange: &mut Exchange,
        outer: &Message,
    ) -> store::Result<Option<(Held, Message)>> {
        let Some(channel) = lock(&self.table).get(id) else { return Ok(None) };
        let mut held = channel.hold().await;
        held.state.keys.set_time(unix_time());
        let verified = held.state.keys.verify_response(exchange, outer, &mut rand::rng());
        let Ok(response) = verified else { return Ok(None) };
        if !self.settle(&mut held).await? {
            self.discard(held);
            return Ok(None);
        }
        self.top_up(&mut held).await?;
        Ok(Some((held, response.message)))
    }

    /// Holds those of the channels that exist and are not busy. That takes two statements at most,
    /// and one for each channel that starts an update.
    pub(crate) async fn hold_for_sending(
        &self,
        wanted: &HashMap<ChannelId, Wanted>,
    ) -> store::Result<HashMap<ChannelId, Held>> {
        let (mut ready, mut missing) = (HashMap::new(), Vec::new());
        for (&id, wanted) in wanted {
            let copy = lock(&self.table).get(id);
            match copy.map(|channel| channel.try_hold()) {
                Some(Some(held)) if held.state.term >= wanted.term => drop(ready.insert(id, held)),
                Some(Some(outdated)) => {
                    self.discard(outdated);
                    missing.push(id);
                }
                Some(None) => {}
                None => missing.push(id),
            }
        }
        if !missing.is_empty() {
            for stored in self.store.db().await?.channels(&missing).await? {
                let channel = self.load(stored)?;
                let held = lock(&self.table).insert(channel).try_hold();
                ready.extend(held.map(|held| (held.id(), held)));
            }
        }
        let needs_lease = |id: &ChannelId, held: &mut Held| {
            is_low(held) || wanted.get(id).is_some_and(|wanted| wanted.overtake)
        };
        let mut waiting: HashMap<_, _> = ready.extract_if(needs_lease).collect();
        if !waiting.is_empty() {
            let ids: Vec<_> = waiting.keys().copied().collect();
            let leases = self.store.db().await?.lease_sequences(&ids, RESERVE..=LEASE).await?;
            for (id, lease) in leases {
                if let Some(mut held) = waiting.remove(&id) {
                    held.state.keys.lease(lease.numbers().await);
                    ready.insert(id, held);
                }
            }
        }
        let mut outdated = Vec::new();
        for (id, held) in &mut ready {
            if !self.settle(held).await? {
                outdated.push(*id);
            }
        }
        outdated.iter().filter_map(|id| ready.remove(id)).for_each(|held| self.discard(held));
        Ok(ready)
    }
}

fn is_low(held: &Held) -> bool {
    let remaining = held.state.keys.remaining();
    remaining.end - remaining.start < RESERVE
}
