//! Outgoing requests, separate responses and notifications.

use core::time::Duration;

use rand_core::CryptoRng;

use super::outbox::{Encoded, Flight};
use super::{Endpoint, Reliability, SendError, Transmission};
use crate::coap::{Kind, Message, Packet, Token};

impl<P: Ord + Clone> Endpoint<P> {
    /// Sends a request or a notification. A confirmable one ends in one `Event::Finished`, unless
    /// it is cancelled, superseded or forgotten.
    pub fn send(
        &mut self,
        now: Duration,
        peer: P,
        token: Token,
        message: Message,
        reliability: Reliability,
        rng: &mut impl CryptoRng,
    ) -> Result<Transmission, SendError> {
        let kind = match reliability {
            Reliability::NonConfirmable => Kind::NonConfirmable,
            Reliability::Confirmable if self.outbox.len() >= self.config.max_in_flight => {
                return Err(SendError::TooManyInFlight);
            }
            Reliability::Confirmable => Kind::Confirmable,
        };
        let id = self.next_id(now, now, &peer, rng)?;
        let current = self.encode(Packet { kind, id, token, message });
        let transmission = current.transmission;
        if kind == Kind::Confirmable {
            let flight = Flight {
                peer,
                token,
                current,
                successor: None,
                first_timeout: self.config.first_timeout(rng.next_u32()),
                retransmissions: 0,
                deadline: now,
            };
            self.transmits.push_back(self.outbox.attempt(now, flight));
        } else {
            self.unconfirmed.expire(now);
            let expires = now + self.config.exchange_lifetime();
            self.unconfirmed.insert((peer.clone(), id), (transmission, token), 0, expires);
            self.transmit(peer, current.datagram);
        }
        Ok(transmission)
    }

    /// Replaces a pending confirmable notification by a newer one (RFC 7641, section 4.5.2).
    ///
    /// The older is never sent again. The newer goes out as soon as the older is acknowledged, or
    /// in place of its next retransmission, and inherits its count of attempts. An ACK is reported
    /// under the name of the message that was acknowledged; a Reset or a timeout under the newest.
    /// On [`SendError::NotPending`], use [`Self::send`].
    pub fn supersede(
        &mut self,
        now: Duration,
        older: Transmission,
        message: Message,
        rng: &mut impl CryptoRng,
    ) -> Result<Transmission, SendError> {
        let flight = self.outbox.get(older).ok_or(SendError::NotPending)?;
        let id = match &flight.successor {
            Some(unsent) => unsent.id,
            None => self.next_id(now, flight.deadline.max(now), &flight.peer.clone(), rng)?,
        };
        let mut flight = self.outbox.remove(older).ok_or(SendError::NotPending)?;
        let packet = Packet { kind: Kind::Confirmable, id, token: flight.token, message };
        flight.successor = Some(self.encode(packet));
        let newer = flight.newest();
        self.outbox.insert(flight);
        Ok(newer)
    }

    /// Stops retransmitting a message, with no event. Returns whether it was pending.
    pub fn cancel(&mut self, transmission: Transmission) -> bool {
        self.outbox.remove(transmission).is_some()
    }

    fn next_id(
        &mut self,
        now: Duration,
        send_at: Duration,
        peer: &P,
        rng: &mut impl CryptoRng,
    ) -> Result<u16, SendError> {
        // A counter that was pushed out of its table restarts anywhere, even at an ID in flight.
        for _ in 0..=u16::MAX {
            let id = self.ids.next(now, send_at, peer, rng)?;
            if self.outbox.find(peer, id).is_none() {
                return Ok(id);
            }
        }
        Err(SendError::IdsExhausted)
    }

    fn encode(&mut self, packet: Packet) -> Encoded {
        let transmission = Transmission(self.next_serial());
        Encoded { transmission, id: packet.id, datagram: packet.encode() }
    }
}
