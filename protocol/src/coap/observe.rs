//! The Observe option (RFC 7641).

use core::time::Duration;

use super::{Code, Message, OptionNumber};

const SEQUENCE_MASK: u32 = (1 << 24) - 1;
const HALF_RANGE: u32 = 1 << 23;
const REORDERING_WINDOW: Duration = Duration::from_secs(128);

/// What a request's Observe option asks for (section 2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Observe {
    Register = 0,
    Deregister = 1,
}

impl Message {
    /// What this request asks for. Only GET and FETCH can observe (RFC 8132, section 2.4).
    pub fn observe(&self) -> Option<Observe> {
        match (self.code, self.options.uint(OptionNumber::OBSERVE)?) {
            (Code::GET | Code::FETCH, 0) => Some(Observe::Register),
            (Code::GET | Code::FETCH, 1) => Some(Observe::Deregister),
            _ => None,
        }
    }

    #[must_use]
    pub fn with_observe(mut self, action: Observe) -> Self {
        self.options.set_uint(OptionNumber::OBSERVE, action as u32);
        self
    }

    /// Makes this response a notification, numbered with the low 24 bits of `sequence`.
    #[must_use]
    pub fn with_sequence(mut self, sequence: u64) -> Self {
        self.options.set_uint(OptionNumber::OBSERVE, sequence as u32 & SEQUENCE_MASK);
        self
    }
}

/// Puts the notifications of one observation in order (section 3.4). Under OSCORE, the Partial IV
/// does that instead.
#[derive(Clone, Copy, Debug, Default)]
pub struct Freshness(Option<(u32, Duration)>);

impl Freshness {
    /// Whether a notification is newer than all before it. If so, it is the one to beat.
    pub fn accept(&mut self, now: Duration, sequence: u32) -> bool {
        let fresh = self.0.is_none_or(|(newest, at)| {
            let ahead = sequence.wrapping_sub(newest) & SEQUENCE_MASK;
            (1..HALF_RANGE).contains(&ahead) || now > at + REORDERING_WINDOW
        });
        if fresh {
            self.0 = Some((sequence, now));
        }
        fresh
    }
}
