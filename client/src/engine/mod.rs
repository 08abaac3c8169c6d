//! The driver of `keyfold-member`. It gives the state machine its sockets, clock and files, and
//! hands what comes out to those who wait. It decides nothing.

mod events;
mod ports;
mod record;
mod secret;
mod setup;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::time::Duration;

pub(crate) use events::{Pending, Watch};
use keyfold_member::{GroupId, Member, Part, Socket, Ticket};
pub(crate) use ports::Port;
pub(crate) use record::{Content, load, load_all};
pub(crate) use secret::{Document, fingerprint};
pub(crate) use setup::Device;
use tokio::runtime::Handle;
use tokio::sync::{Notify, mpsc};
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use crate::{Access, Error, Network, Result, Status, Store, lock};

/// How soon a write that has failed is tried again.
const STORE_RETRY: Duration = Duration::from_secs(5);

pub(crate) struct Engine {
    pub(crate) manager: SocketAddr,
    pub(crate) access: Access,
    pub(crate) store: Store,
    pub(crate) network: Network,
    follows: bool,
    runtime: Handle,
    /// When it started, and the date then. Setting the system's clock does not move its own.
    origin: (Instant, Duration),
    /// Tells the timer that the next timeout is sooner.
    wake: Arc<Notify>,
    state: Mutex<State>,
    itself: Weak<Self>,
}

pub(crate) struct State {
    pub(crate) member: Member,
    /// The groups for which there is a handle.
    pub(crate) watches: Vec<Arc<Watch>>,
    /// Set while the application follows its grants.
    pub(crate) changes: Option<mpsc::Sender<Result<Status>>>,
    /// The latest datagram that could not be sent: where to, and why not.
    pub(crate) unsent: Option<(SocketAddr, std::io::Error)>,
    ports: HashMap<Socket, Weak<Port>>,
    /// Those for requests, the first towards the manager.
    own_ports: Vec<Arc<Port>>,
    labels: u32,
    waiting: HashMap<Ticket, mpsc::Sender<events::Delivery>>,
    /// By group, the `control_group_uri` and the task that listens there.
    ears: HashMap<GroupId, (String, AbortOnDropHandle<()>)>,
    uses_control: bool,
    /// When the timer will next wake.
    due: Option<Duration>,
    /// Set once the application has let go. Another member may have the store by then.
    is_closed: bool,
}

impl Engine {
    pub(crate) fn now(&self) -> Duration {
        self.origin.1 + self.origin.0.elapsed()
    }

    pub(crate) fn instant(&self, time: Duration) -> Instant {
        self.origin.0 + time.saturating_sub(self.origin.1)
    }

    /// For reading. Changes go through [`Self::step`].
    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// Acts on the member, and then stores, sends and tells what it has for that.
    pub(crate) fn step<T>(
        &self,
        action: impl FnOnce(&mut State, Duration) -> Result<T>,
    ) -> Result<T> {
        let (mut state, now) = (self.state(), self.now());
        if state.is_closed {
            return Err(Error::Unsuitable("the member has been dropped"));
        }
        let result = action(&mut state, now);
        let stored = self.save(&mut state.member);
        let mut due = state.member.poll_timeout();
        match &stored {
            Ok(()) => {
                state.send_all();
                self.tell_all(&mut state);
            }
            Err(error) => {
                tracing::warn!(%error, "the member is silent until it can store its state");
                state.member.discard_output();
                state.fail_all(error);
                due = due.into_iter().chain([now + STORE_RETRY]).min();
            }
        }
        if due.is_some_and(|due| state.due.is_none_or(|planned| due < planned)) {
            state.due = due;
            self.wake.notify_one();
        }
        stored.and(result)
    }

    /// The client's form of an error of the state machine's.
    pub(crate) fn error(&self, error: keyfold_member::Error) -> Error {
        match (&error, self.access.fingerprint()) {
            (keyfold_member::Error::NoStoredChannel, Some(name)) if self.store.is_durable() => {
                Document::new(&self.store, &name).fault()
            }
            _ => Error::of(error),
        }
    }

    fn save(&self, member: &mut Member) -> Result<()> {
        while let Some(part) = member.unsaved() {
            match part {
                Part::Group(id) => record::save(&self.store, member, id)?,
                part => {
                    let name = self.access.fingerprint().unwrap_or_default();
                    Document::new(&self.store, &name).save(member, part)?;
                }
            }
            member.mark_saved(part);
        }
        Ok(())
    }
}

/// The one task of a member.
async fn keep_time(engine: Weak<Engine>, wake: Arc<Notify>) {
    while let Some(engine) = engine.upgrade() {
        let now = engine.now();
        if engine.state().due.take_if(|due| *due <= now).is_some() {
            _ = engine.step(|state, now| {
                engine.tell_own_address(state, now).ok();
                state.member.handle_timeout(now);
                Ok(())
            });
        }
        let due = engine.state().due.map(|due| engine.instant(due));
        drop(engine);
        tokio::select! {
            () = wake.notified() => {}
            () = tokio::time::sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {}
        }
    }
}
