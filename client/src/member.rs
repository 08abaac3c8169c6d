//! One device, with its manager and its groups.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use keyfold_member::GroupId;
use keyfold_protocol::group::Policy;
use keyfold_protocol::kudos::Limits;

use crate::engine::{Content, Device, State, Watch, load, load_all};
use crate::{Access, Connection, Ending, Error, Group, Network, Result, Status, Store};

/// The document with the port that the manager was given in a `control_uri`.
pub(crate) const CONTROL_PORT: &str = "control-port";

/// A device. Its groups are followed for as long as it, or a handle on one, is kept.
pub struct Member {
    connection: Connection,
}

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
        let device = Device::start(socket, manager, access, store, options, true)?;
        Ok(Self { connection: Connection { device } })
    }

    /// A group that this device has joined, now or in an earlier process.
    pub fn group(&self, name: &str) -> Result<Group> {
        let device = self.device();
        let is_live = |watch: &&Arc<Watch>| watch.name == name && watch.id().is_ok();
        let live = device.state().watches.iter().find(is_live).cloned();
        match live {
            Some(watch) => Ok(Group::new(device.clone(), watch)),
            None => device.step(|state, now| self.handle(name, state, now)),
        }
    }

    /// For any other request to the manager.
    pub fn connection(&self) -> &Connection {
        &self.connection
    }

    /// What a state directory says of each group. It asks nobody, and needs no lock.
    pub fn stored_groups(store: &Store) -> Result<Vec<Status>> {
        let status = |(name, content): (String, Content)| match content {
            Content::Member(saved) => Status::stored(&name, &saved),
            Content::Ended(ending) => Status::ended(&name, ending),
        };
        load_all(store)?.into_iter().map(|group| group.map(status)).collect()
    }

    pub(crate) fn device(&self) -> &Arc<Device> {
        &self.connection.device
    }

    pub(crate) fn handle(&self, name: &str, state: &mut State, now: Duration) -> Result<Group> {
        state.watches.retain(|watch| watch.id().is_ok());
        let watch = match self.resume(name, state, now)? {
            Ok(id) => match state.watches.iter().find(|watch| watch.name == name) {
                Some(watch) => watch.clone(),
                None => state.watches.push_mut(Watch::new(name, id)).clone(),
            },
            Err(ending) => {
                let watch = Watch::new(name, GroupId(0));
                watch.end(ending);
                watch
            }
        };
        Ok(Group::new(self.device().clone(), watch))
    }

    /// The group's place in the state machine, which gets it from the store if need be, or else why
    /// the membership has ended.
    pub(crate) fn resume(
        &self,
        name: &str,
        state: &mut State,
        now: Duration,
    ) -> Result<Result<GroupId, Ending>> {
        if let Some(status) = state.member.groups().find(|status| status.name == name) {
            return Ok(status.ended.map_or(Ok(status.id), |ending| Err(Ending::of(ending))));
        }
        let device = self.device();
        let saved = match load(&device.store, name)?.ok_or_else(|| Error::NotJoined(name.into()))? {
            Content::Member(saved) => *saved,
            Content::Ended(ending) => return Ok(Err(ending)),
        };
        if saved.control_uri.is_some() {
            // Without a route for now, it observes.
            _ = device.use_control(state, now);
        }
        let restored = state.member.restore_group(now, name, saved);
        restored.map(Ok).map_err(|reason| device.store.damaged_group(name, Error::of(reason)))
    }
}
