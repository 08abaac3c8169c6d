//! A device's membership of one group.

mod announcements;
mod follow;
mod manager;
mod record;
mod seal;
mod send;
mod serve;
mod state;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Mutex};

use keyfold_protocol::ace::KeyResponse;
use keyfold_protocol::group::{Epoch, Roles, SenderId};
use tokio::sync::{Notify, Semaphore};
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

pub use record::Status;
pub use send::{MAX_PAYLOAD, Reply, Responses};
pub use serve::{Listen, Request, Server};
use state::Membership;
pub(crate) use state::{Admission, State};

use crate::member::Device;
use crate::{Connection, Ending, Error, GroupKey, Result, lock};

/// A handle on a membership. Clones are cheap.
#[derive(Clone)]
pub struct Group {
    shared: Arc<Shared>,
    _follower: Option<Arc<AbortOnDropHandle<()>>>,
}

struct Shared {
    device: Arc<Device>,
    name: String,
    state: Mutex<State>,
    /// Wakes those who wait for the status to change.
    changed: Notify,
    /// Makes the follower ask the manager now.
    nudged: Notify,
    /// Held while the Sender ID or the identity may change, so that answers cannot cross.
    changing_sender: tokio::sync::Mutex<()>,
    /// When it may next join by itself. The pauses grow, since two devices may be taking turns.
    next_join: Mutex<(Instant, crate::Backoff)>,
    /// Held during a look-up that a message caused, with the earliest time for the next.
    lookup: tokio::sync::Mutex<Instant>,
    /// One permit, for the look-up that an unreadable announcement causes.
    catching_up: Arc<Semaphore>,
}

impl Group {
    pub fn status(&self) -> Status {
        lock(&self.shared.state).status(&self.shared.name)
    }

    /// The members whose credentials are held.
    pub fn peers(&self) -> Result<Vec<(SenderId, Roles)>> {
        self.shared.with(|held| {
            Ok(held.context.peers().map(|(id, _, roles)| (id.clone(), roles)).collect())
        })
    }

    /// Waits until the status satisfies `condition`, and returns it.
    pub async fn wait_for(&self, mut condition: impl FnMut(&Status) -> bool) -> Status {
        loop {
            let changed = self.shared.changed.notified();
            let status = self.status();
            if condition(&status) {
                return status;
            }
            changed.await;
        }
    }

    /// Waits until this member holds `epoch` or a later one.
    pub async fn reaches(&self, epoch: Epoch) -> Result<()> {
        let status = self.wait_for(|now| now.ended.is_some() || now.epoch >= Some(epoch)).await;
        status.ended.map_or(Ok(()), |ending| Err(Error::Ended(ending)))
    }

    /// Asks the manager for the current key, whether the group is active, and who is new.
    pub async fn refresh(&self) -> Result<()> {
        self.shared.refresh().await
    }

    /// Has the follower catch up at once, as when the network has come back.
    pub fn nudge(&self) {
        self.shared.nudged.notify_one();
    }

    /// Takes a new Sender ID. The member does this by itself before its sequence numbers run out.
    pub async fn renew_sender_id(&self) -> Result<()> {
        self.shared.renew_sender_id().await
    }

    /// Replaces this member's key and credential in the group.
    pub async fn replace_credential(&self, key: &GroupKey) -> Result<()> {
        self.shared.replace_credential(key).await
    }

    /// Leaves the group, and erases its keys once the manager has agreed.
    pub async fn leave(&self) -> Result<()> {
        self.shared.leave().await
    }

    pub(crate) fn start(device: Arc<Device>, name: &str, state: State, resumed: bool) -> Self {
        let shared = Arc::new(Shared {
            device,
            name: name.into(),
            state: Mutex::new(state),
            changed: Notify::new(),
            nudged: Notify::new(),
            changing_sender: Default::default(),
            next_join: Mutex::new((Instant::now(), Default::default())),
            lookup: Instant::now().into(),
            catching_up: Arc::new(Semaphore::new(1)),
        });
        let follower = shared.device.options.follow.then(|| {
            Arc::new(AbortOnDropHandle::new(tokio::spawn(shared.clone().follow(resumed))))
        });
        Self { shared, _follower: follower }
    }

    /// Takes the state out of every handle, for the membership that succeeds this one.
    pub(crate) fn retire(&self) -> State {
        let state =
            std::mem::replace(&mut *lock(&self.shared.state), State::Ended(Ending::Rejoined));
        self.shared.changed.notify_waiters();
        state
    }

    /// While the guard is held, this handle takes no new Sender ID or identity.
    pub(crate) async fn freeze_sender(&self) -> tokio::sync::MutexGuard<'_, ()> {
        self.shared.changing_sender.lock().await
    }

    pub(crate) fn connection(&self) -> &Connection {
        &self.shared.device.connection
    }

    pub(crate) async fn install(&self, keys: KeyResponse) -> Result<()> {
        self.shared.install(keys).await
    }

    pub(crate) fn end(&self, ending: Ending) -> Result<()> {
        self.shared.end(ending)
    }
}

impl Shared {
    fn with<T>(&self, action: impl FnOnce(&mut Membership) -> Result<T>) -> Result<T> {
        match &mut *lock(&self.state) {
            State::Member(held) => {
                let was_worn = held.is_worn();
                let result = action(held);
                if held.is_worn() && !was_worn {
                    self.nudged.notify_one();
                }
                result
            }
            State::Ended(ending) => Err(Error::Ended(*ending)),
        }
    }

    /// As [`Self::with`], for what shows in the status.
    fn change<T>(&self, action: impl FnOnce(&mut Membership) -> Result<T>) -> Result<T> {
        let result = self.with(action);
        self.changed.notify_waiters();
        result
    }

    fn end(&self, ending: Ending) -> Result<()> {
        let result = lock(&self.state).end(ending);
        self.changed.notify_waiters();
        result
    }

    async fn ended(&self) -> Ending {
        loop {
            let changed = self.changed.notified();
            if let State::Ended(ending) = *lock(&self.state) {
                return ending;
            }
            changed.await;
        }
    }
}
