//! The state machine: what goes in, what comes out, and what runs in between.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::net::SocketAddr;
use core::time::Duration;

use keyfold_protocol::coap::{BlockServer, Message, Token};
use rand_core::CryptoRng;

use crate::connection::{Connection, Owner};
use crate::grants::Grants;
use crate::group::{Group, Membership, claims_manager};
use crate::io::{Io, pop};
use crate::link::{Inbound, WayBack, is_same};
use crate::talk::{Observer, Parking, Scope, Sent, Worker};
use crate::time::{NEVER, duration, millis};
use crate::{
    Arrival, Config, Error, Event, GroupId, Result, Route, Serves, Socket, Transmit, Write, refusal,
};

/// One device, with its manager and its groups.
pub struct Member {
    pub(crate) cx: Context,
    /// By [`GroupId`]. There is one for each name, since a second would repeat nonces (invariant 2).
    pub(crate) groups: Vec<Group>,
    pub(crate) sent: Vec<Sent>,
    pub(crate) observers: Vec<Observer>,
    pub(crate) requester: Option<Worker>,
    pub(crate) notifier: Option<Worker>,
    /// The record that the driver is storing.
    pub(crate) writing: Option<Write>,
}

/// What all groups of a device share.
pub(crate) struct Context {
    pub(crate) config: Config,
    pub(crate) io: Io,
    pub(crate) connection: Connection,
    pub(crate) parked: Parking,
    pub(crate) grants: Grants,
    pub(crate) own_address: Option<SocketAddr>,
    /// Made with the first request that needs it, which most members never get.
    pub(crate) blocks: Option<Box<BlockServer<Scope>>>,
}

impl Member {
    /// It sends nothing yet. `rng` must be a source that differs from one start to the next.
    pub fn new(config: Config, rng: impl CryptoRng + Send + 'static) -> Self {
        let cx = Context {
            io: Io::new(&config, Box::new(rng)),
            config,
            connection: Connection::default(),
            parked: Parking::default(),
            grants: Grants::default(),
            own_address: None,
            blocks: None,
        };
        Self {
            cx,
            groups: Vec::new(),
            sent: Vec::new(),
            observers: Vec::new(),
            requester: None,
            notifier: None,
            writing: None,
        }
    }

    /// Takes a datagram, on a socket that no other member uses.
    pub fn receive(&mut self, now: Duration, arrival: Arrival, datagram: &[u8]) {
        if !self.offer(now, arrival, datagram)
            && let Some(answer) = refusal(datagram).filter(|_| !arrival.multicast)
        {
            self.cx.io.transmit(arrival.from, arrival.socket, answer);
        }
    }

    /// Takes a datagram if it is for this member. If none of those that share a socket does, the
    /// driver sends the [`refusal`].
    pub fn offer(&mut self, now: Duration, arrival: Arrival, datagram: &[u8]) -> bool {
        self.acting(now, |member| match member.cx.io.classify(arrival, datagram) {
            Inbound::Foreign => false,
            Inbound::Handled => true,
            Inbound::Reset(token) => {
                member.take_failure(arrival.from, token);
                true
            }
            Inbound::Message(way_back, outer) if outer.code.is_request() => {
                member.take_request(way_back, outer)
            }
            Inbound::Message(way_back, outer) => member.take_response(way_back, outer),
        })
    }

    /// When to call [`Self::handle_timeout`] next.
    pub fn poll_timeout(&self) -> Option<Duration> {
        let Context { io, connection, parked, grants, .. } = &self.cx;
        let own =
            [io.link.deadline(), connection.deadline(), parked.deadline(io), grants.deadline()];
        let groups = self.groups.iter().map(|group| group.timers.deadline());
        groups.chain(own).min().filter(|time| *time != NEVER).map(duration)
    }

    pub fn handle_timeout(&mut self, now: Duration) {
        self.acting(now, |_| ());
    }

