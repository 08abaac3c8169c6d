//! Judging the wall clocks. No I/O.

use std::time::Instant;

use time::{Duration, OffsetDateTime};

use crate::store::ClockRecord;

/// A step or a difference up to this is ordinary.
pub(super) const TOLERANCE: Duration = Duration::seconds(10);
/// A time that is further than this beyond the trusted one is in doubt.
pub(super) const LEEWAY: Duration = Duration::hours(1);
/// A clock that has jumped ahead is trusted once it has run steadily for this long.
const PROBATION: Duration = Duration::days(1);

/// This server's clock and the database's, at one moment of the clock that is never set.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    pub(super) at: Instant,
    pub(super) server: OffsetDateTime,
    pub(super) database: OffsetDateTime,
}

/// How far each clock was set. Forward is positive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Steps {
    pub(super) server: Option<Duration>,
    pub(super) database: Option<Duration>,
}

impl Reading {
    pub(super) fn steps_since(&self, earlier: &Self) -> Steps {
        let passed = self.at - earlier.at;
        Steps {
            server: notable(self.server - earlier.server - passed),
            database: notable(self.database - earlier.database - passed),
        }
    }

    /// How far this server is ahead of the database.
    pub(super) fn skew(&self) -> Option<Duration> {
        notable(self.server - self.database)
    }
}

impl Steps {
    /// Each step, with whose clock made it.
    pub(super) fn named(self) -> Vec<(&'static str, Duration)> {
        match (self.server, self.database) {
            (Some(server), Some(database)) if notable(server - database).is_none() => {
                vec![("both", database)]
            }
            (server, database) => {
                let steps = [("server", server), ("database", database)].into_iter();
                steps.filter_map(|(whose, step)| Some((whose, step?))).collect()
            }
        }
    }
}

impl ClockRecord {
    /// The step back that the record shows. One forward looks like a time in which no server ran.
    pub(super) fn step_back_to(&self, now: OffsetDateTime) -> Option<Duration> {
        notable(now - self.seen_at).filter(|step| step.is_negative())
    }

    pub(super) fn advanced_to(&self, now: OffsetDateTime) -> Self {
        let has_jumped = self.step_back_to(now).is_some() || now > self.seen_at + LEEWAY;
        let steady_since = if has_jumped { now } else { self.steady_since };
        let is_trusted = now <= self.trusted_at + LEEWAY || now >= steady_since + PROBATION;
        let trusted_at = if is_trusted { self.trusted_at.max(now) } else { self.trusted_at };
        Self { seen_at: now, steady_since, trusted_at }
    }

    /// Whether the clock shows a time that has passed already.
    pub(super) fn is_behind(&self) -> bool {
        self.seen_at < self.trusted_at - TOLERANCE
    }
}

fn notable(difference: Duration) -> Option<Duration> {
    (difference.abs() > TOLERANCE).then_some(difference)
}

#[cfg(test)]
mod tests {
    use time::macros::datetime;

    use super::*;

    const START: OffsetDateTime = datetime!(2027-01-01 0:00 UTC);
    const YEAR: Duration = Duration::days(365);
    const FRESH: ClockRecord =
        ClockRecord { seen_at: START, steady_since: START, trusted_at: START };

    fn run(record: ClockRecord, from: OffsetDateTime, minutes: i64) -> ClockRecord {
        (0..=minutes).fold(record, |record, n| record.advanced_to(from + Duration::minutes(n)))
    }

    #[test]
    fn a_jump_ahead_is_trusted_only_after_a_day() {
        let ahead = run(FRESH, START + YEAR, 23 * 60);
        assert_eq!(ahead.trusted_at, START);
        assert_eq!(run(ahead, ahead.seen_at, 60).trusted_at, START + YEAR + PROBATION);

        let now = START + Duration::hours(23);
        assert_eq!(ahead.step_back_to(now), Some(-YEAR));
        assert!(!ahead.advanced_to(now).is_behind());
    }

    #[test]
    fn a_clock_that_is_set_back_stays_behind_however_long_it_runs() {
        let behind = run(FRESH, START - YEAR, 3 * 24 * 60);
        assert!(behind.is_behind());
        assert_eq!(behind.trusted_at, START);
        assert!(!behind.advanced_to(START + Duration::days(3)).is_behind());
    }

    #[test]
    fn time_that_passes_is_no_step() {
        let first = Reading { at: Instant::now(), server: START, database: START };
        let hour = Duration::hours(1);
        let later = |server, database| {
            let at = first.at + hour.unsigned_abs();
            let reading = Reading { at, server: START + server, database: START + database };
            reading.steps_since(&first).named()
        };
        assert_eq!(later(hour, hour + TOLERANCE), []);
        assert_eq!(later(hour + YEAR, hour + YEAR), [("both", YEAR)]);
        assert_eq!(later(hour, Duration::ZERO), [("database", -hour)]);
    }
}
