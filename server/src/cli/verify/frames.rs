//! From captured frames to UDP datagrams.

use std::net::{IpAddr, SocketAddr};

use etherparse::defrag::IpDefragPool;
use etherparse::{
    EtherType, IpNumber, LaxSlicedPacket, NetSlice, SlicedPacket, TransportSlice, UdpSlice,
};
use keyfold_client::verifier::Datagram;
use pcap_file::DataLink;

use super::capture::Frame;

/// An unfinished datagram is forgotten once this many later fragments have come, or twice as many.
const FRAGMENT_WINDOW: u64 = 256;

/// What a frame turned out to be.
pub(super) enum Content {
    Udp(Datagram),
    /// Part of a datagram that is not yet whole.
    Fragment,
    /// A UDP datagram whose end the capture did not keep.
    Cut,
    UnknownLink(DataLink),
    Other,
}

#[derive(Default)]
pub(super) struct Unwrapper {
    /// Each datagram is stamped with the number of its latest fragment.
    pool: IpDefragPool<u64>,
    fragments: u64,
}

impl Unwrapper {
    pub(super) fn unwrap(&mut self, frame: &Frame) -> Content {
        let Some((kind, bytes)) = strip_link(frame.link, &frame.bytes) else {
            return match frame.link {
                link if link_header(link).is_none() => Content::UnknownLink(link),
                _ => Content::Other,
            };
        };
        match SlicedPacket::from_ether_type(kind, bytes) {
            Ok(packet) => self.datagram(&packet).unwrap_or(Content::Other),
            Err(_) if frame.is_cut && may_be_coap(kind, bytes) => Content::Cut,
            Err(_) => Content::Other,
        }
    }

    /// Checksums are not checked: a capture on the sending host is made before they are filled in.
    fn datagram(&mut self, packet: &SlicedPacket<'_>) -> Option<Content> {
        let (from, to): (IpAddr, IpAddr) = match packet.net.as_ref()? {
            NetSlice::Ipv4(ip) => {
                (ip.header().source_addr().into(), ip.header().destination_addr().into())
            }
            NetSlice::Ipv6(ip) => {
                (ip.header().source_addr().into(), ip.header().destination_addr().into())
            }
            NetSlice::Arp(_) => return None,
        };
        let payload = packet.ip_payload().filter(|payload| payload.ip_number == IpNumber::UDP)?;
        let whole;
        let mut bytes = payload.payload;
        if payload.fragmented {
            self.fragments += 1;
            let now = self.fragments;
            if now.is_multiple_of(FRAGMENT_WINDOW) {
                self.pool.retain(|latest| latest + FRAGMENT_WINDOW > now);
            }
            match self.pool.process_sliced_packet(packet, now, ()).ok()? {
                Some(reassembled) => whole = reassembled.payload,
                None => return Some(Content::Fragment),
            }
            bytes = &whole;
        }
        let udp = UdpSlice::from_slice(bytes).ok()?;
        Some(Content::Udp(Datagram {
            from: SocketAddr::new(from, udp.source_port()),
            to: SocketAddr::new(to, udp.destination_port()),
            bytes: udp.payload().into(),
        }))
    }
}

/// The length of a link's header, and where in it the EtherType is (draft-ietf-opsawg-pcaplinktype).
/// Without one, IP follows.
fn link_header(link: DataLink) -> Option<(usize, Option<usize>)> {
    Some(match link {
        DataLink::ETHERNET => (14, Some(12)),
        DataLink::LINUX_SLL => (16, Some(14)),
        DataLink::LINUX_SLL2 => (20, Some(0)),
        // An address family, whose value and byte order differ between systems.
        DataLink::NULL | DataLink::LOOP => (4, None),
        DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 => (0, None),
        _ => return None,
    })
}

fn strip_link(link: DataLink, frame: &[u8]) -> Option<(EtherType, &[u8])> {
    let (length, type_at) = link_header(link)?;
    let (header, rest) = frame.split_at_checked(length)?;
    let kind = match type_at {
        Some(at) => EtherType(u16::from_be_bytes(*header.get(at..)?.first_chunk()?)),
        None if rest.first()? >> 4 == 6 => EtherType::IPV6,
        None => EtherType::IPV4,
    };
    Some((kind, rest))
}

/// Whether what is left of a frame fails to show that it is something else.
fn may_be_coap(kind: EtherType, bytes: &[u8]) -> bool {
    let packet = LaxSlicedPacket::from_ether_type(kind, bytes);
    match &packet.transport {
        Some(TransportSlice::Udp(udp)) => udp.payload().first().is_none_or(|first| first >> 6 == 1),
        _ => packet.ip_payload().is_none_or(|payload| payload.ip_number == IpNumber::UDP),
    }
}
