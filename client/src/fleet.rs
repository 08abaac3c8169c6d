//! Many real members in one process, for demonstrations, fault tests and benchmarks.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use keyfold_protocol::cose::Curve;
use keyfold_protocol::credential::Credential;
use keyfold_protocol::group::Epoch;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::task::JoinSet;

use crate::{
    Access, Backoff, Edhoc, Error, Group, Interface, JoinOptions, Member, Network, Options, Result,
    Store,
};

/// Well within the kernel's range of ephemeral ports.
const MAX_SOCKETS: usize = 16_384;
const MAX_REFUSALS: u8 = 3;

/// Devices that keep their state in memory. Each has one task.
///
/// Each also has a socket of its own, as far as the limit on open files allows. Past that they
/// share sockets evenly, and those on one socket share its losses.
pub struct Fleet {
    manager: SocketAddr,
    devices: Vec<Arc<Simulated>>,
}

/// One device of a [`Fleet`].
pub struct Simulated {
    member: Member,
    credential: Credential,
    network: Network,
}

impl Fleet {
    /// Options for a large fleet: multicast stays on loopback, and a member holds one observation
    /// and only the credentials that it needs.
    pub fn options() -> Options {
        Options {
            network: Network::new(Interface::Address(Ipv4Addr::LOCALHOST), 1),
            observe_active: false,
            prefetch_credentials: false,
            ..Options::default()
        }
    }

    /// Makes `size` devices with new keys, and raises the process's limit on open files.
    /// `credential` is the manager's for method 3 and suite 2.
    pub fn new(
        size: usize,
        manager: SocketAddr,
        credential: &Credential,
        options: &Options,
    ) -> Result<Self> {
        let networks = (0..size.min(socket_budget())).map(|_| options.network.neighbour());
        let networks: Vec<_> = networks.collect();
        let devices = networks.iter().cycle().take(size).map(|network| {
            let identity = Edhoc::generate_identity(Curve::P256);
            let own = identity.credential().clone();
            let access = Access::Edhoc(Edhoc::new(identity, credential.clone()));
            let options = Options { network: network.clone(), ..options.clone() };
            let member = Member::new(manager, access, Store::in_memory(), options)?;
            Ok(Arc::new(Simulated { member, credential: own, network: network.clone() }))
        });
        Ok(Self { manager, devices: devices.collect::<Result<_>>()? })
    }

    /// The same devices at the same addresses, which have lost all but their identities.
    pub fn after_power_cut(self) -> Result<Self> {
        let devices = self.devices.into_iter().map(|old| {
            let device = old.member.device();
            let (access, options) = (device.access.clone(), device.options.clone());
            let member = Member::new(self.manager, access, Store::in_memory(), options)?;
            let (credential, network) = (old.credential.clone(), old.network.clone());
            Ok(Arc::new(Simulated { member, credential, network }))
        });
        Ok(Self { manager: self.manager, devices: devices.collect::<Result<_>>()? })
    }

    pub fn devices(&self) -> &[Arc<Simulated>] {
        &self.devices
    }

    /// Has every device join at once, as after a power cut. The results are in the devices' order.
    pub async fn join(&self, group: &str, options: &JoinOptions) -> Vec<Result<Group>> {
        let request = Arc::new((group.to_owned(), options.clone()));
        let mut joins = JoinSet::new();
        for (index, device) in self.devices.iter().cloned().enumerate() {
            let request = request.clone();
            joins.spawn(async move { (index, device.join(&request.0, &request.1).await) });
        }
        let mut results = joins.join_all().await;
        results.sort_by_key(|(index, _)| *index);
        results.into_iter().map(|(_, result)| result).collect()
    }

    /// Waits until each member of `group`, offline or not, holds `epoch` or has been evicted.
    pub async fn reaches(&self, group: &str, epoch: Epoch) {
        for group in self.devices.iter().filter_map(|device| device.member.group(group).ok()) {
            _ = group.reaches(epoch).await;
        }
    }
}

impl Simulated {
    pub fn member(&self) -> &Member {
        &self.member
    }

    /// What the operator enrols.
    pub fn credential(&self) -> &Credential {
        &self.credential
    }

    /// Joins, and keeps trying for as long as the manager is silent or busy.
    pub async fn join(&self, group: &str, options: &JoinOptions) -> Result<Group> {
        let (mut backoff, mut refusals) = (Backoff::default(), 0);
        loop {
            let error = match self.member.join(group, options).await {
                Ok(group) => return Ok(group),
                Err(error) => error,
            };
            match error {
                // A manager under load forgets handshakes, which looks like not being enrolled.
                Error::Handshake(_) if refusals < MAX_REFUSALS => refusals += 1,
                _ if error.is_transient() => {}
                _ => return Err(error),
            }
            tokio::time::sleep(backoff.after(&error)).await;
        }
    }

    /// `None` unless the device is a member.
    pub fn epoch(&self, group: &str) -> Option<Epoch> {
        self.member.group(group).ok()?.status().epoch
    }

    /// Drops this share of the device's datagrams. At 100 it is offline. It does not notice when
    /// that ends: [`Group::nudge`] tells it.
    pub fn set_loss(&self, percent: u8) {
        self.network.set_loss(percent);
    }
}

/// Leaves a quarter of the file descriptors to the rest of the process.
fn socket_budget() -> usize {
    let maximum = getrlimit(Resource::Nofile).maximum;
    _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    let limit = getrlimit(Resource::Nofile).current.and_then(|limit| usize::try_from(limit).ok());
    (limit.unwrap_or(usize::MAX) / 4 * 3).clamp(1, MAX_SOCKETS)
}
