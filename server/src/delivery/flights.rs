//! One group's notifications that await an ACK, and what came of those that ended. No I/O.

use std::collections::HashMap;

use keyfold_protocol::coap::{Outcome, Transmission};

use super::results::{Flight, News};
use crate::store::{ObservationId, Outcomes};

#[derive(Default)]
pub(super) struct Flights {
    /// Oldest first. There are several while a newer one waits to take the place of an older.
    by_observation: HashMap<ObservationId, Vec<(Transmission, Flight)>>,
    by_transmission: HashMap<Transmission, ObservationId>,
    pub(super) results: Outcomes,
}

impl Flights {
    /// The newest notification under way on an observation.
    pub(super) fn newest(&self, observation: ObservationId) -> Option<(Transmission, News)> {
        let (transmission, flight) = self.by_observation.get(&observation)?.last()?;
        Some((*transmission, flight.news))
    }

    pub(super) fn observation(&self, transmission: Transmission) -> Option<ObservationId> {
        self.by_transmission.get(&transmission).copied()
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
            self.results.add_notification(id, flight, how);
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
