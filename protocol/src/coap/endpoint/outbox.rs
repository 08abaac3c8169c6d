use alloc::vec::Vec;
use core::time::Duration;

use super::{Transmission, Transmit};
use crate::coap::Token;
use crate::collections::Map;

/// Confirmable messages that await an ACK (RFC 7252, section 4.2).
pub(super) struct Outbox<P> {
    /// Each flight is filed under its newest message.
    flights: Map<Transmission, Flight<P>>,
    by_id: Map<(P, u16), Transmission>,
    timers: Map<(Duration, Transmission), ()>,
}

pub(super) struct Flight<P> {
    pub(super) peer: P,
    pub(super) token: Token,
    pub(super) current: Encoded,
    /// Takes over when the current attempt ends (RFC 7641, section 4.5.2).
    pub(super) successor: Option<Encoded>,
    pub(super) first_timeout: Duration,
    pub(super) retransmissions: u8,
    pub(super) deadline: Duration,
}

pub(super) struct Encoded {
    pub(super) transmission: Transmission,
    pub(super) id: u16,
    pub(super) datagram: Vec<u8>,
}

impl<P> Flight<P> {
    pub(super) fn newest(&self) -> Transmission {
        self.successor.as_ref().unwrap_or(&self.current).transmission
    }
}

impl<P: Ord + Clone> Outbox<P> {
    pub(super) fn new() -> Self {
        Self { flights: Map::new(), by_id: Map::new(), timers: Map::new() }
    }

    pub(super) fn len(&self) -> usize {
        self.flights.len()
    }

    pub(super) fn get(&self, transmission: Transmission) -> Option<&Flight<P>> {
        self.flights.get(&transmission)
    }

    pub(super) fn find(&self, peer: &P, id: u16) -> Option<&Flight<P>> {
        self.get(*self.by_id.get(&(peer.clone(), id))?)
    }

    /// Begins an attempt with the flight's newest message, and returns what to send.
    pub(super) fn attempt(&mut self, now: Duration, mut flight: Flight<P>) -> Transmit<P> {
        if let Some(successor) = flight.successor.take() {
            flight.current = successor;
        }
        let backoff = 2u32.saturating_pow(flight.retransmissions.into());
        flight.deadline = now + flight.first_timeout * backoff;
        let datagram = flight.current.datagram.clone();
        let transmit = Transmit { peer: flight.peer.clone(), datagram };
        self.insert(flight);
        transmit
    }

    pub(super) fn insert(&mut self, flight: Flight<P>) {
        let transmission = flight.newest();
        self.by_id.insert((flight.peer.clone(), flight.current.id), transmission);
        self.timers.insert((flight.deadline, transmission), ());
        self.flights.insert(transmission, flight);
    }

    pub(super) fn remove(&mut self, transmission: Transmission) -> Option<Flight<P>> {
        let flight = self.flights.remove(&transmission)?;
        self.by_id.remove(&(flight.peer.clone(), flight.current.id));
        self.timers.remove(&(flight.deadline, transmission));
        Some(flight)
    }

    pub(super) fn forget(&mut self, peer: &P) {
        let range = self.by_id.range((peer.clone(), 0)..=(peer.clone(), u16::MAX));
        for transmission in range.map(|(_, transmission)| *transmission).collect::<Vec<_>>() {
            self.remove(transmission);
        }
    }

    pub(super) fn next_timeout(&self) -> Option<Duration> {
        self.timers.keys().next().map(|(time, _)| *time)
    }

    pub(super) fn pop_due(&mut self, now: Duration) -> Option<Flight<P>> {
        let (_, transmission) = self.timers.keys().next().filter(|(time, _)| *time <= now)?;
        self.remove(*transmission)
    }
}
