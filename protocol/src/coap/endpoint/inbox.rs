use alloc::vec::Vec;
use core::time::Duration;

use super::event::Arrival;
use super::{EndpointConfig, empty};
use crate::coap::table::Table;
use crate::coap::{Kind, Token};
use crate::collections::Map;

/// Received messages: those being processed, and those answered (RFC 7252, section 4.5).
///
/// The two are kept apart so that a flood cannot push out a request that is still being processed.
pub(super) struct Inbox<P> {
    open: Table<(P, u16), Open>,
    answered: Table<(P, u16), Answered>,
    /// When open requests get their empty ACK, by time and serial number.
    ack_timers: Map<(Duration, u64), (P, u16)>,
    lifetime: Duration,
}

struct Open {
    serial: u64,
    ack_at: Option<Duration>,
    acknowledged: bool,
}

struct Answered {
    token: Token,
    len: usize,
    reply: Option<Vec<u8>>,
}

pub(super) enum Admission {
    New,
    /// Seen before, with the reply to send again if there was one.
    Duplicate(Option<Vec<u8>>),
    Full,
}

impl<P: Ord + Clone> Inbox<P> {
    pub(super) fn new(config: &EndpointConfig) -> Self {
        Self {
            open: Table::new(config.max_open, 0),
            answered: Table::new(config.max_remembered, config.max_remembered_bytes),
            ack_timers: Map::new(),
            lifetime: config.exchange_lifetime(),
        }
    }

    pub(super) fn admit(
        &mut self,
        now: Duration,
        arrival: &Arrival<P>,
        ack_at: Option<Duration>,
    ) -> Admission {
        self.open.expire(now);
        self.answered.expire(now);
        let key = (arrival.peer.clone(), arrival.id);
        if let Some(open) = self.open.get(&key) {
            let ack = open.acknowledged.then(|| empty(Kind::Acknowledgement, arrival.id));
            return Admission::Duplicate(ack);
        }
        // A retransmission has the same token and size. Anything else comes from a peer that
        // restarted, or is a short datagram fishing for a long reply (invariant 9).
        if let Some(answered) = self.answered.get(&key)
            && (answered.token, answered.len) == (arrival.token, arrival.len)
        {
            return Admission::Duplicate(answered.reply.clone());
        }
        if self.open.is_full() {
            return Admission::Full;
        }
        if let Some(time) = ack_at {
            self.ack_timers.insert((time, arrival.serial), key.clone());
        }
        let open = Open { serial: arrival.serial, ack_at, acknowledged: false };
        self.open.insert(key, open, 0, now + self.lifetime);
        Admission::New
    }

    /// Ends processing, and tells whether an empty ACK has gone out. `None` if it is not open.
    pub(super) fn close(&mut self, arrival: &Arrival<P>) -> Option<bool> {
        let key = (arrival.peer.clone(), arrival.id);
        self.open.get(&key).filter(|open| open.serial == arrival.serial)?;
        let open = self.open.remove(&key)?;
        if let Some(time) = open.ack_at {
            self.ack_timers.remove(&(time, open.serial));
        }
        Some(open.acknowledged)
    }

    pub(super) fn remember(&mut self, now: Duration, arrival: &Arrival<P>, reply: Option<Vec<u8>>) {
        let bytes = reply.as_ref().map_or(0, Vec::len);
        let answered = Answered { token: arrival.token, len: arrival.len, reply };
        let key = (arrival.peer.clone(), arrival.id);
        self.answered.insert(key, answered, bytes, now + self.lifetime);
    }

    pub(super) fn forget(&mut self, peer: &P) {
        self.answered.remove_range((peer.clone(), 0)..=(peer.clone(), u16::MAX));
    }

    pub(super) fn unanswered(&self) -> usize {
        self.open.len()
    }

    pub(super) fn next_timeout(&self) -> Option<Duration> {
        self.ack_timers.first_key_value().map(|((time, _), _)| *time)
    }

    /// The peer and Message ID of a request whose empty ACK is due.
    pub(super) fn pop_due(&mut self, now: Duration) -> Option<(P, u16)> {
        loop {
            self.next_timeout().filter(|time| *time <= now)?;
            let ((_, serial), key) = self.ack_timers.pop_first()?;
            if let Some(open) = self.open.get_mut(&key).filter(|open| open.serial == serial) {
                open.acknowledged = true;
                return Some(key);
            }
        }
    }
}
