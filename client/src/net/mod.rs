//! A device's sockets.

mod multicast;
mod socket;

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};
use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::{Arc, Mutex, Weak};

use keyfold_protocol::coap::Uri;
use keyfold_protocol::coap::uri::Host;
use socket2::{Domain, Type};

pub use multicast::Interface;
pub(crate) use multicast::{Ear, Subscription};
pub(crate) use socket::{Sink, Socket};

use crate::{Error, Result, lock};

/// The longest datagram that is read.
const MAX_DATAGRAM: usize = 8192;

/// Where a device's datagrams come and go. Sockets are opened when needed, and clones share them.
#[derive(Clone)]
pub struct Network(Arc<Shared>);

struct Shared {
    interface: Interface,
    hops: u8,
    loss: Loss,
    /// By local address, and whether they send multicast.
    sockets: Mutex<HashMap<(SocketAddr, bool), Arc<Socket>>>,
    receivers: Arc<multicast::Receivers>,
}

impl Default for Network {
    fn default() -> Self {
        Self::new(Interface::Default, 1)
    }
}

impl Network {
    /// Multicast uses `interface`, and crosses at most `hops` links.
    pub fn new(interface: Interface, hops: u8) -> Self {
        Self::with(interface, hops, Arc::default())
    }

    /// Drops this share of the datagrams, in both directions, to simulate a bad link.
    pub fn set_loss(&self, percent: u8) {
        self.0.loss.0.store(percent, Ordering::Relaxed);
    }

    /// Another device's network, which hears multicast through the same sockets as this one.
    pub(crate) fn neighbour(&self) -> Self {
        Self::with(self.0.interface.clone(), self.0.hops, self.0.receivers.clone())
    }

    pub(crate) fn loses(&self) -> bool {
        self.0.loss.strikes()
    }

    /// The socket for requests to `peer`, on `port` unless that is 0.
    pub(crate) fn towards(&self, peer: SocketAddr, port: u16) -> Result<Arc<Socket>> {
        let multicast = peer.ip().is_multicast();
        let ip: IpAddr = match (peer.ip(), &self.0.interface) {
            (IpAddr::V4(_), Interface::Address(own)) if multicast => (*own).into(),
            (IpAddr::V4(ip), _) if ip.is_loopback() => Ipv4Addr::LOCALHOST.into(),
            (IpAddr::V6(ip), _) if ip.is_loopback() => ip.into(),
            (IpAddr::V4(_), _) => Ipv4Addr::UNSPECIFIED.into(),
            (IpAddr::V6(_), _) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let local = SocketAddr::new(ip, port);
        let mut sockets = lock(&self.0.sockets);
        if let Some(socket) = sockets.get(&(local, multicast)) {
            return Ok(socket.clone());
        }
        let socket = self.open(local, |raw| match multicast {
            true => self.0.interface.send_through(raw, local.is_ipv6(), self.0.hops),
            false => Ok(()),
        })?;
        sockets.insert((local, multicast), socket.clone());
        Ok(socket)
    }

    /// A socket of its own for a server. With `shares_port`, a multicast address has its port too.
    pub(crate) fn listen(&self, local: SocketAddr, shares_port: bool) -> Result<Arc<Socket>> {
        self.open(local, |raw| raw.set_reuse_address(shares_port))
    }

    /// Passes what is sent to a multicast address on to `ear`, while the result is kept.
    pub(crate) fn subscribe(&self, group: SocketAddr, ear: Weak<dyn Ear>) -> Result<Subscription> {
        let joined = self.0.receivers.subscribe(group, &self.0.interface, ear);
        joined.map_err(Error::io(format!("listen to the multicast address {group}")))
    }

    fn with(interface: Interface, hops: u8, receivers: Arc<multicast::Receivers>) -> Self {
        let (loss, sockets) = Default::default();
        Self(Arc::new(Shared { interface, hops, loss, sockets, receivers }))
    }

    fn open(
        &self,
        local: SocketAddr,
        configure: impl FnOnce(&socket2::Socket) -> std::io::Result<()>,
    ) -> Result<Arc<Socket>> {
        let open = || {
            let raw = udp(local)?;
            configure(&raw)?;
            raw.bind(&local.into())?;
            Socket::start(raw.into(), self.0.loss.clone())
        };
        open().map_err(Error::io(format!("open a socket on {local}")))
    }
}

/// The address of a `coap` URI.
pub async fn resolve(uri: &Uri) -> Result<SocketAddr> {
    let port = uri.port_or_default().filter(|_| uri.scheme == "coap");
    let port = port.ok_or(Error::Unsuitable("the URI must begin with coap://"))?;
    let found = match &uri.host {
        Host::Ip { address: IpAddr::V6(ip), zone: Some(zone) } => {
            multicast::index_of(zone).map(|index| SocketAddrV6::new(*ip, port, 0, index).into())
        }
        Host::Ip { address, .. } => Ok(SocketAddr::new(*address, port)),
        // IPv4 first, which is where a manager listens by default.
        Host::Name(name) => tokio::net::lookup_host((name.as_str(), port)).await.and_then(|all| {
            all.min_by_key(SocketAddr::is_ipv6).ok_or(std::io::ErrorKind::NotFound.into())
        }),
    };
    found.map_err(Error::io(format!("find {}", uri.host)))
}

/// A socket that hears only the multicast addresses which it joins itself.
fn udp(local: SocketAddr) -> std::io::Result<socket2::Socket> {
    let raw = socket2::Socket::new(Domain::for_address(local), Type::DGRAM, None)?;
    raw.set_nonblocking(true)?;
    match local {
        SocketAddr::V4(_) => raw.set_multicast_all_v4(false)?,
        SocketAddr::V6(_) => {
            raw.set_only_v6(true)?;
            raw.set_multicast_all_v6(false)?;
        }
    }
    Ok(raw)
}

/// Hands over the datagrams that are waiting, but not so many that other tasks starve.
fn drain(udp: &tokio::net::UdpSocket, mut take: impl FnMut(SocketAddr, &[u8])) {
    let mut buffer = [0; MAX_DATAGRAM];
    for _ in 0..64 {
        let Ok((len, from)) = udp.try_recv_from(&mut buffer) else { return };
        take(from, buffer.get(..len).unwrap_or_default());
    }
}

/// The percentage of datagrams to drop.
#[derive(Clone, Default)]
struct Loss(Arc<AtomicU8>);

impl Loss {
    fn strikes(&self) -> bool {
        let percent = self.0.load(Ordering::Relaxed);
        percent > 0 && rand::random_range(0..100) < percent
    }
}
