//! The message layer (RFC 7252, section 4).

mod config;
mod event;
mod ids;
mod inbox;
mod outbox;
mod receive;
mod send;

use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::time::Duration;

pub use config::EndpointConfig;
pub use event::{
    Event, Exchange, Outcome, Receipt, Reliability, SendError, Transmission, Transmit,
};

use super::table::Table;
use super::{Kind, Message, Packet, Token};

/// One side of CoAP over UDP, for any number of peers with addresses of type `P`.
///
/// Feed it datagrams and timeouts. After any call, drain [`poll_transmit`](Self::poll_transmit)
/// and [`poll_event`](Self::poll_event), and wake at [`poll_timeout`](Self::poll_timeout). Time is
/// counted from any fixed origin and must not go back. Matching tokens, and limiting the messages
/// outstanding to one peer (NSTART), are the application's part.
pub struct Endpoint<P> {
    config: EndpointConfig,
    ids: ids::MessageIds<P>,
    inbox: inbox::Inbox<P>,
    outbox: outbox::Outbox<P>,
    /// Non-confirmable messages that a Reset may still name.
    unconfirmed: Table<(P, u16), (Transmission, Token)>,
    serial: u64,
    transmits: VecDeque<Transmit<P>>,
    events: VecDeque<Event<P>>,
}

impl<P: Ord + Clone> Endpoint<P> {
    pub fn new(config: EndpointConfig) -> Self {
        Self {
            ids: ids::MessageIds::new(config.max_peers, config.exchange_lifetime()),
            inbox: inbox::Inbox::new(&config),
            outbox: outbox::Outbox::new(),
            unconfirmed: Table::new(config.max_remembered, 0),
            serial: 0,
            transmits: VecDeque::new(),
            events: VecDeque::new(),
            config,
        }
    }

    pub fn poll_transmit(&mut self) -> Option<Transmit<P>> {
        self.transmits.pop_front()
    }

    pub fn poll_event(&mut self) -> Option<Event<P>> {
        self.events.pop_front()
    }

    /// When to call [`Self::handle_timeout`] next.
    pub fn poll_timeout(&self) -> Option<Duration> {
        self.inbox.next_timeout().into_iter().chain(self.outbox.next_timeout()).min()
    }

    pub fn handle_timeout(&mut self, now: Duration) {
        while let Some((peer, id)) = self.inbox.pop_due(now) {
            self.transmit(peer, empty(Kind::Acknowledgement, id));
        }
        while let Some(mut flight) = self.outbox.pop_due(now) {
            if flight.retransmissions < self.config.max_retransmit {
                flight.retransmissions += 1;
                self.transmits.push_back(self.outbox.attempt(now, flight));
            } else {
                self.finish(flight.newest(), flight.peer, flight.token, Outcome::TimedOut);
            }
        }
    }

    /// The number of confirmable messages that await an ACK.
    pub fn in_flight(&self) -> usize {
        self.outbox.len()
    }

    /// The number of received messages that the application has yet to answer.
    pub fn unanswered(&self) -> usize {
        self.inbox.unanswered()
    }

    /// Drops a peer's retransmissions, stored replies and unpolled datagrams, with no events, so
    /// that nothing handed over earlier reaches it (invariant 4).
    ///
    /// Exchanges that the application holds can still be answered: one may be the request to leave.
    pub fn forget(&mut self, peer: &P) {
        self.inbox.forget(peer);
        self.outbox.forget(peer);
        self.unconfirmed.remove_range((peer.clone(), 0)..=(peer.clone(), u16::MAX));
        self.transmits.retain(|transmit| transmit.peer != *peer);
    }

    fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    fn transmit(&mut self, peer: P, datagram: Vec<u8>) {
        self.transmits.push_back(Transmit { peer, datagram });
    }

    fn finish(&mut self, transmission: Transmission, peer: P, token: Token, outcome: Outcome) {
        self.events.push_back(Event::Finished { transmission, peer, token, outcome });
    }
}

fn empty(kind: Kind, id: u16) -> Vec<u8> {
    Packet { kind, id, token: Token::default(), message: Message::default() }.encode()
}
