//! Which options a recipient may act on (RFC 7252, section 5.4).

use alloc::string::ToString;
use core::ops::RangeInclusive;

use super::{Code, Message, OptionNumber, Options};

/// A critical option for which a message must be refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadOption {
    #[error("option {} is not supported", .0.0)]
    Unrecognised(OptionNumber),
    #[error("option {} has a bad length", .0.0)]
    Length(OptionNumber),
    #[error("option {} is repeated", .0.0)]
    Repeated(OptionNumber),
}

impl BadOption {
    /// The 4.02 for a confirmable request. A non-confirmable one gets none (section 5.4.1).
    pub fn response(self) -> Message {
        Message::diagnostic(Code::BAD_OPTION, &self.to_string())
    }
}

impl Options {
    /// Finds the first critical option that is not `understood`, or is malformed. Malformed
    /// elective options are dropped; other elective ones stay and need not be listed.
    pub fn validate(&mut self, understood: &[OptionNumber]) -> Result<(), BadOption> {
        let mut result = Ok(());
        let mut previous = None;
        self.retain(|number, value| {
            let repeated = previous.replace(number) == Some(number);
            let fault = if number.is_critical() && !understood.contains(&number) {
                BadOption::Unrecognised(number)
            } else if !lengths(number).contains(&value.len()) {
                BadOption::Length(number)
            } else if repeated && is_single(number) {
                BadOption::Repeated(number)
            } else {
                return true;
            };
            if number.is_critical() {
                result = result.and(Err(fault));
            }
            number.is_critical()
        });
        result
    }
}

impl Message {
    /// Whether this request's No-Response option declines a response with `code` (RFC 7967).
    pub fn suppresses(&self, code: Code) -> bool {
        let classes = self.options.uint(OptionNumber::NO_RESPONSE).unwrap_or(0);
        code.is_response() && classes >> (code.class() - 1) & 1 == 1
    }
}

fn lengths(number: OptionNumber) -> RangeInclusive<usize> {
    use OptionNumber as N;
    match number {
        N::IF_NONE_MATCH | N::EDHOC => 0..=0,
        N::NO_RESPONSE => 0..=1,
        N::HOP_LIMIT => 1..=1,
        N::URI_PORT | N::CONTENT_FORMAT | N::ACCEPT => 0..=2,
        N::OBSERVE | N::BLOCK1 | N::BLOCK2 => 0..=3,
        N::MAX_AGE | N::SIZE1 | N::SIZE2 => 0..=4,
        N::IF_MATCH | N::REQUEST_TAG => 0..=8,
        N::ETAG => 1..=8,
        N::ECHO => 1..=40,
        N::URI_PATH | N::URI_QUERY | N::LOCATION_PATH | N::LOCATION_QUERY | N::OSCORE => 0..=255,
        N::URI_HOST | N::PROXY_SCHEME => 1..=255,
        N::PROXY_URI => 1..=1034,
        _ => 0..=usize::MAX,
    }
}

/// An option that we have no definition for may repeat, for all we know.
fn is_single(number: OptionNumber) -> bool {
    use OptionNumber as N;
    const REPEATABLE: [OptionNumber; 7] = [
        N::IF_MATCH,
        N::ETAG,
        N::LOCATION_PATH,
        N::URI_PATH,
        N::URI_QUERY,
        N::LOCATION_QUERY,
        N::REQUEST_TAG,
    ];
    *lengths(number).end() != usize::MAX && !REPEATABLE.contains(&number)
}
