//! Secure channels: the OSCORE contexts that devices share with the manager.
//!
//! The database has the keys and the sequence numbers; a server has a copy in memory. Replay
//! windows are never stored. A server that loads a channel starts a new term for it, which voids
//! every other server's window, and recovers its own with Echo (RFC 8613, Appendix B.1.2).

mod blocks;
mod handshake;
mod held;
mod open;
mod recipient_ids;
mod sending;
mod stored;
mod table;

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use keyfold_protocol::coap::{BlockLimits, BlockServer, Echo};
use keyfold_protocol::oscore::{Context, Material};

pub(crate) use handshake::Handshakes;
pub(crate) use held::Held;
pub(crate) use open::{MAX_CANDIDATES, Opened};
pub(crate) use sending::Wanted;
pub(crate) use stored::encode_new;

use crate::bus::{Hint, Hints};
use crate::store::{self, Actor, ChannelId, Device, NewChannel, Origin, Store, Term};
use crate::sync::lock;

/// Sequence numbers leased at a time. A new channel's first lease has one-byte Partial IVs.
const LEASE: u64 = 256;
/// Besides a pre-shared one.
const CHANNELS_PER_DEVICE: i64 = 8;
const ECHO_LIFETIME: Duration = Duration::from_secs(120);
const EXPIRY_INTERVAL: Duration = Duration::from_secs(10);

pub(crate) struct Channels {
    store: Store,
    table: Mutex<table::Table>,
    blocks: Mutex<BlockServer<ChannelId>>,
    echo: Echo,
    start: Instant,
}

impl Channels {
    pub(crate) fn new(store: Store) -> Arc<Self> {
        Arc::new(Self {
            store,
            table: Mutex::default(),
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
                _ = ticks.tick() => lock(&self.blocks).expire(self.now()),
                hint = hints.next() => if let Hint::Device(device) = hint {
                    let channels = lock(&self.table).of_device(device);
                    self.forget(&channels);
                },
            }
        }
    }

    /// Stores a channel that was agreed just now. False if the device has been deleted meanwhile.
    async fn establish(
        &self,
        device: &Device,
        material: &Material,
        origin: Origin,
        proven_key: Option<Vec<u8>>,
        peer: SocketAddr,
    ) -> store::Result<bool> {
        let context = Context::new(material, 0..LEASE);
        let context = context.map_err(|_| store::Error::Damaged("channel"))?;
        let mut tx = self.store.begin().await?;
        let new = NewChannel {
            device: device.id,
            origin,
            recipient_id: material.recipient_id.as_bytes(),
            id_context: material.id_context.as_deref(),
            context: &encode_new(material),
            proven_key: proven_key.as_deref(),
            leased: LEASE,
        };
        let Some(id) = tx.insert_channel(new).await? else { return Ok(false) };
        let pruned = tx.prune_channels(device.id, CHANNELS_PER_DEVICE).await?;
        let event = Actor::device(&device.name, peer).did("channel.opened").device(&device.name);
        tx.record(&[event.with("origin", origin.name())]).await?;
        tx.commit().await?;

        self.forget(&pruned);
        let owner = held::Owner { device: device.id, name: device.name.clone(), proven_key };
        lock(&self.table).insert(held::Channel::new(id, owner, context, Term::default(), true));
        Ok(true)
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
