//! The clock under which sequence numbers stay (invariant 2), in seconds since 2026.
//!
//! No number is used before this clock has passed it, and a server starts above all that the clock
//! has passed. So a start repeats nothing, however old the stored state is. The clock never goes
//! back, and setting the time of day does not move it. Where a start cannot prove how much time has
//! gone by, it also leaps ahead by a random amount.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use rand::{Rng, RngExt};
use time::OffsetDateTime;
use time::macros::datetime;

use crate::sync::lock;

const ORIGIN: OffsetDateTime = datetime!(2026-01-01 0:00 UTC);
/// A later time of day, in 2089, is wrong: following it would use up the 40 bits of a Partial IV.
const HORIZON: f64 = 2e9;
/// More than a stored reading can be out of date.
const MARGIN: f64 = 120.0;
/// A day and a half. Leaps add up: the time of day gains on this clock only while no server runs.
const LEAP: f64 = (1 << 17) as f64;
/// The kernel tells its age in hundredths of a second.
const RESOLUTION: f64 = 0.02;
/// How far two readings of one clock may differ.
pub(crate) const TOLERANCE: f64 = 2.0;
const YEAR: f64 = 365.0 * 86_400.0;

/// What this machine's clocks show.
pub(crate) struct Machine {
    pub(crate) wall: f64,
    /// The ID of this run of the kernel, and its age.
    pub(crate) boot: Option<(String, f64)>,
}

/// Ties the sequence clock to one run of a kernel, whose own clock no one can set.
pub(crate) struct Anchor {
    pub(crate) boot_id: String,
    pub(crate) wall_at_boot: f64,
    pub(crate) reading_at_boot: f64,
}

impl Machine {
    pub(crate) fn read() -> Self {
        let boot = || {
            let id = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
            let uptime = std::fs::read_to_string("/proc/uptime").ok()?;
            Some((id.trim().to_owned(), uptime.split(' ').next()?.parse().ok()?))
        };
        Self { boot: boot(), wall: seconds(OffsetDateTime::now_utc()) }
    }

    pub(crate) fn anchor(&self, reading: f64) -> Option<Anchor> {
        let (boot_id, uptime) = self.boot.clone()?;
        Some(Anchor {
            boot_id,
            wall_at_boot: self.wall - uptime,
            reading_at_boot: reading - uptime,
        })
    }

    /// The reading with which a process starts. `highest` is the highest that is on record, and is
    /// `None` for a new installation.
    pub(crate) fn first_reading(
        &self,
        highest: Option<f64>,
        anchor: Option<&Anchor>,
        rng: &mut impl Rng,
    ) -> f64 {
        let wall = plausible(self.wall);
        let proven = match highest {
            None => wall,
            Some(highest) => (anchor.and_then(|anchor| self.reading_by(anchor)))
                .filter(|reading| *reading > highest - TOLERANCE)
                .map(|reading| reading.max(highest)),
        };
        proven.unwrap_or_else(|| {
            let known = highest.unwrap_or(0.0).max(wall.unwrap_or(0.0));
            known + MARGIN + rng.random_range(0.0..LEAP)
        })
    }

    /// The reading with which the clock for epochs starts: the time of day, unless a later one is known.
    pub(crate) fn first_epoch_reading(&self, known: f64) -> f64 {
        plausible(self.wall).unwrap_or(0.0).max(known)
    }

    /// `None` after a reboot, on another machine, or if the time of day has been set since.
    fn reading_by(&self, anchor: &Anchor) -> Option<f64> {
        let (id, uptime) = self.boot.as_ref()?;
        let is_steady = (self.wall - uptime - anchor.wall_at_boot).abs() < TOLERANCE;
        (*id == anchor.boot_id && is_steady).then_some(anchor.reading_at_boot + uptime)
    }
}

/// This process's sequence clock.
#[derive(Default)]
pub(crate) struct SequenceClock(Mutex<Option<Running>>);

#[derive(Clone, Copy)]
struct Running {
    started: f64,
    reading: f64,
    at: Instant,
}

impl SequenceClock {
    pub(crate) fn is_running(&self) -> bool {
        lock(&self.0).is_some()
    }

    pub(crate) fn reading(&self) -> f64 {
        lock(&self.0).map_or(0.0, |clock| clock.reading + clock.at.elapsed().as_secs_f64())
    }

    /// What lies below this reading may have been used, whatever the database says.
    pub(crate) fn started(&self) -> f64 {
        lock(&self.0).map_or(0.0, |clock| clock.started)
    }

    pub(crate) fn start(&self, reading: f64) {
        *lock(&self.0) =
            Some(Running { started: reading + RESOLUTION, reading, at: Instant::now() });
    }

    /// Follows another server's leap.
    pub(crate) fn catch_up(&self, reading: f64) {
        if let Some(clock) = lock(&self.0).as_mut()
            && reading > clock.reading + clock.at.elapsed().as_secs_f64()
        {
            (clock.reading, clock.at) = (reading, Instant::now());
        }
    }
}

/// How a ceiling rises with the clock. The database's `sequence_ceiling()` gives its height.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Pace {
    /// Numbers for each second.
    pub(crate) rate: i32,
    pub(crate) origin: f64,
}

