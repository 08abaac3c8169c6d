//! What follows from the messages that have ended. No I/O.

use std::time::Duration;

use keyfold_protocol::coap::Outcome;

use super::Delivered;
use super::evidence::Evidence;
use super::order::Place;
use crate::store::{Notified, ObservationId, Outcomes};

/// The wait after a message's last retransmission. It doubles with each failure in a row.
const FIRST_RETRY: Duration = Duration::from_secs(5);
/// The same after a refusal, which another channel may well cure.
const FIRST_RETRY_IF_REFUSED: Duration = Duration::from_millis(500);
/// The same for a key that the member has yet to fetch the rest of, or to acknowledge.
pub(super) const FIRST_REPEAT: Duration = Duration::from_secs(10);
const LONGEST_RETRY: Duration = Duration::from_secs(3600);
/// After this many, about a day, an observer is taken to be gone.
const MAX_FAILURES: u32 = 32;
/// How often a former member's `control_uri` is tried.
const MAX_FAREWELLS: u32 = 3;

/// A message that is under way.
#[derive(Clone, Copy)]
pub(super) struct Flight {
    pub(super) news: News,
    pub(super) cargo: Cargo,
    pub(super) place: Place,
    /// Whether the member has been sent this version before, and has not confirmed it.
    pub(super) is_repeat: bool,
    /// The failures in a row before this one.
    pub(super) failures: u32,
}

/// What a message says.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum News {
    Version(u64),
    Removed,
}

/// How much of a key a message holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Cargo {
    NoKey,
    FirstBlock,
    Key(Delivered),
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

impl Outcomes {
    pub(super) fn is_empty(&self) -> bool {
        self.notified.is_empty()
            && self.silent.is_empty()
            && self.ended.is_empty()
            && self.receipts.is_empty()
    }

    pub(super) fn add_evidence(&mut self, delivered: Delivered, evidence: Evidence) {
        evidence.add_to(self.receipts.entry(delivered.member).or_default(), delivered.epoch);
    }

    pub(super) fn add_notification(&mut self, id: ObservationId, flight: &Flight, how: Outcome) {
        let may_fail_again = flight.failures + 1 < MAX_FAILURES;
        let went_unfetched = flight.cargo == Cargo::FirstBlock && flight.is_repeat;
        match (how, flight.news) {
            (Outcome::Acknowledged, News::Version(version))
                if may_fail_again || !went_unfetched =>
            {
                let Place { sequence, offset, doubt } = flight.place;
                let failures = if went_unfetched { flight.failures + 1 } else { 0 };
                let unfetched =
                    (flight.cargo == Cargo::FirstBlock).then(|| wait(FIRST_REPEAT, failures));
                let repeat = unfetched.into_iter().chain(doubt).min();
                let notified = Notified { version, sequence, offset, doubt, repeat, failures };
                self.notified.insert(id, notified);
                if let Cargo::Key(delivered) = flight.cargo {
                    let evidence = doubt.map_or(Evidence::Acknowledged, |_| Evidence::MaybeDropped);
                    self.add_evidence(delivered, evidence);
                }
            }
            (Outcome::TimedOut, News::Version(_)) if may_fail_again => {
                self.back_off(id, flight, FIRST_RETRY);
            }
            _ => self.ended.push(id),
        }
    }

    /// A member cannot renew its `control_uri` as it can an observation, so that is never given up.
    pub(super) fn add_call(&mut self, id: ObservationId, flight: &Flight, answer: Answer) {
        match (answer, flight.news) {
            (Answer::Accepted, News::Version(version)) => {
                self.notified.insert(id, Notified { version, ..Notified::default() });
                if let Cargo::Key(delivered) = flight.cargo {
                    self.add_evidence(delivered, Evidence::Stated);
                }
            }
            (Answer::Accepted, News::Removed) => self.ended.push(id),
            (_, News::Removed) if flight.failures + 1 >= MAX_FAREWELLS => self.ended.push(id),
            (Answer::Refused, _) => self.back_off(id, flight, FIRST_RETRY_IF_REFUSED),
            (Answer::Silence, _) => self.back_off(id, flight, FIRST_RETRY),
        }
    }

    fn back_off(&mut self, id: ObservationId, flight: &Flight, first: Duration) {
        self.silent.insert(id, wait(first, flight.failures));
    }
}

fn wait(first: Duration, failures: u32) -> Duration {
    first.saturating_mul(2u32.saturating_pow(failures)).min(LONGEST_RETRY)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_first_block_is_repeated_ever_less_often_and_at_last_given_up() {
        let (id, mut waits) = (ObservationId(1), Vec::new());
        let mut flight = Flight {
            news: News::Version(7),
            cargo: Cargo::FirstBlock,
            place: Place::default(),
            is_repeat: false,
            failures: 0,
        };
        loop {
            let mut outcomes = Outcomes::default();
            outcomes.add_notification(id, &flight, Outcome::Acknowledged);
            assert!(outcomes.receipts.is_empty());
            let Some(notified) = outcomes.notified.get(&id) else {
                break assert_eq!(outcomes.ended, [id]);
            };
            waits.push(notified.repeat.unwrap().as_secs());
            (flight.is_repeat, flight.failures) = (true, notified.failures);
        }
        assert_eq!(waits[..3], [10, 20, 40]);
        assert_eq!((waits.len(), waits.last()), (MAX_FAILURES as usize, Some(&3600)));
    }
}
