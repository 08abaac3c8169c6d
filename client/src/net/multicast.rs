//! IP multicast: the choice of an interface, and one receiving socket for each address.

use std::collections::HashMap;
use std::convert::Infallible;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::str::FromStr;
use std::sync::{Arc, Mutex, Weak};

use socket2::InterfaceIndexOrAddress;
use tokio::net::UdpSocket;
use tokio_util::task::AbortOnDropHandle;

use crate::lock;

/// The network interface for multicast.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Interface {
    /// The one that the routing table picks.
    #[default]
    Default,
    Name(String),
    /// The one with this address. It serves IPv4 only.
    Address(Ipv4Addr),
}

impl FromStr for Interface {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(match text {
            // Named, it would send from no address at all: its own has too narrow a scope.
            "lo" => Self::Address(Ipv4Addr::LOCALHOST),
            _ => text.parse().map_or_else(|_| Self::Name(text.into()), Self::Address),
        })
    }
}

impl Interface {
    pub(super) fn send_through(&self, raw: &socket2::Socket, v6: bool, hops: u8) -> io::Result<()> {
        if v6 {
            raw.set_multicast_hops_v6(hops.into())?;
            return raw.set_multicast_if_v6(self.index()?);
        }
        raw.set_multicast_ttl_v4(hops.into())?;
        match self {
            Self::Default => Ok(()),
            Self::Name(name) => index_of(name).and_then(|_| raw.bind_device(Some(name.as_bytes()))),
            Self::Address(own) => raw.set_multicast_if_v4(own),
        }
    }

    fn join(&self, mut group: SocketAddr) -> io::Result<UdpSocket> {
        let raw = super::udp(group)?;
        raw.set_reuse_address(true)?;
        match (&mut group, self) {
            (SocketAddr::V4(group), Self::Address(own)) => {
                raw.join_multicast_v4(group.ip(), own)?;
            }
            (SocketAddr::V4(group), _) => {
                let index = InterfaceIndexOrAddress::Index(self.index()?);
                raw.join_multicast_v4_n(group.ip(), &index)?;
            }
            (SocketAddr::V6(group), _) => {
                if group.scope_id() == 0 {
                    group.set_scope_id(self.index()?);
                }
                raw.join_multicast_v6(group.ip(), group.scope_id())?;
            }
        }
        // Bound to the group's address, it gets no unicast: that is how the two are told apart.
        raw.bind(&group.into())?;
        UdpSocket::from_std(raw.into())
    }

    fn index(&self) -> io::Result<u32> {
        match self {
            Self::Default => Ok(0),
            Self::Name(name) => index_of(name),
            Self::Address(_) => Err(io::Error::other("IPv6 needs an interface that has a name")),
        }
    }
}

pub(super) fn index_of(name: &str) -> io::Result<u32> {
    if let Ok(index) = name.parse() {
        return Ok(index);
    }
    let any = std::os::unix::net::UnixDatagram::unbound()?;
    rustix::net::netdevice::name_to_index(&any, name)
        .map_err(|_| io::Error::other(format!("there is no interface {name:?}")))
}

/// Something that takes the datagrams sent to a multicast address.
pub(crate) trait Ear: Send + Sync {
    fn hear(self: Arc<Self>, from: SocketAddr, datagram: &[u8]);
}

/// Keeps a multicast address joined.
pub(crate) type Subscription = Arc<Receiver>;

pub(crate) struct Receiver {
    ears: Arc<Mutex<Vec<Weak<dyn Ear>>>>,
    _task: AbortOnDropHandle<()>,
}

#[derive(Default)]
pub(super) struct Receivers(Mutex<HashMap<SocketAddr, Weak<Receiver>>>);

impl Receivers {
    pub(super) fn subscribe(
        &self,
        group: SocketAddr,
        interface: &Interface,
        ear: Weak<dyn Ear>,
    ) -> io::Result<Subscription> {
        let mut receivers = lock(&self.0);
        let receiver = match receivers.get(&group).and_then(Weak::upgrade) {
            Some(receiver) => receiver,
            None => {
                let ears = Arc::default();
                let task = tokio::spawn(receive(interface.join(group)?, Arc::clone(&ears)));
                Arc::new(Receiver { ears, _task: AbortOnDropHandle::new(task) })
            }
        };
        receivers.insert(group, Arc::downgrade(&receiver));
        lock(&receiver.ears).push(ear);
        Ok(receiver)
    }
}

async fn receive(udp: UdpSocket, ears: Arc<Mutex<Vec<Weak<dyn Ear>>>>) {
    while udp.readable().await.is_ok() {
        super::drain(&udp, |from, datagram| {
            lock(&ears).retain(|ear| ear.upgrade().map(|ear| ear.hear(from, datagram)).is_some());
        });
        tokio::task::yield_now().await;
    }
}