    /// The next datagram to send. There is none while anything is left to store.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        if self.is_stored() { pop(&mut self.cx.io.link.transmits) } else { None }
    }

    /// The next event. There is none while anything is left to store.
    pub fn poll_event(&mut self) -> Option<Event> {
        if self.is_stored() { pop(&mut self.cx.io.events) } else { None }
    }

    /// Drops the datagrams and requests that wait for a store which has failed. They would be late.
    pub fn discard_output(&mut self) {
        self.cx.io.link.transmits.clear();
        self.cx.io.events.retain(|event| !matches!(event, Event::Request { .. }));
    }

    /// For a driver that is about to stop: responses to multicast wait no longer, and leave once.
    pub fn end_leisure(&mut self) {
        self.cx.io.end_leisure();
    }

    pub fn route(&self) -> Route {
        self.cx.io.link.route
    }

    /// When anything last came from the manager's address.
    pub fn heard_at(&self) -> Option<Duration> {
        self.cx.io.link.heard_at.map(duration)
    }

    pub(crate) fn set_time(&mut self, now: Duration) {
        self.cx.io.now = self.cx.io.now.max(millis(now));
    }

    /// Runs one call of the application's, and all that follows from it.
    pub(crate) fn acting<T>(&mut self, now: Duration, action: impl FnOnce(&mut Self) -> T) -> T {
        self.set_time(now);
        let result = action(self);
        self.advance();
        result
    }

    /// Does everything that can be done now.
    ///
    /// What it calls is never inlined. Their frames would add up, beneath the kilobytes of stack
    /// that public-key operations take.
    pub(crate) fn advance(&mut self) {
        self.cx.io.acknowledge_late();
        loop {
            if let Some((owner, result)) = pop(&mut self.cx.connection.outcomes) {
                self.take_outcome(owner, result);
                continue;
            }
            if self.use_own_key() || self.retry_parked() {
                continue;
            }
            self.follow_up_grants();
            for index in 0..self.groups.len() {
                let may_prove = !self.groups.iter().any(Group::is_proving);
                self.groups[index].advance(may_prove, &mut self.cx);
            }
            let Context { connection, config, io, .. } = &mut self.cx;
            connection.advance(config, io);
            if let Some((to, token)) = io.retransmit() {
                self.take_failure(to, token);
            } else if connection.outcomes.is_empty() {
                return;
            }
        }
    }

    pub(crate) fn slot(&mut self, group: GroupId) -> Result<&mut Group> {
        self.groups.get_mut(usize::from(group.0)).ok_or(Error::NotJoined)
    }

    pub(crate) fn membership(&mut self, group: GroupId) -> Result<&mut Membership> {
        self.slot(group)?.membership()
    }

    /// The place of the group with this name, which is made if there is none.
    pub(crate) fn place(&mut self, name: &str) -> Result<GroupId> {
        if let Some(group) = self.groups.iter().find(|group| group.name == name) {
            return Ok(group.id);
        }
        let is_full = self.groups.len() >= self.cx.io.limits.groups.min(u16::MAX.into());
        let is_free = |group: &&mut Group| {
            group.held.is_none() && group.is_idle() && (is_full || group.ended.is_none())
        };
        if let Some(free) = self.groups.iter_mut().find(is_free) {
            let old = core::mem::replace(free, Group::new(free.id, name));
            (free.stored, free.unsaved, free.stay) = (old.stored, old.unsaved, old.stay);
            return Ok(free.id);
        }
        if is_full {
            return Err(Error::Full("groups"));
        }
        let id = GroupId(self.groups.len() as u16);
        self.groups.reserve_exact(1);
        self.groups.push(Group::new(id, name));
        Ok(id)
    }

    #[inline(never)]
    fn take_outcome(&mut self, owner: Owner, result: Result<Message>) {
        let events = &mut self.cx.io.events;
        match owner {
            Owner::Application(ticket) => events.push(Event::Answer { ticket, result }),
            Owner::Observer(ticket) => events.push(Event::Notification { ticket, result }),
            Owner::Step(id) | Owner::Key(id) | Owner::Active(id) => {
                if let Some(group) = self.groups.get_mut(usize::from(id.0)) {
                    group.take_outcome(owner, result, &mut self.cx);
                }
            }
            Owner::Grants => self.take_grants(result),
            Owner::Opening | Owner::Settling => {}
        }
    }

    fn take_request(&mut self, way_back: WayBack, outer: Message) -> bool {
        let Arrival { socket, multicast, serves, .. } = way_back.arrival;
        let may_be_control = cfg!(feature = "control") && socket == Socket::MAIN && !multicast;
        let is_the_managers = may_be_control && self.take_control(&way_back, &outer)
            || cfg!(feature = "key-hierarchy")
                && claims_manager(&outer)
                && self.take_announcement(&outer);
        if !is_the_managers && serves != Serves::Nothing {
            self.cx.io.admit(&way_back);
            self.serve(way_back, outer);
            return true;
        }
        is_the_managers
    }

    #[inline(never)]
    fn take_response(&mut self, way_back: WayBack, outer: Message) -> bool {
        let (WayBack { arrival: Arrival { from, .. }, token, .. }, cx) = (way_back, &mut self.cx);
        let is_the_managers = is_same(&from, &cx.config.manager) && cx.connection.awaits(token);
        let ticket =
            self.sent.iter().find(|sent| sent.awaits(&from, token)).map(|sent| sent.ticket);
        if !is_the_managers && ticket.is_none() {
            return false;
        }
        cx.io.admit(&way_back);
        cx.io.acknowledge(&way_back);
        match ticket {
            Some(ticket) => self.take_reply(ticket, way_back, outer),
            None => {
                cx.io.link.heard_at = Some(cx.io.now);
                cx.connection.take_response(token, outer, &cx.config, &mut cx.io);
            }
        }
        true
    }

    /// A confirmable message was reset, or never acknowledged.
    fn take_failure(&mut self, to: SocketAddr, token: Token) {
        let cx = &mut self.cx;
        cx.connection.take_failure(token, &cx.config, &mut cx.io);
        if let Some(sent) = self.sent.iter().find(|sent| sent.awaits(&to, token)) {
            let (socket, ticket) = (sent.destination.socket, Some(sent.ticket));
            cx.io.report(Event::Dropped { from: to, socket, ticket, reason: Error::NoAnswer });
        }
        self.drop_observer(&to, token);
    }
}
