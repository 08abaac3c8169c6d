//! When each device was last heard from. Requests only touch memory.

use std::collections::HashSet;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use keyfold_protocol::coap::{Code, Message};

use crate::manager::Caller;
use crate::store::{self, DeviceId, Store};
use crate::sync::lock;

/// A device is written once in each period, however much it says.
const PERIOD: Duration = Duration::from_secs(300);

#[derive(Default)]
pub(crate) struct Contacts(Mutex<Heard>);

#[derive(Default)]
struct Heard {
    period_began: Option<Instant>,
    in_period: HashSet<DeviceId>,
    unsaved: HashSet<DeviceId>,
}

impl Contacts {
    /// Notes an authenticated, fresh request. The profile's "Logging" section asks for a log of
    /// every outcome, and one that changes nothing is not worth a write to the database.
    pub(crate) fn heard(&self, caller: &Caller, request: &Message, outcome: Code) {
        tracing::debug!(
            target: "keyfold::requests",
            device = caller.name,
            source = %caller.address,
            method = %request.code,
            path = ?request.path().unwrap_or_default().join("/"),
            %outcome,
        );
        self.note(caller.device);
    }

    fn note(&self, device: DeviceId) {
        let mut heard = lock(&self.0);
        if heard.in_period.insert(device) {
            heard.unsaved.insert(device);
        }
    }

    pub(super) async fn save(&self, store: &Store) -> store::Result<bool> {
        let devices = self.take(Instant::now());
        if devices.is_empty() {
            return Ok(false);
        }
        let saved = async { store.db().await?.save_contacts(&devices).await }.await;
        if saved.is_err() {
            lock(&self.0).unsaved.extend(devices);
        }
        saved.map(|()| false)
    }

    fn take(&self, now: Instant) -> Vec<DeviceId> {
        let mut heard = lock(&self.0);
        if now >= *heard.period_began.get_or_insert(now) + PERIOD {
            heard.period_began = Some(now);
            heard.in_period.clear();
        }
        heard.unsaved.drain().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_talkative_device_is_written_once_in_each_period() {
        let (contacts, start) = (Contacts::default(), Instant::now());
        let written = (0..900).filter(|second| {
            contacts.note(DeviceId(1));
            !contacts.take(start + Duration::from_secs(*second)).is_empty()
        });
        assert_eq!(written.collect::<Vec<_>>(), [0, 301, 601]);
    }
}
