//! Incoming datagrams, and the application's answers to them.

use alloc::vec::Vec;
use core::time::Duration;

use rand_core::CryptoRng;

use super::event::Arrival;
use super::inbox::Admission;
use super::{
    Endpoint, Event, Exchange, Outcome, Receipt, Reliability, SendError, Transmission, empty,
};
use crate::coap::{Code, FormatError, Kind, Message, OptionNumber, Packet};

/// The upper half of the first byte of a confirmable message of version 1.
const CONFIRMABLE_HEADER: u8 = 0b0100;
const BUSY_RETRY_SECONDS: u32 = 2;

impl<P: Ord + Clone> Endpoint<P> {
    /// Takes a datagram sent to a unicast address. An error is only for counting: the Reset, if
    /// one is due, is already queued.
    pub fn handle_datagram(
        &mut self,
        now: Duration,
        peer: P,
        datagram: &[u8],
    ) -> Result<(), FormatError> {
        let packet = Packet::decode(datagram).inspect_err(|_| {
            if let [first, _, high, low, ..] = *datagram
                && first >> 4 == CONFIRMABLE_HEADER
            {
                self.transmit(peer.clone(), empty(Kind::Reset, u16::from_be_bytes([high, low])));
            }
        })?;
        let arrival = self.arrival(peer, &packet, datagram);
        match packet.kind {
            Kind::Acknowledgement => self.handle_ack(now, arrival, packet.message),
            Kind::Reset => self.handle_reset(now, arrival),
            _ if packet.message.code == Code::EMPTY => {
                self.transmit(arrival.peer, empty(Kind::Reset, packet.id));
            }
            _ => self.handle_message(now, arrival, packet.message, false),
        }
        Ok(())
    }

    /// Takes a datagram sent to a multicast address. All but a well-formed non-confirmable request
    /// gets silence (section 8.1).
    pub fn handle_multicast(
        &mut self,
        now: Duration,
        peer: P,
        datagram: &[u8],
    ) -> Result<(), FormatError> {
        let packet = Packet::decode(datagram)?;
        if packet.kind != Kind::NonConfirmable || !packet.message.code.is_request() {
            return Err(FormatError::Inconsistent);
        }
        let arrival = self.arrival(peer, &packet, datagram);
        self.handle_message(now, arrival, packet.message, true);
        Ok(())
    }

    /// Answers a request: in the ACK if that has not gone out yet, and otherwise in a message of
    /// its own, whose name is returned.
    ///
    /// `separate` applies to a late answer to a confirmable request. Pass `NonConfirmable` unless
    /// the address is verified (invariant 9). Errors to a multicast request are not sent.
    pub fn respond(
        &mut self,
        now: Duration,
        exchange: Exchange<P>,
        message: Message,
        separate: Reliability,
        rng: &mut impl CryptoRng,
    ) -> Result<Option<Transmission>, SendError> {
        let Exchange { arrival, multicast } = exchange;
        let Arrival { id, token, .. } = arrival;
        let acknowledged = self.inbox.close(&arrival).ok_or(SendError::NotPending)?;
        let confirmable = arrival.kind == Kind::Confirmable;
        if confirmable && !acknowledged {
            let reply = Packet { kind: Kind::Acknowledgement, id, token, message };
            self.reply(now, arrival, reply.encode());
            return Ok(None);
        }
        self.inbox.remember(now, &arrival, confirmable.then(|| empty(Kind::Acknowledgement, id)));
        if multicast && !message.code.is_success() {
            return Ok(None);
        }
        let reliability = if confirmable { separate } else { Reliability::NonConfirmable };
        self.send(now, arrival.peer, token, message, reliability, rng).map(Some)
    }

    /// Ends a request with no response. A confirmable one is still acknowledged.
    pub fn decline(&mut self, now: Duration, exchange: Exchange<P>) {
        self.acknowledge(now, exchange.arrival);
    }

    /// Acknowledges a response, if it needs that. A separate response can overtake the ACK of its
    /// request, so [`cancel`](Self::cancel) the request too.
    pub fn accept(&mut self, now: Duration, receipt: Receipt<P>) {
        self.acknowledge(now, receipt.0);
    }

