//! A UDP socket that knows which of its addresses was asked, and answers from that one.

use std::io::{self, IoSliceMut};
use std::net::SocketAddr;

use quinn_udp::{BATCH_SIZE, RecvMeta, Transmit, UdpSocketState};
use socket2::{Domain, Type};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use super::Route;

/// The largest UDP payload. The kernel may also hand over several datagrams in one such buffer.
const BUFFER_LEN: usize = 1 << 16;
/// Asked of the kernel, which may grant less, so that a burst of requests or ACKs is not lost.
const KERNEL_BUFFER: usize = 8 << 20;

pub(super) struct Socket {
    socket: UdpSocket,
    state: UdpSocketState,
    address: SocketAddr,
}

/// Room for one batch of datagrams.
pub(super) struct Buffers(Vec<u8>);

impl Buffers {
    pub(super) fn new() -> Self {
        Self(vec![0; BATCH_SIZE * BUFFER_LEN])
    }
}

impl Socket {
    /// An IPv6 wildcard serves IPv4 too.
    pub(super) fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = socket2::Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
        if address.is_ipv6() {
            socket.set_only_v6(false)?;
        }
        socket.set_recv_buffer_size(KERNEL_BUFFER)?;
        socket.bind(&address.into())?;
        let state = UdpSocketState::new((&socket).into())?;
        let socket = UdpSocket::from_std(socket.into())?;
        Ok(Self { address: socket.local_addr()?, socket, state })
    }

    pub(super) fn address(&self) -> SocketAddr {
        self.address
    }

    /// Waits for datagrams and passes a batch of them to `each`. Safe to cancel.
    pub(super) async fn receive(
        &self,
        buffers: &mut Buffers,
        mut each: impl FnMut(Route, &[u8]),
    ) -> io::Result<()> {
        let mut slices: Vec<_> = buffers.0.chunks_mut(BUFFER_LEN).map(IoSliceMut::new).collect();
        let mut metas = [RecvMeta::default(); BATCH_SIZE];
        let read = || self.state.recv((&self.socket).into(), &mut slices, &mut metas);
        let count = self.socket.async_io(Interest::READABLE, read).await?;
        for (meta, slice) in metas.iter().zip(&slices).take(count) {
            let local = (meta.dst_ip.unwrap_or(self.address.ip()), self.address.port());
            let route = Route::new(meta.addr, local.into());
            let bytes = slice.get(..meta.len).unwrap_or_default();
            bytes.chunks(meta.stride.max(1)).for_each(|datagram| each(route, datagram));
        }
        Ok(())
    }

    pub(super) async fn send(&self, route: Route, datagram: &[u8]) -> io::Result<()> {
        let destination = match route.peer() {
            SocketAddr::V4(peer) if self.address.is_ipv6() => {
                (peer.ip().to_ipv6_mapped(), peer.port()).into()
            }
            peer => peer,
        };
        let src_ip = Some(route.local().ip()).filter(|_| self.address.ip().is_unspecified());
        let transmit =
            Transmit { destination, ecn: None, contents: datagram, segment_size: None, src_ip };
        let write = || self.state.try_send((&self.socket).into(), &transmit);
        self.socket.async_io(Interest::WRITABLE, write).await
    }

    /// Whether the route's local address is this socket's at the moment. A floating one may not be.
    pub(super) fn owns(&self, route: Route) -> bool {
        let (bound, wanted) = (self.address.ip().to_canonical(), route.local().ip());
        let covered =
            bound == wanted || bound.is_unspecified() && (bound.is_ipv6() || wanted.is_ipv4());
        covered
            && route.local().port() == self.address.port()
            && std::net::UdpSocket::bind(route.local_host()).is_ok()
    }
}
