//! What every part of a member reads from the outside and leaves for it.

use alloc::boxed::Box;
use alloc::vec::Vec;

use keyfold_protocol::coap::Token;
use rand_core::{CryptoRng, Rng};

use crate::key_holder::Question;
use crate::link::Link;
use crate::time::Millis;
use crate::{Config, Event, Limits, Result, Ticket};

pub(crate) struct Io {
    pub(crate) now: Millis,
    pub(crate) rng: Box<dyn CryptoRng + Send>,
    pub(crate) limits: Limits,
    pub(crate) link: Link,
    pub(crate) events: Vec<Event>,
    pub(crate) questions: Vec<Question>,
    tickets: u32,
}

impl Io {
    pub(crate) fn new(config: &Config, rng: Box<dyn CryptoRng + Send>) -> Self {
        let (limits, link) = (config.limits, Link::new(config));
        Self { now: 0, rng, limits, link, events: Vec::new(), questions: Vec::new(), tickets: 0 }
    }

    pub(crate) fn random(&mut self) -> u32 {
        self.rng.next_u32()
    }

    /// A random time of up to `longest`, and at most 49 days.
    pub(crate) fn up_to(&mut self, longest: Millis) -> Millis {
        (longest.min(u32::MAX.into()) * Millis::from(self.random())) >> 32
    }

    /// The 32 bits that RFC 7252, section 5.3.1 asks for. Each further byte costs two on the air.
    pub(crate) fn token(&mut self) -> Token {
        Token::new(&self.random().to_be_bytes()).unwrap_or_default()
    }

    pub(crate) fn nonce(&mut self) -> [u8; 8] {
        self.rng.next_u64().to_be_bytes()
    }

    pub(crate) fn ticket(&mut self) -> Ticket {
        self.tickets = self.tickets.wrapping_add(1);
        Ticket(self.tickets)
    }

    /// Queues an event of which others can cause any number.
    pub(crate) fn report(&mut self, event: Event) {
        if self.events.len() < self.limits.queue {
            self.events.push(event);
        }
    }

    pub(crate) fn done(&mut self, ticket: Ticket, result: Result<()>) {
        self.events.push(Event::Done { ticket, result });
    }
}

/// Adds to a list that is mostly empty or short, and should keep room for no more than it has had.
pub(crate) fn push<T>(items: &mut Vec<T>, item: T) {
    if items.capacity() < 4 {
        items.reserve_exact(1);
    }
    items.push(item);
}

/// Takes the first item that is `wanted` out of a list. Lists serve as the tables and queues here,
/// since each kind of map would cost kilobytes of flash.
pub(crate) fn take<T>(items: &mut Vec<T>, wanted: impl FnMut(&T) -> bool) -> Option<T> {
    let item = items.iter().position(wanted).map(|index| items.remove(index))?;
    if items.is_empty() {
        *items = Vec::new();
    }
    Some(item)
}

/// Takes the first item. A queue that is empty holds no memory.
pub(crate) fn pop<T>(items: &mut Vec<T>) -> Option<T> {
    if items.is_empty() {
        *items = Vec::new();
        return None;
    }
    Some(items.remove(0))
}