    /// Resets a response whose token is unknown, which also ends an observation (RFC 7641, 3.6).
    pub fn reject(&mut self, now: Duration, receipt: Receipt<P>) {
        if self.inbox.close(&receipt.0).is_some() {
            let reset = empty(Kind::Reset, receipt.0.id);
            self.reply(now, receipt.0, reset);
        }
    }

    fn arrival(&mut self, peer: P, packet: &Packet, datagram: &[u8]) -> Arrival<P> {
        let Packet { kind, id, token, .. } = *packet;
        Arrival { peer, kind, id, token, len: datagram.len(), serial: self.next_serial() }
    }

    fn handle_message(
        &mut self,
        now: Duration,
        arrival: Arrival<P>,
        message: Message,
        multicast: bool,
    ) {
        let confirmable = arrival.kind == Kind::Confirmable;
        let is_request = message.code.is_request();
        let ack_at = (confirmable && is_request).then(|| now + self.config.ack_delay);
        match self.inbox.admit(now, &arrival, ack_at) {
            Admission::New if is_request => {
                let exchange = Exchange { arrival, multicast };
                self.events.push_back(Event::Request { exchange, message });
            }
            Admission::New => {
                self.events.push_back(Event::Response { receipt: Receipt(arrival), message });
            }
            Admission::Duplicate(Some(reply)) if confirmable => self.transmit(arrival.peer, reply),
            Admission::Full if confirmable && is_request => {
                let Arrival { peer, id, token, .. } = arrival;
                let mut message = Message::new(Code::SERVICE_UNAVAILABLE);
                message.options.set_uint(OptionNumber::MAX_AGE, BUSY_RETRY_SECONDS);
                let busy = Packet { kind: Kind::Acknowledgement, id, token, message };
                self.transmit(peer, busy.encode());
            }
            Admission::Duplicate(_) | Admission::Full => {}
        }
    }

    fn handle_ack(&mut self, now: Duration, arrival: Arrival<P>, message: Message) {
        let piggybacked = message.code != Code::EMPTY;
        let flight = self.outbox.find(&arrival.peer, arrival.id);
        // A piggybacked response must match by token as well (section 5.3.2).
        let flight = flight.filter(|flight| !piggybacked || flight.token == arrival.token);
        let Some(mut flight) = flight.map(|f| f.newest()).and_then(|t| self.outbox.remove(t))
        else {
            return;
        };
        let peer = flight.peer.clone();
        self.finish(flight.current.transmission, peer, flight.token, Outcome::Acknowledged);
        if piggybacked {
            self.events.push_back(Event::Response { receipt: Receipt(arrival), message });
        }
        if flight.successor.is_some() {
            flight.retransmissions = 0;
            self.transmits.push_back(self.outbox.attempt(now, flight));
        }
    }

    fn handle_reset(&mut self, now: Duration, Arrival { peer, id, .. }: Arrival<P>) {
        self.unconfirmed.expire(now);
        let confirmable = self.outbox.find(&peer, id).map(|flight| (flight.newest(), flight.token));
        let sent = confirmable.or_else(|| self.unconfirmed.remove(&(peer.clone(), id)));
        if let Some((transmission, token)) = sent {
            self.outbox.remove(transmission);
            self.finish(transmission, peer, token, Outcome::Reset);
        }
    }

    fn acknowledge(&mut self, now: Duration, arrival: Arrival<P>) {
        let Some(acknowledged) = self.inbox.close(&arrival) else { return };
        let confirmable = arrival.kind == Kind::Confirmable;
        match confirmable.then(|| empty(Kind::Acknowledgement, arrival.id)) {
            Some(ack) if !acknowledged => self.reply(now, arrival, ack),
            ack => self.inbox.remember(now, &arrival, ack),
        }
    }

    fn reply(&mut self, now: Duration, arrival: Arrival<P>, datagram: Vec<u8>) {
        self.inbox.remember(now, &arrival, Some(datagram.clone()));
        self.transmit(arrival.peer, datagram);
    }
}
