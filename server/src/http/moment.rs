//! A time in a query.

use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

/// RFC 3339, or a date, which stands for its start in UTC.
#[derive(Clone, Copy, serde::Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Moment(pub(crate) OffsetDateTime);

impl TryFrom<String> for Moment {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let parse = |text: String| OffsetDateTime::parse(&text, &Rfc3339).ok();
        // The plus of an offset arrives as a space, unless it was escaped.
        let offset = text.rsplit_once(' ').map(|(time, offset)| format!("{time}+{offset}"));
        ([Some(text.clone()), offset, Some(format!("{text}T00:00:00Z"))].into_iter().flatten())
            .find_map(parse)
            .and_then(|time| time.checked_to_offset(time::UtcOffset::UTC))
            .filter(|time| time.year() > 0)
            .map(Self)
            .ok_or_else(|| {
                format!("{text:?} is not a time such as 2026-03-01T14:30:00Z, or a date")
            })
    }
}
