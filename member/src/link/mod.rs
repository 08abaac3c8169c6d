//! CoAP's message layer (RFC 7252, section 4), as small as a device needs it. Unlike a server's,
//! it times retransmissions by the measured round trip, and can share its socket with others.

mod ids;
mod incoming;
mod outgoing;
mod route;

use alloc::vec::Vec;
use core::net::SocketAddr;

pub use incoming::refusal;
pub(crate) use incoming::{Inbound, WayBack};
use keyfold_protocol::coap::{Kind, Message, Packet, Token};
pub(crate) use outgoing::Envelope;
pub use route::Route;

use crate::io::Io;
use crate::time::{Millis, NEVER, Timer};
use crate::{Config, GroupId};

/// The driver's name for one of its sockets. An answer leaves by the one that its cause came to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Socket(pub u32);

impl Socket {
    /// The one towards the manager, and the only one that a device needs.
    pub const MAIN: Self = Self(0);
}

/// A datagram to send.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transmit {
    pub to: SocketAddr,
    pub socket: Socket,
    pub datagram: Vec<u8>,
}

/// How a datagram came in.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Arrival {
    pub from: SocketAddr,
    pub socket: Socket,
    /// Whether it was sent to a multicast address.
    pub multicast: bool,
    pub serves: Serves,
    /// Whether requests that come here, and their responses, may go in blocks.
    pub blocks: bool,
}

/// Whose requests a socket takes. Responses and the manager's own messages are always taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Serves {
    Nothing,
    Group(GroupId),
    All,
}

impl Arrival {
    /// At the main socket, which serves every group.
    pub fn unicast(from: SocketAddr) -> Self {
        Self { from, socket: Socket::MAIN, multicast: false, serves: Serves::All, blocks: true }
    }

    pub fn multicast(from: SocketAddr) -> Self {
        Self { multicast: true, ..Self::unicast(from) }
    }
}

pub(crate) struct Link {
    pub(crate) manager: SocketAddr,
    pub(crate) route: Route,
    /// When blocks go back to the size that the maker chose.
    pub(crate) widen: Timer,
    /// When anything last came from the manager.
    pub(crate) heard_at: Option<Millis>,
    pub(crate) transmits: Vec<Transmit>,
    flights: Vec<outgoing::Flight>,
    seen: Vec<incoming::Seen>,
    counters: Vec<ids::Counter>,
    /// The Message ID of the latest ping.
    ping: Option<u16>,
}

impl Link {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            manager: config.manager,
            route: Route { block_size: config.block_size, ..Route::default() },
            widen: Timer::OFF,
            heard_at: None,
            transmits: Vec::new(),
            flights: Vec::new(),
            seen: Vec::new(),
            counters: Vec::new(),
            ping: None,
        }
    }

    pub(crate) fn deadline(&self) -> Millis {
        let flights = self.flights.iter().map(|flight| flight.due);
        flights.chain(self.seen.iter().map(|seen| seen.acknowledge.0)).fold(NEVER, Millis::min)
    }
}

impl Io {
    pub(crate) fn transmit(&mut self, to: SocketAddr, socket: Socket, datagram: Vec<u8>) {
        if self.link.transmits.len() < self.limits.queue {
            self.link.transmits.push(Transmit { to, socket, datagram });
        }
    }
}

/// An IPv6 address comes back with a scope and a flow label that the sender did not give.
pub(crate) fn is_same(one: &SocketAddr, other: &SocketAddr) -> bool {
    one.port() == other.port() && one.ip() == other.ip()
}

fn empty(kind: Kind, id: u16) -> Vec<u8> {
    Packet { kind, id, token: Token::default(), message: Message::default() }.encode()
}
