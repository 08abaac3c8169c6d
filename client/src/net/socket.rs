//! A UDP socket, with one task that passes its datagrams on.

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, Weak};

use socket2::SockRef;
use tokio::net::UdpSocket;
use tokio_util::task::AbortOnDropHandle;

use super::Loss;
use crate::lock;

pub(crate) struct Socket {
    shared: Arc<Shared>,
    local: SocketAddr,
    _task: AbortOnDropHandle<()>,
}

struct Shared {
    udp: UdpSocket,
    loss: Loss,
    sinks: Mutex<Vec<Weak<dyn Sink>>>,
}

/// Something that may want the datagrams that come to a socket.
pub(crate) trait Sink: Send + Sync {
    /// False if the datagram is for someone else.
    fn offer(&self, from: SocketAddr, datagram: &[u8]) -> bool;
}

impl Socket {
    pub(super) fn start(udp: std::net::UdpSocket, loss: Loss) -> io::Result<Arc<Self>> {
        let local = udp.local_addr()?;
        let shared =
            Arc::new(Shared { udp: UdpSocket::from_std(udp)?, loss, sinks: Mutex::default() });
        let task = AbortOnDropHandle::new(tokio::spawn(receive(shared.clone())));
        Ok(Arc::new(Self { shared, local, _task: task }))
    }

    pub(crate) fn local(&self) -> SocketAddr {
        self.local
    }

    pub(crate) fn add_sink(&self, sink: Weak<dyn Sink>) {
        let mut sinks = lock(&self.shared.sinks);
        sinks.retain(|sink| sink.strong_count() > 0);
        sinks.push(sink);
    }

    pub(crate) fn send(&self, to: SocketAddr, datagram: &[u8]) -> io::Result<()> {
        self.shared.send(to, datagram)
    }
}

impl Shared {
    fn send(&self, to: SocketAddr, datagram: &[u8]) -> io::Result<()> {
        match self.loss.strikes() {
            true => Ok(()),
            false => SockRef::from(&self.udp).send_to(datagram, &to.into()).map(drop),
        }
    }
}

async fn receive(socket: Arc<Shared>) {
    while socket.udp.readable().await.is_ok() {
        super::drain(&socket.udp, |from, datagram| {
            if socket.loss.strikes() {
                return;
            }
            let sinks: Vec<_> = lock(&socket.sinks).iter().filter_map(Weak::upgrade).collect();
            if !sinks.iter().any(|sink| sink.offer(from, datagram))
                && let Some(refusal) = keyfold_member::refusal(datagram)
            {
                _ = socket.send(from, &refusal);
            }
        });
        tokio::task::coop::consume_budget().await;
    }
}
