//! Secure channels: the OSCORE contexts that devices share with the manager.
//!
//! The database has the keys and the sequence numbers; a server has a copy in memory. Replay
//! windows are never stored. A server that loads a channel starts a new term for it, which voids
//! every other server's window, and recovers its own with Echo (RFC 8613, Appendix B.1.2).

mod blocks;
mod expiry;
mod handshake;
mod held;
mod open;
mod recipient_ids;
mod sending;
mod stored;
mod table;
mod token;

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use keyfold_protocol::coap::{BlockLimits, BlockServer, Echo};
use keyfold_protocol::oscore::{Context, Material};
use time::OffsetDateTime;

pub(crate) use expiry::Expiry;
pub(crate) use handshake::Handshakes;
pub(crate) use held::Held;
pub(crate) use open::{MAX_CANDIDATES, Opened};
pub(crate) use sending::Wanted;
pub(crate) use stored::encode_new;
pub(crate) use token::TokenChannels;

use crate::bus::{Hint, Hints};
use crate::store::{self, Actor, ChannelId, Device, NewChannel, Origin, Store, Term, Tx};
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

/// What a new channel rests on.
struct Basis {
    origin: Origin,
    /// The public key whose possession the handshake proved.
    proven_key: Option<Vec<u8>>,
    expires_at: Option<OffsetDateTime>,
}

/// A channel whose transaction has yet to commit.
struct Opening {
    channel: held::Channel,
    pruned: Vec<ChannelId>,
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

    /// Starts to serve a channel, once it is durable.
    fn take_up(&self, opening: Opening) {
        self.forget(&opening.pruned);
        lock(&self.table).insert(opening.channel);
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

/// Stores a channel that was agreed just now. `None` if the device has been deleted meanwhile.
async fn store_new(
    tx: &mut Tx,
    device: &Device,
    material: &Material,
    Basis { origin, proven_key, expires_at }: Basis,
    peer: SocketAddr,
) -> store::Result<Option<Opening>> {
    let context = Context::new(material, 0..LEASE).map_err(|_| store::Error::Damaged("channel"))?;
    let new = NewChannel {
        device: device.id,
        origin,
        recipient_id: material.recipient_id.as_bytes(),
        id_context: material.id_context.as_deref(),
        context: &encode_new(material),
        proven_key: proven_key.as_deref(),
        leased: LEASE,
        expires_at,
    };
    let Some(id) = tx.insert_channel(new).await? else { return Ok(None) };
    let pruned = tx.prune_channels(device.id, CHANNELS_PER_DEVICE).await?;
    let event = Actor::device(&device.name, peer).did("channel.opened").device(&device.name);
    tx.record(&[event.with("origin", origin.name())]).await?;
    let owner = held::Owner { device: device.id, name: device.name.clone(), proven_key };
    let channel = held::Channel::new(id, owner, context, Term::default(), true);
    Ok(Some(Opening { channel, pruned }))
}
