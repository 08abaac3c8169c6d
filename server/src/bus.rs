//! Hints that something in the database has changed. A listener always reads the truth from there.

use tokio::sync::broadcast;

use crate::store::{DeviceId, GroupId};

const CAPACITY: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Hint {
    /// Its key, members or settings.
    Group(GroupId),
    /// What its members have received. It makes nothing due.
    Receipts(GroupId),
    /// Its channels.
    Device(DeviceId),
    /// Hints were lost, or a server died and left its work behind.
    Everything,
}

/// Carries hints within this process. `cluster` carries them between processes.
#[derive(Clone)]
pub(crate) struct Bus {
    all: broadcast::Sender<Hint>,
    own: broadcast::Sender<Hint>,
}

impl Bus {
    pub(crate) fn new() -> Self {
        Self { all: broadcast::Sender::new(CAPACITY), own: broadcast::Sender::new(CAPACITY) }
    }

    /// Announces a change that this server committed.
    pub(crate) fn publish(&self, hint: Hint) {
        self.repeat(hint);
        // Sending fails only while no one listens.
        let _ = self.own.send(hint);
    }

    /// Passes on a hint that the other servers have no need of.
    pub(crate) fn repeat(&self, hint: Hint) {
        let _ = self.all.send(hint);
    }

    pub(crate) fn subscribe(&self) -> Hints {
        Hints(self.all.subscribe())
    }

    /// Only what was published here.
    pub(crate) fn subscribe_to_own(&self) -> Hints {
        Hints(self.own.subscribe())
    }
}

pub(crate) struct Hints(broadcast::Receiver<Hint>);

impl Hints {
    /// Safe to cancel.
    pub(crate) async fn next(&mut self) -> Hint {
        match self.0.recv().await {
            Ok(hint) => hint,
            Err(broadcast::error::RecvError::Lagged(_)) => Hint::Everything,
            Err(broadcast::error::RecvError::Closed) => std::future::pending().await,
        }
    }

    /// The next hint, if there is one already.
    pub(crate) fn ready(&mut self) -> Option<Hint> {
        match self.0.try_recv() {
            Ok(hint) => Some(hint),
            Err(broadcast::error::TryRecvError::Lagged(_)) => Some(Hint::Everything),
            Err(_) => None,
        }
    }
}
