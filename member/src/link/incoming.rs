//! Receiving: acknowledgements, and duplicates (RFC 7252, sections 4.2 and 4.5).

use alloc::vec::Vec;
use core::net::SocketAddr;

use keyfold_protocol::coap::{Code, Kind, Message, Packet, Token};

use super::{Arrival, Envelope, Socket, empty, is_same};
use crate::io::{Io, pop};
use crate::time::{ACK_TIMEOUT, EXCHANGE_LIFETIME, Millis, Timer};

/// How long a confirmable request waits for its response before it gets an empty ACK.
const ACK_DELAY: Millis = ACK_TIMEOUT / 2;
/// The upper half of the first byte of a confirmable message of version 1.
const CONFIRMABLE_HEADER: u8 = 0b0100;

/// How one message came in, and so how to answer it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct WayBack {
    pub(crate) arrival: Arrival,
    pub(crate) token: Token,
    pub(crate) kind: Kind,
    id: u16,
    len: u16,
}

impl WayBack {
    /// For the response. One that is too late for the ACK is not confirmable.
    pub(crate) fn envelope(&self) -> Envelope {
        let Arrival { from, socket, .. } = self.arrival;
        Envelope { answers: Some(self.id), ..Envelope::request(from, socket, self.token, false) }
    }
}

/// What a datagram is.
pub(crate) enum Inbound {
    /// It is malformed, or for someone else.
    Foreign,
    /// The message layer has dealt with it.
    Handled,
    /// The peer has reset the message with this token.
    Reset(Token),
    /// A request or a response that is new. [`Io::admit`] it, if it is for this member.
    Message(WayBack, Message),
}

pub(super) struct Seen {
    way_back: WayBack,
    until: Millis,
    /// Set while the ACK is owed.
    pub(super) acknowledge: Timer,
    reply: Vec<u8>,
}

impl Seen {
    fn is(&self, from: &SocketAddr, socket: Socket, id: u16) -> bool {
        let WayBack { arrival, id: own, .. } = &self.way_back;
        *own == id && arrival.socket == socket && is_same(&arrival.from, from)
    }
}

impl Io {
    #[inline(never)]
    pub(crate) fn classify(&mut self, arrival: Arrival, datagram: &[u8]) -> Inbound {
        let Ok(Packet { kind, id, token, message }) = Packet::decode(datagram) else {
            return Inbound::Foreign;
        };
        let Arrival { from, socket, multicast, .. } = arrival;
        // Section 8.1.
        if multicast && (kind != Kind::NonConfirmable || !message.code.is_request()) {
            return Inbound::Foreign;
        }
        if message.code == Code::EMPTY {
            return self.take_empty(from, kind, id);
        }
        let way_back = WayBack { arrival, token, kind, id, len: datagram.len() as u16 };
        let now = self.now;
        self.link.seen.retain(|seen| seen.until > now);
        // A retransmission has the same token and size. Anything else comes from a peer that
        // restarted, or is a short datagram fishing for a long reply.
        let earlier = self.link.seen.iter().find(|seen| {
            let WayBack { token: then, len, .. } = seen.way_back;
            seen.is(&from, socket, id) && then == token && len == way_back.len
        });
        match earlier.filter(|_| kind != Kind::Acknowledgement).map(|seen| seen.reply.clone()) {
            None => return Inbound::Message(way_back, message),
            Some(reply) if reply.is_empty() => {}
            Some(reply) => self.transmit(from, socket, reply),
        }
        Inbound::Handled
    }

