//! What came of the messages that have ended, until it is written to the database. No I/O.

use std::collections::HashMap;
use std::time::Duration;

use keyfold_protocol::coap::Outcome;

use super::Delivered;
use crate::store::{MemberId, ObservationId, Outcomes, Receipt};

/// The wait after a message's last retransmission. It doubles with each failure in a row.
const FIRST_RETRY: Duration = Duration::from_secs(5);
/// The same after a refusal, which another channel may well cure.
const FIRST_RETRY_IF_REFUSED: Duration = Duration::from_millis(500);
const LONGEST_RETRY: Duration = Duration::from_secs(3600);
/// After this many, about a day, an observer is taken to be gone.
const MAX_FAILURES: u32 = 32;
/// How often a former member's `control_uri` is tried.
const MAX_FAREWELLS: u32 = 3;

/// A message that is under way.
#[derive(Clone, Copy)]
pub(super) struct Flight {
    pub(super) news: News,
    /// What its arrival delivers. `None` if more blocks must follow.
    pub(super) delivers: Option<Delivered>,
    /// The failures in a row before this one.
    pub(super) failures: u32,
}

/// What a message says.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum News {
    Version(u64),
    Removed,
}

/// How a request to a `control_uri` ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Answer {
    /// A protected 2.xx.
    Accepted,
    /// Any other response, or a Reset.
    Refused,
    Silence,
}

#[derive(Default)]
pub(super) struct Results {
    pub(super) notified: HashMap<ObservationId, u64>,
    /// With the wait before the next attempt.
    pub(super) silent: HashMap<ObservationId, Duration>,
    pub(super) ended: Vec<ObservationId>,
    pub(super) receipts: HashMap<MemberId, Receipt>,
}

impl Results {
    pub(super) fn is_empty(&self) -> bool {
        self.notified.is_empty()
            && self.silent.is_empty()
            && self.ended.is_empty()
            && self.receipts.is_empty()
    }

    pub(super) fn outcomes(&self) -> Outcomes {
        Outcomes {
            receipts: self.receipts.iter().map(|(member, receipt)| (*member, *receipt)).collect(),
            notified: self.notified.iter().map(|(id, version)| (*id, *version)).collect(),
            silent: self.silent.iter().map(|(id, wait)| (*id, wait.as_secs_f64())).collect(),
            ended: self.ended.clone(),
        }
    }

    pub(super) fn exchanged(&mut self, delivered: Delivered) {
        let receipt = self.receipts.entry(delivered.member).or_default();
        receipt.exchanged = receipt.exchanged.max(Some(delivered.epoch));
    }

    pub(super) fn add_notification(&mut self, id: ObservationId, flight: &Flight, how: Outcome) {
        match (how, flight.news) {
            (Outcome::Acknowledged, News::Version(version)) => {
                self.notified.insert(id, version);
                if let Some(delivered) = flight.delivers {
                    let receipt = self.receipts.entry(delivered.member).or_default();
                    receipt.acknowledged = receipt.acknowledged.max(Some(delivered.epoch));
                }
            }
            (Outcome::TimedOut, News::Version(_)) if flight.failures + 1 < MAX_FAILURES => {
                self.back_off(id, flight, FIRST_RETRY);
            }
            _ => self.ended.push(id),
        }
    }

    /// A member cannot renew its `control_uri` as it can an observation, so that is never given up.
    pub(super) fn add_call(&mut self, id: ObservationId, flight: &Flight, answer: Answer) {
        match (answer, flight.news) {
            (Answer::Accepted, News::Version(version)) => {
                self.notified.insert(id, version);
                flight.delivers.into_iter().for_each(|delivered| self.exchanged(delivered));
            }
            (Answer::Accepted, News::Removed) => self.ended.push(id),
            (_, News::Removed) if flight.failures + 1 >= MAX_FAREWELLS => self.ended.push(id),
            (Answer::Refused, _) => self.back_off(id, flight, FIRST_RETRY_IF_REFUSED),
            (Answer::Silence, _) => self.back_off(id, flight, FIRST_RETRY),
        }
    }

    fn back_off(&mut self, id: ObservationId, flight: &Flight, first: Duration) {
        let wait = first.saturating_mul(2u32.saturating_pow(flight.failures));
        self.silent.insert(id, wait.min(LONGEST_RETRY));
    }
}
