//! Secure channels: the OSCORE contexts that devices share with the manager.
//!
//! The database has the keys and the sequence numbers; a server has a copy in memory. Replay
//! windows are never stored. A server that loads a channel starts a new term for it, which voids
//! every other server's window, and recovers its own with Echo (RFC 8613, Appendix B.1.2).

mod allowance;
mod blocks;
mod expiry;
mod handshake;
mod held;
mod open;
mod opening;
mod peer_count;
mod recipient_ids;
mod recording;
mod renewal;
mod sending;
mod table;
mod token;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use keyfold_protocol::coap::{BlockLimits, BlockServer, Echo};
use prometheus::IntCounterVec;

pub(crate) use expiry::Expiry;
pub(crate) use handshake::Handshakes;
pub(crate) use held::Held;
pub(crate) use open::{MAX_CANDIDATES, Opened};
pub(crate) use sending::Wanted;
pub(crate) use token::TokenChannels;

use crate::bus::{Bus, Hint, Hints};
use crate::cli::ChannelSettings;
use crate::metrics::Metrics;
use crate::store::{self, Batcher, ChannelId, Store, StoredChannel};
use crate::sync::lock;

/// The most sequence numbers leased at a time. A new channel's first lease has one-byte Partial IVs.
const LEASE: u64 = 256;
const ECHO_LIFETIME: Duration = Duration::from_secs(120);
const EXPIRY_INTERVAL: Duration = Duration::from_secs(10);

pub(crate) struct Channels {
    store: Store,
    settings: ChannelSettings,
    table: Mutex<table::Table>,
    openings: Batcher<opening::Basis, bool>,
    recording: Mutex<recording::Recording>,
    /// For handshakes, tokens and ID updates.
    ids: recipient_ids::RecipientIds,
    /// The channels that keep their keys from before an update, and until when: by
    /// [`Self::now`], and by [`unix_time`].
    retaining: Mutex<VecDeque<((Duration, u64), ChannelId)>>,
    renewals: IntCounterVec,
    blocks: Mutex<BlockServer<ChannelId>>,
    echo: Echo,
    start: Instant,
}

impl Channels {
    pub(crate) fn new(
        store: Store,
        settings: ChannelSettings,
        bus: &Bus,
        metrics: &Metrics,
    ) -> Arc<Self> {
        let help =
            "Channels renewed: with new keys, with new IDs, or by ending them for a handshake.";
        Arc::new(Self {
            ids: recipient_ids::RecipientIds::new(store.clone(), bus.subscribe()),
            store,
            settings,
            retaining: Mutex::default(),
            renewals: metrics.counter_by("channel_renewals_total", "by", help),
            table: Mutex::default(),
            openings: Batcher::default(),
            recording: Mutex::default(),
            blocks: Mutex::new(BlockServer::new(&BlockLimits::default())),
            echo: Echo::new(ECHO_LIFETIME, &mut rand::rng()),
            start: Instant::now(),
        })
    }

    /// Wipes keys that are no longer needed from memory (invariant 7). Nothing depends on this for
    /// refusing a request: each is checked against the database.
    pub(crate) async fn run(self: Arc<Self>, mut hints: Hints) {
        let mut ticks = tokio::time::interval(EXPIRY_INTERVAL);
        loop {
            tokio::select! {
                _ = ticks.tick() => {
                    lock(&self.blocks).expire(self.now());
                    self.end_retention();
                }
                hint = hints.next() => if let Hint::Device(device) = hint {
                    let channels = lock(&self.table).of_device(device);
                    self.forget(&channels);
                },
            }
        }
    }

    fn load(&self, stored: StoredChannel) -> store::Result<held::Channel> {
        let policy = self.policy(stored.origin, stored.state.peer());
        held::Channel::load(stored, policy)
    }

    fn forget(&self, channels: &[ChannelId]) {
        for channel in channels {
            lock(&self.table).remove(*channel);
            lock(&self.blocks).forget(channel);
        }
    }

    fn now(&self) -> Duration {
        self.start.elapsed()
    }
}

/// The clock by which keys age.
pub(crate) fn unix_time() -> u64 {
    std::time::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_secs())
}
