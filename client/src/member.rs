//! One device, with its manager and its groups.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use keyfold_protocol::coap::BlockServer;
use keyfold_protocol::group::Policy;
use keyfold_protocol::kudos::Limits;

use crate::group::State;
use crate::{Access, Connection, Error, Group, Network, Result, Status, Store, lock};

/// The document with the port that the manager was given in a `control_uri`.
pub(crate) const CONTROL_PORT: &str = "control-port";

/// A device. Its groups are followed for as long as it, or their handle, is kept.
pub struct Member {
    pub(crate) device: Arc<Device>,
    pub(crate) groups: Arc<Groups>,
}

/// What all groups of a device share.
pub(crate) struct Device {
    pub(crate) connection: Connection,
    pub(crate) store: Store,
    pub(crate) options: Options,
    /// The manager keeps one challenge for each device, so proofs are made one at a time.
    pub(crate) proving: tokio::sync::Mutex<()>,
}

/// What the manager's own requests reach.
#[derive(Default)]
pub(crate) struct Groups {
    /// At most one live context for each group, since a second would repeat nonces (invariant 2).
    pub(crate) joined: Mutex<BTreeMap<String, Group>>,
    /// Made with the first request, which most members never get.
    pub(crate) uploads: Mutex<Option<Box<Uploads>>>,
}

/// Requests that come in blocks, and the origin of their clock.
type Uploads = (BlockServer<()>, Instant);

/// How a member behaves in all its groups.
#[derive(Clone)]
pub struct Options {
    pub network: Network,
    pub policy: Policy,
    /// What the keys of the channel to the manager may go through before they are renewed.
    pub channel_limits: Limits,
    /// Whether to follow rekeys in the background. Without it, call [`Group::refresh`].
    pub follow: bool,
    /// Whether to observe `active` as well as the key. Otherwise it is read at each refresh.
    pub observe_active: bool,
    /// Whether to fetch peers' credentials before they are needed, which keeps the group working
    /// while the manager is down. Otherwise each is fetched with its owner's first message.
    pub prefetch_credentials: bool,
    /// A response to a multicast request waits for a random part of this, so that a group's
    /// responses do not collide (RFC 7252, section 8.2). Raise it for a large group or a slow link.
    pub leisure: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            network: Network::default(),
            policy: Policy::default(),
            channel_limits: Limits::default(),
            follow: true,
            observe_active: true,
            prefetch_credentials: true,
            leisure: Duration::from_millis(100),
        }
    }
}

impl Member {
    /// Sends nothing yet, so it succeeds while the manager is down. It needs a Tokio runtime.
    pub fn new(
        manager: SocketAddr,
        access: Access,
        store: Store,
        options: Options,
    ) -> Result<Self> {
        let port = store.read(CONTROL_PORT)?.unwrap_or(0);
        // If the port is taken, rekeys are observed instead.
        let network = &options.network;
        let socket = network.towards(manager, port).or_else(|_| network.towards(manager, 0))?;
        store.claim()?;
        let groups = Arc::new(Groups::default());
        socket.add_sink(Arc::<Groups>::downgrade(&groups));
        let connection =
            Connection::on(socket, manager, access, store.clone(), options.channel_limits);
        let device = Device { connection, store, options, proving: Default::default() };
        Ok(Self { device: Arc::new(device), groups })
    }

    /// A group that this device has joined, now or in an earlier process.
    pub fn group(&self, name: &str) -> Result<Group> {
        let mut groups = lock(&self.groups.joined);
        if let Some(group) = groups.get(name) {
            return Ok(group.clone());
        }
        let state = State::load(&self.device.store, name, self.device.options.policy)?;
        let state = state.ok_or_else(|| Error::NotJoined(name.into()))?;
        let group = Group::start(self.device.clone(), name, state, true);
        groups.insert(name.into(), group.clone());
        Ok(group)
    }

    /// For any other request to the manager.
    pub fn connection(&self) -> &Connection {
        &self.device.connection
    }

    /// What a state directory says of each group. It asks nobody, and needs no lock.
    pub fn stored_groups(store: &Store) -> Result<Vec<Status>> {
        State::all_stored(store)
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        self.store.release();
    }
}