    /// Remembers a message. A confirmable one is acknowledged soon, unless its response is sooner.
    pub(crate) fn admit(&mut self, way_back: &WayBack) {
        let Arrival { from, socket, .. } = way_back.arrival;
        if way_back.kind == Kind::Acknowledgement {
            return;
        }
        self.link.seen.retain(|seen| !seen.is(&from, socket, way_back.id));
        if self.link.seen.len() >= self.limits.remembered {
            pop(&mut self.link.seen);
        }
        let is_owed = way_back.kind == Kind::Confirmable;
        self.link.seen.push(Seen {
            way_back: *way_back,
            until: self.now + EXCHANGE_LIFETIME,
            acknowledge: if is_owed { Timer(self.now + ACK_DELAY) } else { Timer::OFF },
            reply: Vec::new(),
        });
    }

    /// Sends the empty ACK, if an ACK is owed.
    pub(crate) fn acknowledge(&mut self, way_back: &WayBack) {
        let WayBack { arrival: Arrival { from, socket, .. }, id, .. } = *way_back;
        if self.owes_ack(&from, socket, id) {
            self.reply(from, socket, id, empty(Kind::Acknowledgement, id));
        }
    }

    pub(crate) fn acknowledge_late(&mut self) {
        while let Some(seen) = self.link.seen.iter().find(|seen| seen.acknowledge.0 <= self.now) {
            let way_back = seen.way_back;
            self.acknowledge(&way_back);
        }
    }

    pub(super) fn owes_ack(&self, to: &SocketAddr, socket: Socket, id: u16) -> bool {
        self.link.seen.iter().any(|seen| seen.acknowledge.is_set() && seen.is(to, socket, id))
    }

    /// Sends an ACK, and keeps it for a retransmission of the message that it answers.
    pub(super) fn reply(&mut self, to: SocketAddr, socket: Socket, id: u16, datagram: Vec<u8>) {
        let mut bytes = 0;
        for seen in self.link.seen.iter_mut().rev() {
            if seen.is(&to, socket, id) {
                (seen.acknowledge, seen.reply) = (Timer::OFF, datagram.clone());
            }
            bytes += seen.reply.len();
            // The older ones make room. Their senders then get an ACK without the response.
            if bytes > self.limits.remembered_bytes && !seen.reply.is_empty() {
                seen.reply = empty(Kind::Acknowledgement, seen.way_back.id);
            }
        }
        self.transmit(to, socket, datagram);
    }

    fn take_empty(&mut self, from: SocketAddr, kind: Kind, id: u16) -> Inbound {
        let mut flights = self.link.flights.iter();
        let sent = flights.find(|flight| flight.id == id && is_same(&flight.envelope.to, &from));
        let token = sent.map(|flight| flight.envelope.token);
        let is_manager = is_same(&from, &self.link.manager);
        if kind == Kind::Confirmable || token.is_none() && self.link.ping != Some(id) {
            return Inbound::Foreign;
        }
        if is_manager {
            self.link.heard_at = Some(self.now);
        }
        match token {
            Some(token) if kind == Kind::Reset => {
                self.abandon(&from, token);
                return Inbound::Reset(token);
            }
            Some(token) => self.arrived(&from, token),
            None => {}
        }
        Inbound::Handled
    }
}

/// The answer to a unicast datagram that [no member has taken](crate::Member::offer), if it needs one.
pub fn refusal(datagram: &[u8]) -> Option<Vec<u8>> {
    let Ok(Packet { kind, id, token, message }) = Packet::decode(datagram) else {
        let [first, _, high, low, ..] = *datagram else { return None };
        let id = u16::from_be_bytes([high, low]);
        return (first >> 4 == CONFIRMABLE_HEADER).then(|| empty(Kind::Reset, id));
    };
    match (kind, message.code.is_request()) {
        // Its sender learns that it has no context here.
        (Kind::Confirmable, true) => {
            let message = Message::new(Code::UNAUTHORIZED);
            Some(Packet { kind: Kind::Acknowledgement, id, token, message }.encode())
        }
        // This also ends an observation (RFC 7641, section 3.6).
        (Kind::Confirmable | Kind::NonConfirmable, false) => Some(empty(Kind::Reset, id)),
        _ => None,
    }
}