impl Pace {
    /// The first release's, for every channel. Its Partial IVs have 5 bytes.
    pub(crate) const FAST: Self = Self { rate: 512, origin: 0.0 };
    /// Four bytes last until 2043, and lie below all that [`Self::FAST`] gives after April 2026.
    const PRE_SHARED: Self = Self { rate: 8, origin: 0.0 };

    /// For keys that are new, and so count from zero. Four bytes last them two years.
    pub(crate) fn of_new_keys(reading: f64) -> Self {
        Self { rate: 64, origin: reading }
    }

    /// For a secret that may have been used before: by a deleted device up to `spent`, or by another
    /// installation up to the ceiling. The channel starts at its ceiling.
    pub(crate) fn of_pre_shared(spent: u64, reading: f64, wall: f64, rng: &mut impl Rng) -> Self {
        let mut pace = if spent > u32::MAX.into() { Self::FAST } else { Self::PRE_SHARED };
        // A time of day that was once years ahead must not cost new devices their four bytes.
        if let Some(wall) = plausible(wall).filter(|wall| reading - wall > YEAR) {
            pace.origin = reading - wall - rng.random_range(0.0..LEAP);
        }
        pace.origin = pace.origin.min(reading - spent as f64 / f64::from(pace.rate));
        pace
    }
}

/// How long `count` numbers must wait that end `excess` above a ceiling. Much more than was just
/// taken means that another server's clock has leapt, which this one has yet to follow.
pub(crate) fn wait_for(excess: i64, count: i32, rate: i32) -> Duration {
    let seconds = |numbers: f64| numbers.max(0.0) / f64::from(rate.max(1));
    let exact = Some(seconds(excess as f64)).filter(|wait| *wait <= TOLERANCE);
    Duration::from_secs_f64(exact.unwrap_or(seconds(count.into())))
}

pub(crate) fn seconds(time: OffsetDateTime) -> f64 {
    (time - ORIGIN).as_seconds_f64()
}

fn plausible(wall: f64) -> Option<f64> {
    Some(wall).filter(|wall| (0.0..HORIZON).contains(wall))
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_chacha::ChaCha8Rng;

    use super::*;

    fn machine(wall: f64, boot: &str, uptime: f64) -> Machine {
        Machine { wall, boot: Some((boot.into(), uptime)) }
    }

    /// The readings of two starts from the same stored state.
    fn two_starts(now: &Machine, highest: Option<f64>) -> [f64; 2] {
        let anchor = machine(YEAR, "first", 100.0).anchor(YEAR + 50.0);
        [1, 2]
            .map(|n| now.first_reading(highest, anchor.as_ref(), &mut ChaCha8Rng::seed_from_u64(n)))
    }

    #[test]
    fn on_the_same_kernel_the_clock_has_run_on() {
        let later = machine(YEAR + 900.0, "first", 1000.0);
        assert_eq!(two_starts(&later, Some(YEAR + 60.0)), [YEAR + 950.0; 2]);
    }

    #[test]
    fn a_start_that_cannot_prove_the_time_leaps_at_random() {
        let highest = YEAR + 60.0;
        for (now, at_least) in [
            (machine(YEAR + 900.0, "rebooted", 1000.0), YEAR + 900.0),
            (machine(YEAR, "first", 1000.0), highest),
            (machine(2.0 * YEAR, "first", 1000.0), 2.0 * YEAR),
            (machine(-56.0 * YEAR, "rebooted", 9.0), highest),
            (machine(100.0 * YEAR, "rebooted", 9.0), highest),
            (Machine { wall: YEAR, boot: None }, highest),
            // The record is later than this kernel can account for.
            (machine(YEAR + 1.0, "first", 101.0), highest),
        ] {
            let [one, other] = two_starts(&now, Some(highest));
            assert!((one - other).abs() > MARGIN);
            for reading in [one, other] {
                assert!((MARGIN..MARGIN + LEAP).contains(&(reading - at_least)), "{reading}");
            }
        }
    }

    #[test]
    fn a_new_installation_takes_the_time_of_day_unless_that_is_unset() {
        assert_eq!(two_starts(&machine(YEAR, "any", 1.0), None), [YEAR; 2]);
        let [one, other] = two_starts(&machine(-56.0 * YEAR, "any", 1.0), None);
        assert!(one != other && one > 0.0 && other > 0.0);
    }

    #[test]
    fn a_pre_shared_secret_starts_within_four_bytes_and_past_what_it_has_spent() {
        let first = |spent, reading: f64, wall| {
            let pace = Pace::of_pre_shared(spent, reading, wall, &mut ChaCha8Rng::seed_from_u64(1));
            (f64::from(pace.rate) * (reading - pace.origin)).round() as u64
        };
        let four_bytes = 1 << 24..1 << 32;
        assert!(four_bytes.contains(&first(0, YEAR, YEAR)));
        assert!(four_bytes.contains(&first(0, 16.9 * YEAR, 16.9 * YEAR)));
        assert!(four_bytes.contains(&first(0, 40.0 * YEAR, YEAR)));
        for spent in [1 << 31, 1 << 33, 1 << 39] {
            assert!(first(spent, YEAR, YEAR) >= spent);
        }
    }

    #[test]
    fn a_wait_is_exact_and_bounded() {
        let waits = [-5, 0, 4, 16, 1 << 30].map(|excess| wait_for(excess, 4, 8).as_millis());
        assert_eq!(waits, [0, 0, 500, 2000, 500]);
    }
}
