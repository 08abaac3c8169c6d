//! How long records are kept.

use std::str::FromStr;
use std::time::Duration;

const LONGEST: Duration = Duration::from_secs(100 * 365 * 86_400);

/// `None` is for ever.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Retention(pub(crate) Option<Duration>);

impl FromStr for Retention {
    type Err = &'static str;

    /// A number alone is refused: a wrong guess at its unit would destroy records.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text == "forever" {
            return Ok(Self(None));
        }
        let in_unit = |(unit, seconds): (char, u64)| {
            text.strip_suffix(unit)?.parse::<u64>().ok()?.checked_mul(seconds)
        };
        let seconds = [('d', 86_400), ('h', 3600), ('s', 1)].into_iter().find_map(in_unit);
        (seconds.map(Duration::from_secs).filter(|span| !span.is_zero() && *span <= LONGEST))
            .map(|span| Self(Some(span)))
            .ok_or(
                "write \"forever\", or up to 100 years in days, hours or seconds: 400d, 12h, 30s",
            )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_retention_needs_its_unit() {
        assert_eq!("2d".parse(), Ok(Retention(Some(Duration::from_secs(172_800)))));
        assert_eq!("forever".parse(), Ok(Retention(None)));
        for bad in ["90", "0d", "6m", "-1d", "99999999999999999d", ""] {
            assert!(bad.parse::<Retention>().is_err(), "{bad}");
        }
    }
}
