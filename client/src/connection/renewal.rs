//! Seeing updates of keys (KUDOS) and of IDs through, whichever side starts them.

use std::sync::Arc;

use keyfold_protocol::kudos;
use keyfold_protocol::oscore::Error::{NoIdUpdate, NoKeyUpdate};

use super::{Channel, Connection};
use crate::Result;

/// More than an offer of an ID that the manager ignores takes to run out.
const MAX_ROUND_TRIPS: usize = 40;

/// What to replace in the channel to the manager.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Renewal {
    Keys,
    Ids,
    KeysAndIds,
}

impl Connection {
    /// Renews the channel without a handshake, and returns once both sides have moved.
    /// Observations go on.
    pub async fn renew(&self, what: Renewal) -> Result<()> {
        let (keys, ids) = (what != Renewal::Ids, what != Renewal::Keys);
        // This opens the channel, and mends it if need be.
        let channel = self.exchange(kudos::request()).await?.1.channel;
        let _alone = channel.settling.lock().await;
        channel.settle().await?;
        let before = channel.with(|channel| {
            if keys {
                channel.start_key_update(&mut rand::rng())?;
            }
            if ids {
                channel.start_id_update(&mut rand::rng())?;
            }
            Ok(channel.state().material().clone())
        })?;
        channel.settle().await?;
        channel.with(|channel| match channel.state().material() {
            now if keys && now.master_secret == before.master_secret => Err(NoKeyUpdate),
            now if ids && now.sender_id == before.sender_id => Err(NoIdUpdate),
            _ => Ok(()),
        })
    }
}

impl Channel {
    /// If this fails, the update goes on with the next message.
    pub(super) fn settle_in_background(self: &Arc<Self>) {
        if !self.wants_exchange() || self.settling.try_lock().is_err() {
            return;
        }
        let channel = self.clone();
        tokio::spawn(async move {
            let Ok(_alone) = channel.settling.try_lock() else { return };
            if let Some(Err(reason)) = channel.gone.run_until_cancelled(channel.settle()).await {
                tracing::debug!(%reason, "an update of the channel is unfinished");
            }
        });
    }

    async fn settle(self: &Arc<Self>) -> Result<()> {
        for _ in (0..MAX_ROUND_TRIPS).take_while(|_| self.wants_exchange()) {
            self.exchange(kudos::request(), None).await?;
        }
        Ok(())
    }

    fn wants_exchange(&self) -> bool {
        self.with(|keys| Ok(keys.wants_exchange())).unwrap_or(false)
    }
}
