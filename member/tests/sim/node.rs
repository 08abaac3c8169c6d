//! A device: a member, its flash, its link, and an application that answers every request.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::task::Poll;
use std::time::Duration;

use keyfold_member::{Config, Event, KeyHolder, Member, Status, Ticket, Transmit};
use keyfold_protocol::Secret;
use keyfold_protocol::coap::{Code, Message, Observe};
use keyfold_protocol::cose::{CryptoError, KeyOperation, PrivateKey};
use rand_chacha::ChaCha8Rng;
use rand_core::SeedableRng;

/// How long the secure element takes for anything.
const ELEMENT_TIME: Duration = Duration::from_millis(80);

pub(crate) struct Node {
    pub(crate) member: Member,
    pub(crate) config: Config,
    pub(crate) address: SocketAddr,
    pub(crate) link: Link,
    pub(crate) flash: BTreeMap<u16, Vec<u8>>,
    /// The length of each write so far.
    pub(crate) writes: Vec<usize>,
    /// After this many more writes it stops, as if the power had gone.
    pub(crate) writes_left: Option<usize>,
    pub(crate) element: Option<Element>,
    /// The payloads of the requests that were delivered.
    pub(crate) heard: Vec<Vec<u8>>,
    /// What it answers with.
    pub(crate) content: Vec<u8>,
    pub(crate) observers: Vec<Ticket>,
    /// All others.
    pub(crate) events: Vec<Event>,
}

/// Its figures hold in each direction.
#[derive(Clone, Copy)]
pub(crate) struct Link {
    pub(crate) delay: Duration,
    pub(crate) loss_percent: u32,
    pub(crate) longest: usize,
}

impl Link {
    pub(crate) const FAST: Self =
        Self { delay: Duration::from_millis(5), loss_percent: 0, longest: 1280 };
    pub(crate) const DOWN: Self = Self { loss_percent: 100, ..Self::FAST };

    pub(crate) fn with_round_trip(millis: u64) -> Self {
        Self { delay: Duration::from_millis(millis / 2), ..Self::FAST }
    }
}

pub(crate) struct Element {
    pub(crate) key: PrivateKey,
    pub(crate) now: Duration,
    pub(crate) ready_at: Option<Duration>,
}

impl KeyHolder for Element {
    fn perform(&mut self, operation: &KeyOperation) -> Poll<Result<Secret, CryptoError>> {
        if *self.ready_at.get_or_insert(self.now + ELEMENT_TIME) > self.now {
            return Poll::Pending;
        }
        self.ready_at = None;
        Poll::Ready(self.key.perform(operation))
    }
}

impl Node {
    pub(crate) fn new(config: Config, address: SocketAddr, seed: u64) -> Self {
        Self {
            member: Member::new(config.clone(), ChaCha8Rng::seed_from_u64(seed)),
            config,
            address,
            link: Link::FAST,
            flash: BTreeMap::new(),
            writes: Vec::new(),
            writes_left: None,
            element: None,
            heard: Vec::new(),
            content: Vec::new(),
            observers: Vec::new(),
            events: Vec::new(),
        }
    }

    pub(crate) fn restart(&mut self, now: Duration, seed: u64) {
        self.member = Member::new(self.config.clone(), ChaCha8Rng::seed_from_u64(seed));
        self.member.restore(now, &mut |key| self.flash.get(&key).cloned());
        self.writes_left = None;
    }

    pub(crate) fn status(&self, group: &str) -> Option<Status<'_>> {
        self.member.status(self.member.group(group)?)
    }

    pub(crate) fn is_on(&self) -> bool {
        self.writes_left != Some(0)
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        let element = self.element.as_ref().and_then(|element| element.ready_at);
        self.member.poll_timeout().into_iter().chain(element).min().filter(|_| self.is_on())
    }

    /// Drives the member as its manual says, and returns what it sends.
    pub(crate) fn drive(&mut self, now: Duration) -> Vec<Transmit> {
        let mut transmits = Vec::new();
        if self.member.poll_timeout().is_some_and(|due| due <= now) {
            self.member.handle_timeout(now);
        }
        while self.is_on() {
            if let Some(element) = &mut self.element {
                element.now = now;
                self.member.poll_key(now, element);
            }
            if let Some(write) = self.member.poll_write().cloned() {
                assert!(
                    self.member.poll_transmit().is_none() && self.member.poll_event().is_none()
                );
                self.writes.push(write.value.as_ref().map_or(0, |value| value.expose().len()));
                match write.value {
                    Some(value) => self.flash.insert(write.key, value.expose().into()),
                    None => self.flash.remove(&write.key),
                };
                self.writes_left = self.writes_left.map(|left| left - 1);
                self.member.written();
            } else if let Some(transmit) = self.member.poll_transmit() {
                transmits.push(transmit);
            } else if let Some(event) = self.member.poll_event() {
                self.act(now, event);
            } else {
                break;
            }
        }
        transmits
    }

    fn act(&mut self, now: Duration, event: Event) {
        let Event::Request { message, request } = event else { return self.events.push(event) };
        let response = Message { payload: self.content.clone(), ..Message::new(Code::CONTENT) };
        match message.observe() {
            Some(Observe::Register) => {
                self.observers.extend(self.member.add_observer(now, request, &response, None))
            }
            _ => _ = self.member.respond(now, request, &response, None),
        }
        self.heard.push(message.payload);
    }
}
