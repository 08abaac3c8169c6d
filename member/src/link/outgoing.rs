//! Sending, and sending again (RFC 7252, section 4.2).

use alloc::vec::Vec;
use core::net::SocketAddr;

use keyfold_protocol::coap::{Kind, Message, Packet, Token};

use super::{Socket, empty, is_same};
use crate::Result;
use crate::io::{Io, push, take};
use crate::time::{MAX_RETRANSMIT, MAX_TRANSMIT_SPAN, MAX_TRANSMIT_WAIT, Millis};

/// How a message is to travel.
#[derive(Clone, Copy)]
pub(crate) struct Envelope {
    pub(crate) to: SocketAddr,
    pub(crate) socket: Socket,
    pub(crate) token: Token,
    pub(crate) confirmable: bool,
    /// The Message ID of the request that it answers, whose ACK it rides in if that is still owed.
    pub(crate) answers: Option<u16>,
    pub(crate) delay: Millis,
}

impl Envelope {
    pub(crate) fn request(to: SocketAddr, socket: Socket, token: Token, confirmable: bool) -> Self {
        Self { to, socket, token, confirmable, answers: None, delay: 0 }
    }
}

/// A message that awaits its first transmission or its ACK.
pub(super) struct Flight {
    pub(super) envelope: Envelope,
    pub(super) id: u16,
    pub(super) due: Millis,
    datagram: Vec<u8>,
    transmissions: u8,
    first_at: Millis,
    last_at: Millis,
    timeout: Millis,
}

impl Io {
    pub(crate) fn send(&mut self, envelope: Envelope, message: Message) -> Result<()> {
        let Envelope { to, socket, token, confirmable, answers, delay } = envelope;
        let mut packet = Packet { kind: Kind::Acknowledgement, id: 0, token, message };
        if let Some(id) = answers.filter(|id| self.owes_ack(&to, socket, *id)) {
            packet.id = id;
            self.reply(to, socket, id, packet.encode());
            return Ok(());
        }
        packet.kind = if confirmable { Kind::Confirmable } else { Kind::NonConfirmable };
        packet.id = self.message_id(to)?;
        let (id, datagram, due) = (packet.id, packet.encode(), self.now + delay);
        // A notification takes the place of one that is not acknowledged (RFC 7641, section 4.5.2).
        if confirmable && let Some(older) = self.flight(&to, token) {
            (older.id, older.datagram) = (id, datagram.clone());
            if older.transmissions > 0 {
                self.transmit(to, socket, datagram);
            }
        } else if !confirmable && delay == 0 || self.link.flights.len() >= self.limits.in_flight {
            self.transmit(to, socket, datagram);
        } else {
            let least = self.link.route.ack_timeout();
            let (timeout, first_at, last_at) = (least + self.up_to(least / 2), due, due);
            let flight = Flight {
                envelope,
                id,
                due,
                datagram,
                transmissions: 0,
                first_at,
                last_at,
                timeout,
            };
            push(&mut self.link.flights, flight);
        }
        Ok(())
    }

    /// Makes the transmissions that are due. It stops at a message that is given up, and names it.
    #[inline(never)]
    pub(crate) fn retransmit(&mut self) -> Option<(SocketAddr, Token)> {
        let now = self.now;
        while let Some(index) = self.link.flights.iter().position(|flight| flight.due <= now) {
            let mut flight = self.link.flights.remove(index);
            let Envelope { to, socket, token, confirmable, .. } = flight.envelope;
            if flight.transmissions > MAX_RETRANSMIT {
                return Some((to, token));
            }
            self.transmit(to, socket, flight.datagram.clone());
            (flight.due, flight.last_at) = (now + (flight.timeout << flight.transmissions), now);
            flight.transmissions += 1;
            // However long the timeouts, the peer must still know a retransmission for one.
            if flight.due > flight.first_at + MAX_TRANSMIT_SPAN {
                flight.due = flight.first_at + MAX_TRANSMIT_WAIT;
                flight.transmissions = MAX_RETRANSMIT + 1;
            }
            if confirmable {
                self.link.flights.insert(index, flight);
            }
        }
        None
    }

    /// Sends once more what the manager should have answered by now, as when the network is back.
    pub(crate) fn hurry(&mut self) {
        let mut flights = core::mem::take(&mut self.link.flights);
        for flight in &mut flights {
            let Envelope { to, socket, .. } = flight.envelope;
            if is_same(&to, &self.link.manager) && self.now >= flight.last_at + flight.timeout {
                flight.last_at = self.now;
                self.transmit(to, socket, flight.datagram.clone());
            }
        }
        self.link.flights = flights;
    }

    /// Sends the responses that wait for their time in the leisure.
    pub(crate) fn end_leisure(&mut self) {
        let waits = |flight: &Flight| flight.transmissions == 0 && flight.envelope.delay > 0;
        while let Some(flight) = take(&mut self.link.flights, waits) {
            self.transmit(flight.envelope.to, flight.envelope.socket, flight.datagram);
        }
    }

    /// Asks the manager for a Reset, the smallest sign of life (section 4.3).
    pub(crate) fn ping(&mut self) {
        let manager = self.link.manager;
        if let Ok(id) = self.message_id(manager) {
            self.link.ping = Some(id);
            self.transmit(manager, Socket::MAIN, empty(Kind::Confirmable, id));
        }
    }

    /// Stops sending a message, because it has arrived.
    pub(crate) fn arrived(&mut self, to: &SocketAddr, token: Token) {
        let Some(flight) = take(&mut self.link.flights, |flight| flight.is(to, token)) else {
            return;
        };
        if is_same(to, &self.link.manager) {
            self.link.route.measure(self.now.saturating_sub(flight.first_at), flight.transmissions);
        }
    }

    /// Stops sending a message, because it is no longer wanted.
    pub(crate) fn abandon(&mut self, to: &SocketAddr, token: Token) {
        take(&mut self.link.flights, |flight| flight.is(to, token));
    }

    pub(crate) fn awaits_ack(&mut self, to: &SocketAddr, token: Token) -> bool {
        self.flight(to, token).is_some()
    }

    fn flight(&mut self, to: &SocketAddr, token: Token) -> Option<&mut Flight> {
        self.link.flights.iter_mut().find(|flight| flight.is(to, token))
    }
}

impl Flight {
    fn is(&self, to: &SocketAddr, token: Token) -> bool {
        self.envelope.confirmable && self.envelope.token == token && is_same(&self.envelope.to, to)
    }
}
