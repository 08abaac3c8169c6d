//! One group's notifications that await an ACK, and what came of those that ended. No I/O.

use std::collections::HashMap;
use std::time::Duration;

use keyfold_protocol::coap::{Outcome, Transmission};

use super::Delivered;
use crate::store::{MemberId, ObservationId, Receipt};

/// The wait after a notification's last retransmission. It doubles with each failure in a row.
const FIRST_RETRY: Duration = Duration::from_secs(5);
const LONGEST_RETRY: Duration = Duration::from_secs(3600);
/// After this many, about a day, the observer is taken to be gone.
const MAX_FAILURES: u32 = 32;

#[derive(Default)]
pub(super) struct Flights {
    /// Oldest first. There are several while a newer one waits to take the place of an older.
    by_observation: HashMap<ObservationId, Vec<(Transmission, Flight)>>,
    by_transmission: HashMap<Transmission, ObservationId>,
    pub(super) results: Results,
}

#[derive(Clone, Copy)]
pub(super) struct Flight {
    pub(super) news: News,
    /// What an ACK shows to have arrived. `None` if more blocks must follow.
    pub(super) delivers: Option<Delivered>,
    /// The observation's failures before this one.
    pub(super) failures: u32,
}

/// What a notification says.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum News {
    Version(u64),
    Removed,
}

/// What has yet to be written to the database.
#[derive(Default)]
pub(super) struct Results {
    pub(super) notified: HashMap<ObservationId, u64>,
    pub(super) silent: HashMap<ObservationId, Duration>,
    pub(super) ended: Vec<ObservationId>,
    pub(super) receipts: HashMap<MemberId, Receipt>,
}

impl Flights {
    /// The newest notification under way on an observation.
    pub(super) fn newest(&self, observation: ObservationId) -> Option<(Transmission, News)> {
        let (transmission, flight) = self.by_observation.get(&observation)?.last()?;
        Some((*transmission, flight.news))
    }

    pub(super) fn start(&mut self, on: ObservationId, transmission: Transmission, flight: Flight) {
        self.by_observation.entry(on).or_default().push((transmission, flight));
        self.by_transmission.insert(transmission, on);
    }

    /// Forgets an observation's flights, and returns them for the transport to forget too.
    pub(super) fn abandon(&mut self, observation: ObservationId) -> Vec<Transmission> {
        let flights = self.by_observation.remove(&observation).unwrap_or_default();
        self.forget(flights)
    }

    /// Takes in how a flight ended. Returns it and the older ones, of which no more will be heard.
    pub(super) fn finish(&mut self, transmission: Transmission, how: Outcome) -> Vec<Transmission> {
        let Some(&id) = self.by_transmission.get(&transmission) else { return Vec::new() };
        let flights = self.by_observation.remove(&id).unwrap_or_default();
        let (over, newer): (Vec<_>, Vec<_>) =
            flights.into_iter().partition(|f| f.0 <= transmission);
        if !newer.is_empty() {
            self.by_observation.insert(id, newer);
        }
        if let Some((_, flight)) = over.last() {
            self.results.add(id, flight, how);
        }
        self.forget(over)
    }

    /// The number of observations with a notification under way.
    pub(super) fn len(&self) -> usize {
        self.by_observation.len()
    }

    fn forget(&mut self, flights: Vec<(Transmission, Flight)>) -> Vec<Transmission> {
        let transmissions: Vec<_> = flights.into_iter().map(|flight| flight.0).collect();
        for transmission in &transmissions {
            self.by_transmission.remove(transmission);
        }
        transmissions
    }
}

impl Results {
    pub(super) fn is_empty(&self) -> bool {
        self.notified.is_empty()
            && self.silent.is_empty()
            && self.ended.is_empty()
            && self.receipts.is_empty()
    }

    pub(super) fn exchanged(&mut self, delivered: Delivered) {
        let receipt = self.receipts.entry(delivered.member).or_default();
        receipt.exchanged = receipt.exchanged.max(Some(delivered.epoch));
    }

    fn add(&mut self, observation: ObservationId, flight: &Flight, outcome: Outcome) {
        match (outcome, flight.news) {
            (Outcome::Acknowledged, News::Version(version)) => {
                self.notified.insert(observation, version);
                if let Some(delivered) = flight.delivers {
                    let receipt = self.receipts.entry(delivered.member).or_default();
                    receipt.acknowledged = receipt.acknowledged.max(Some(delivered.epoch));
                }
            }
            (Outcome::TimedOut, News::Version(_)) if flight.failures + 1 < MAX_FAILURES => {
                let wait = FIRST_RETRY.saturating_mul(1 << flight.failures).min(LONGEST_RETRY);
                self.silent.insert(observation, wait);
            }
            _ => self.ended.push(observation),
        }
    }
}
