//! Listening to multicast addresses, without ever answering.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use tokio::sync::mpsc;

use super::Datagram;
use crate::net::{Ear, Subscription};
use crate::{Error, Network, Result};

const MAX_UNREAD: usize = 4096;

/// The datagrams that are sent to some multicast addresses.
pub struct Tap {
    datagrams: mpsc::Receiver<Datagram>,
    listeners: Vec<(Arc<Listener>, Subscription)>,
}

struct Listener {
    to: SocketAddr,
    queue: mpsc::Sender<Datagram>,
    missed: AtomicU64,
}

impl Tap {
    pub fn new(network: &Network, addresses: &[SocketAddr]) -> Result<Self> {
        let (queue, datagrams) = mpsc::channel(MAX_UNREAD);
        let listen = |&to: &SocketAddr| {
            if !to.ip().is_multicast() {
                return Err(Error::Unsuitable("a verifier listens only to multicast addresses"));
            }
            let listener = Arc::new(Listener { to, queue: queue.clone(), missed: 0.into() });
            let subscription = network.subscribe(to, Arc::<Listener>::downgrade(&listener))?;
            Ok((listener, subscription))
        };
        Ok(Self { datagrams, listeners: addresses.iter().map(listen).collect::<Result<_>>()? })
    }

    /// Nothing is lost if the call is dropped. `None` if there is no address.
    pub async fn next(&mut self) -> Option<Datagram> {
        self.datagrams.recv().await
    }

    /// How many datagrams found the queue full.
    pub fn missed(&self) -> u64 {
        self.listeners.iter().map(|(listener, _)| listener.missed.load(Ordering::Relaxed)).sum()
    }
}

impl Ear for Listener {
    fn hear(self: Arc<Self>, from: SocketAddr, bytes: &[u8]) {
        if self.queue.try_send(Datagram { from, to: self.to, bytes: bytes.into() }).is_err() {
            self.missed.fetch_add(1, Ordering::Relaxed);
        }
    }
}
