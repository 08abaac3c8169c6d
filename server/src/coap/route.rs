//! The two ends of a datagram.

use std::net::{IpAddr, Ipv6Addr, SocketAddr, SocketAddrV6};

/// The message layer's tables hold hundreds of thousands of these as keys. So it is packed, and the
/// field that most often differs is compared first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Route {
    peer_port: u16,
    local_port: u16,
    /// The interface to which a link-local peer belongs.
    zone: u32,
    peer: Ipv6Addr,
    local: Ipv6Addr,
}

impl Route {
    pub(crate) fn new(peer: SocketAddr, local: SocketAddr) -> Self {
        let packed = |address: SocketAddr| match address {
            SocketAddr::V4(address) => (address.ip().to_ipv6_mapped(), 0),
            SocketAddr::V6(address) => (*address.ip(), address.scope_id()),
        };
        let ((peer_ip, zone), (local_ip, _)) = (packed(peer), packed(local));
        Self {
            peer_port: peer.port(),
            local_port: local.port(),
            zone,
            peer: peer_ip,
            local: local_ip,
        }
    }

    /// An IPv4 address is never in its IPv6-mapped form, here or in [`Self::local`].
    pub(crate) fn peer(self) -> SocketAddr {
        self.in_zone(self.peer, self.peer_port)
    }

    pub(crate) fn local(self) -> SocketAddr {
        (self.local.to_canonical(), self.local_port).into()
    }

    /// The local address with any port, in a form that can be bound.
    pub(super) fn local_host(self) -> SocketAddr {
        self.in_zone(self.local, 0)
    }

    fn in_zone(self, ip: Ipv6Addr, port: u16) -> SocketAddr {
        match ip.to_canonical() {
            IpAddr::V4(ip) => (ip, port).into(),
            IpAddr::V6(ip) => SocketAddrV6::new(ip, port, 0, self.zone).into(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_come_back_in_their_plain_form_and_keep_the_peers_zone() {
        for [peer, local, plain_peer] in [
            ["10.0.0.1:7", "10.0.0.2:5683", "10.0.0.1:7"],
            ["[::ffff:10.0.0.1]:7", "10.0.0.2:5683", "10.0.0.1:7"],
            ["[fe80::1%3]:7", "[fe80::2]:5683", "[fe80::1%3]:7"],
        ] {
            let route = Route::new(peer.parse().unwrap(), local.parse().unwrap());
            assert_eq!([route.peer().to_string(), route.local().to_string()], [plain_peer, local]);
        }
    }
}
