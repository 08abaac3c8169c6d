//! Which handshakes get an audit record, so that a device in a loop cannot fill the disk.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use crate::audit::findings::{FindingKind, Severity};
use crate::rate::Rate;
use crate::store::{Alarm, DeviceId};

/// For each device. It needs one handshake when it starts, and an installer may try many times.
const RECORDS: Rate = Rate { burst: 50, interval: Duration::from_secs(3600) };

#[derive(Default)]
pub(super) struct Recording(HashMap<DeviceId, Account>);

#[derive(Clone, Copy, Default)]
struct Account {
    whole_at: Option<Instant>,
    unrecorded: u64,
}

/// Each has the number of the device's handshakes that were left out since its last record.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verdict {
    Record(u64),
    LeaveOut(u64),
}

impl Recording {
    /// For each handshake of one transaction. Nothing is counted, since that may yet fail.
    pub(super) fn judge(&self, devices: &[DeviceId], now: Instant) -> Vec<Verdict> {
        let mut accounts = HashMap::new();
        let judge = |device: &DeviceId| {
            let stored = || self.0.get(device).copied().unwrap_or_default();
            let account = accounts.entry(*device).or_insert_with(stored);
            let verdict = match RECORDS.charge(account.whole_at, now) {
                Some(_) => Verdict::Record(account.unrecorded),
                None => Verdict::LeaveOut(account.unrecorded),
            };
            account.count(verdict, now);
            verdict
        };
        devices.iter().map(judge).collect()
    }

    /// Once the handshake's channel is durable.
    pub(super) fn count(&mut self, device: DeviceId, verdict: Verdict, now: Instant) {
        if self.0.len() == self.0.capacity() {
            self.0.retain(|_, account| account.unrecorded > 0 || account.whole_at > Some(now));
            // Or a map that stayed nearly full would be searched at every handshake.
            self.0.reserve(self.0.len());
        }
        self.0.entry(device).or_default().count(verdict, now);
    }
}

impl Account {
    fn count(&mut self, verdict: Verdict, now: Instant) {
        match verdict {
            Verdict::Record(told) => {
                RECORDS.take(&mut self.whole_at, now);
                self.unrecorded = self.unrecorded.saturating_sub(told);
            }
            Verdict::LeaveOut(_) => self.unrecorded += 1,
        }
    }
}

impl Verdict {
    /// The first that is left out after each record raises it, so it stands while the loop goes on.
    pub(super) fn alarm(self, device: DeviceId) -> Option<Alarm> {
        (self == Self::LeaveOut(0)).then(|| Alarm {
            kind: FindingKind::HandshakesRepeated.name(),
            urgency: Severity::Warning as i32,
            group: None,
            device: Some(device),
            amount: None,
            reason: None,
            lasts: Some(2 * RECORDS.interval),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn handshakes(recording: &mut Recording, count: usize, now: Instant) -> Vec<Verdict> {
        let verdicts = recording.judge(&vec![DeviceId(1); count], now);
        verdicts.iter().for_each(|verdict| recording.count(DeviceId(1), *verdict, now));
        verdicts
    }

    #[test]
    fn after_a_burst_one_an_hour_is_recorded_and_counts_the_rest() {
        let (mut recording, start) = (Recording::default(), Instant::now());
        let verdicts = handshakes(&mut recording, 60, start);
        assert_eq!(verdicts[..50], [Verdict::Record(0); 50]);
        assert_eq!(verdicts[50..], Vec::from_iter((0..10).map(Verdict::LeaveOut)));
        assert_eq!(recording.judge(&[DeviceId(2)], start), [Verdict::Record(0)]);

        let later = start + RECORDS.interval;
        let expected = [Verdict::Record(10), Verdict::LeaveOut(0)];
        // As for a transaction that fails.
        assert_eq!(recording.judge(&[DeviceId(1); 2], later), expected);
        assert_eq!(handshakes(&mut recording, 2, later), expected);
    }

    #[test]
    fn only_devices_with_nothing_to_tell_are_forgotten() {
        let (mut recording, start) = (Recording::default(), Instant::now());
        handshakes(&mut recording, 53, start);
        let at = |hour: u32| start + RECORDS.interval * hour;
        (2..1000).for_each(|n| recording.count(DeviceId(n.into()), Verdict::Record(0), at(n)));
        assert!(recording.0.len() < 20);
        assert_eq!(recording.judge(&[DeviceId(1)], at(1000)), [Verdict::Record(3)]);
    }
}
