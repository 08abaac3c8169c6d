//! Getting the member's events to those who wait for them.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use keyfold_member::{Event, GroupId, Ticket};
use tokio::sync::{Notify, mpsc};

use super::{Device, Engine, State};
use crate::{Dropped, Ending, Error, Result, Status};

/// Events that wait to be read. A group request gets a response from each member.
const MAX_UNREAD: usize = 4096;

pub(super) type Delivery = Result<Box<Event>>;

/// One membership, as its handles see it.
pub(crate) struct Watch {
    pub(crate) name: String,
    id: GroupId,
    ended: OnceLock<Ending>,
    /// Wakes those who wait for the status to change.
    pub(crate) changed: Notify,
}

impl Watch {
    pub(crate) fn new(name: &str, id: GroupId) -> Arc<Self> {
        Arc::new(Self { name: name.into(), id, ended: OnceLock::new(), changed: Notify::new() })
    }

    /// Its place in the state machine, unless it has ended.
    pub(crate) fn id(&self) -> Result<GroupId> {
        self.ended.get().map_or(Ok(self.id), |ending| Err(Error::Ended(*ending)))
    }

    pub(crate) fn end(&self, ending: Ending) {
        _ = self.ended.set(ending);
        self.changed.notify_waiters();
    }

    pub(crate) fn status(&self, state: &State) -> Status {
        match self.id().ok().and_then(|id| state.member.status(id)) {
            Some(status) => Status::of(&status),
            None => {
                Status::ended(&self.name, self.ended.get().copied().unwrap_or(Ending::Rejoined))
            }
        }
    }
}

/// Something that the member is at work on. Dropping it gives that up.
pub(crate) struct Pending {
    pub(crate) device: Arc<Device>,
    pub(crate) ticket: Ticket,
    events: mpsc::Receiver<Delivery>,
}

impl Pending {
    pub(crate) fn start(
        device: &Arc<Device>,
        start: impl FnOnce(&mut State, Duration) -> Result<Ticket>,
    ) -> Result<Self> {
        let (sender, events) = mpsc::channel(MAX_UNREAD);
        let mut pending = None;
        let stepped = device.step(|state, now| {
            let ticket = start(state, now)?;
            state.waiting.insert(ticket, sender);
            pending = Some(Self { device: device.clone(), ticket, events });
            Ok(())
        });
        stepped.and(pending.ok_or(Error::NoAnswer))
    }

    pub(crate) async fn next(&mut self) -> Result<Event> {
        match self.events.recv().await {
            Some(delivery) => delivery.map(|event| *event),
            None => std::future::pending().await,
        }
    }

    pub(crate) fn is_done(&mut self) -> bool {
        let mut events = std::iter::from_fn(|| self.events.try_recv().ok()).flatten();
        events.any(|event| matches!(*event, Event::Done { .. }))
    }

    pub(crate) async fn done(&mut self) -> Result<()> {
        loop {
            if let Event::Done { result, .. } = self.next().await? {
                return result.map_err(|error| self.device.error(error));
            }
        }
    }
}

impl Drop for Pending {
    fn drop(&mut self) {
        _ = self.device.step(|state, now| {
            state.waiting.remove(&self.ticket);
            state.member.cancel(now, self.ticket);
            Ok(())
        });
    }
}

impl Engine {
    /// A full queue loses an event, as a full socket buffer would lose its datagram.
    pub(super) fn tell_all(&self, state: &mut State) {
        while let Some(event) = state.member.poll_event() {
            match event {
                Event::Changed(id) => self.tell_change(state, id, None),
                Event::Ended { group, ending } => {
                    self.tell_change(state, group, Some(Ending::of(ending)))
                }
                Event::Request { ref request, .. } => {
                    let socket = request.socket();
                    state.hand_over(socket, Ok(event.into()));
                }
                Event::Dropped { from, socket, ticket: None, reason } => {
                    state.hand_over(socket, Err(Dropped { from, reason: self.error(reason) }));
                }
                Event::Dropped { ticket: Some(ticket), .. }
                | Event::Reply { ticket, .. }
                | Event::Done { ticket, .. }
                | Event::Answer { ticket, .. }
                | Event::Notification { ticket, .. } => {
                    if let Some(waiter) = state.waiting.get(&ticket) {
                        _ = waiter.try_send(Ok(event.into()));
                    }
                }
                Event::Setback { group, error } => {
                    let group = group.and_then(|id| state.member.status(id)).map(|held| held.name);
                    let reason = self.error(error);
                    tracing::debug!(group, %reason, "the member will try again");
                    if let Some(changes) = &state.changes {
                        _ = changes.try_send(Err(reason));
                    }
                }
                _ => {}
            }
        }
    }

    fn tell_change(&self, state: &mut State, id: GroupId, ending: Option<Ending>) {
        self.follow_announcements(state, id);
        for watch in state.watches.iter().filter(|watch| watch.id == id) {
            match ending {
                Some(ending) => watch.end(ending),
                None => watch.changed.notify_waiters(),
            }
        }
        if let Some((changes, status)) = state.changes.as_ref().zip(state.member.status(id)) {
            _ = changes.try_send(Ok(Status::of(&status)));
        }
    }
}

impl State {
    /// Tells everyone who waits that the store has failed.
    pub(super) fn fail_all(&self, error: &Error) {
        let copy = || match error {
            Error::Io { action, cause } => {
                Error::io(action)(std::io::Error::new(cause.kind(), cause.to_string()))
            }
            error => Error::io("store the state")(std::io::Error::other(error.to_string())),
        };
        self.waiting.values().for_each(|waiter| _ = waiter.try_send(Err(copy())));
        self.changes.iter().for_each(|changes| _ = changes.try_send(Err(copy())));
        self.watches.iter().for_each(|watch| watch.changed.notify_waiters());
    }

    fn hand_over(&self, socket: keyfold_member::Socket, request: Result<Box<Event>, Dropped>) {
        if let Some(serving) = self.port(socket).as_ref().and_then(|port| port.serving.as_ref()) {
            _ = serving.requests.try_send(request);
        }
    }
}
