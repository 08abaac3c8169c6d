//! Numbers, times and identifiers as people read them. Clock times are in UTC.

use time::format_description::well_known::Rfc3339;
use time::macros::format_description;
use time::{OffsetDateTime, UtcOffset};

const UNITS: [(u32, &str); 4] = [(86_400, "day"), (3600, "hour"), (60, "minute"), (1, "second")];

/// "12,345".
pub fn number(value: impl TryInto<u64>) -> String {
    let mut digits = value.try_into().unwrap_or(0).to_string();
    for place in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(place, ',');
    }
    digits
}

/// "1 group", "3 groups".
pub fn counted(count: impl TryInto<u64>, noun: &str) -> String {
    let count = count.try_into().unwrap_or(0);
    format!("{} {noun}{}", number(count), if count == 1 { "" } else { "s" })
}

/// "member.credential_replaced" becomes "Member credential replaced".
pub fn phrase(identifier: &str) -> String {
    capitalised(&identifier.replace(['.', '_'], " "))
}

/// With a capital and a full stop.
pub fn sentence(text: &str) -> String {
    capitalised(text.trim_end_matches('.')) + "."
}

/// In the largest unit that keeps it exact, so that [`read_duration`] gives it back.
pub fn duration(seconds: u32) -> String {
    let fits = |(size, _): &(u32, &str)| seconds >= *size && seconds.is_multiple_of(*size);
    let (size, unit) = UNITS.into_iter().find(fits).unwrap_or((1, "second"));
    counted(seconds / size, unit)
}

/// The seconds in "30 days", "12h" or "90 min". Only zero needs no unit.
pub fn read_duration(text: &str) -> Option<u32> {
    let text = text.trim().to_lowercase();
    let (count, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    // A comma that parts no thousands is a decimal one, and "1,5 hours" are not fifteen.
    let count =
        Some(count.trim()).filter(|count| count.split(',').skip(1).all(|c| c.len() == 3))?;
    let count: u32 = count.replace(',', "").parse().ok()?;
    if unit.is_empty() {
        return (count == 0).then_some(0);
    }
    let (size, _) = UNITS.into_iter().find(|(_, name)| format!("{name}s").starts_with(unit))?;
    count.checked_mul(size)
}

/// "2026-03-01 14:30:00 UTC".
pub(crate) fn clock(time: OffsetDateTime) -> String {
    let format = format_description!("[year]-[month]-[day] [hour]:[minute]:[second] UTC");
    time.checked_to_offset(UtcOffset::UTC).and_then(|t| t.format(format).ok()).unwrap_or_default()
}

/// RFC 3339, for machines and URLs.
pub fn timestamp(time: OffsetDateTime) -> String {
    time.format(&Rfc3339).unwrap_or_default()
}

/// "3 minutes ago", "in 29 days".
pub(crate) fn relative(time: OffsetDateTime, now: OffsetDateTime) -> String {
    let seconds = (now - time).whole_seconds().unsigned_abs();
    let fits = |(size, _): &(u32, &str)| seconds >= u64::from(*size);
    match UNITS.into_iter().find(fits).filter(|_| seconds >= 5) {
        None => "just now".into(),
        Some((size, unit)) if time > now => {
            format!("in {}", counted(seconds / u64::from(size), unit))
        }
        Some((size, unit)) => format!("{} ago", counted(seconds / u64::from(size), unit)),
    }
}

fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thousands_are_parted() {
        let parted = [0, 999, 1000, 100_000, 1_234_567].map(number);
        assert_eq!(parted, ["0", "999", "1,000", "100,000", "1,234,567"]);
    }

    #[test]
    fn a_duration_reads_back_as_it_was_written() {
        for seconds in [0, 1, 90, 3600, 86_400, 86_401, 3650 * 86_400, u32::MAX] {
            assert_eq!(read_duration(&duration(seconds)), Some(seconds));
        }
        assert_eq!(read_duration(" 12H"), Some(43_200));
    }

    #[test]
    fn a_doubtful_duration_is_refused() {
        for text in ["", "30", "1,5 hours", "1.5 h", "-1 s", "2 months", "5 ms", "99999 days"] {
            assert_eq!(read_duration(text), None, "{text}");
        }
    }

    #[test]
    fn a_time_is_told_from_now_in_either_direction() {
        let now = OffsetDateTime::UNIX_EPOCH;
        let told = [-7300, -2, 86_400].map(|s| relative(now + time::Duration::seconds(s), now));
        assert_eq!(told, ["2 hours ago", "just now", "in 1 day"]);
    }
}
