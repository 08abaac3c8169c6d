//! What an endpoint and its application hand to each other.

use alloc::vec::Vec;

use crate::coap::{Kind, Message, Token};

/// Something that the application must know.
#[derive(Debug)]
pub enum Event<P> {
    /// Answer it with `respond` or `decline`, now or later.
    Request { exchange: Exchange<P>, message: Message },
    /// Pass the receipt to `accept` if its token is known, and to `reject` if not.
    Response { receipt: Receipt<P>, message: Message },
    /// A sent message came to its end. A piggybacked response follows as the next event.
    Finished { transmission: Transmission, peer: P, token: Token, outcome: Outcome },
}

/// How a sent message ended. A non-confirmable one can only be reset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Acknowledged,
    Reset,
    TimedOut,
}

/// A datagram for the socket.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transmit<P> {
    pub peer: P,
    pub datagram: Vec<u8>,
}

/// Whether a message is retransmitted until it is acknowledged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reliability {
    Confirmable,
    NonConfirmable,
}

/// Names a sent message. An endpoint never gives out the same one twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Transmission(pub(super) u64);

/// A request that awaits its answer.
#[derive(Debug)]
#[must_use = "an exchange holds its place in the endpoint until it is answered"]
pub struct Exchange<P> {
    pub(super) arrival: Arrival<P>,
    pub(super) multicast: bool,
}

impl<P> Exchange<P> {
    pub fn peer(&self) -> &P {
        &self.arrival.peer
    }

    pub fn token(&self) -> Token {
        self.arrival.token
    }

    pub fn is_confirmable(&self) -> bool {
        self.arrival.kind == Kind::Confirmable
    }

    pub fn is_multicast(&self) -> bool {
        self.multicast
    }

    /// The size of the request's datagram, by which to judge amplification.
    pub fn datagram_len(&self) -> usize {
        self.arrival.len
    }
}

/// A response that awaits its ACK or Reset.
#[derive(Debug)]
#[must_use = "a receipt holds its place in the endpoint until it is accepted or rejected"]
pub struct Receipt<P>(pub(super) Arrival<P>);

impl<P> Receipt<P> {
    pub fn peer(&self) -> &P {
        &self.0.peer
    }

    pub fn token(&self) -> Token {
        self.0.token
    }
}

/// How one message came in.
#[derive(Debug)]
pub(super) struct Arrival<P> {
    pub(super) peer: P,
    pub(super) kind: Kind,
    pub(super) id: u16,
    pub(super) token: Token,
    pub(super) len: usize,
    /// Tells this message from a later one with the same Message ID.
    pub(super) serial: u64,
}

/// Why a message was not sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SendError {
    #[error("too many confirmable messages are awaiting an acknowledgement")]
    TooManyInFlight,
    #[error("every Message ID for this peer was used within the exchange lifetime")]
    IdsExhausted,
    #[error("the message to supersede or to answer is no longer pending")]
    NotPending,
}
