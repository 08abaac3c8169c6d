//! How a member tells the manager that an announcement has arrived.

use alloc::string::ToString;

use crate::coap::{Code, Message, OptionNumber};
use crate::group::Epoch;

const QUERY: &str = "have=";

/// GET `/ace-group/NAME/num?have=N`, to be sent over the member's channel to the manager.
pub fn confirmation(group: &str, epoch: Epoch) -> Message {
    let mut request = Message::request(Code::GET, &["ace-group", group, "num"]);
    // `format!` would bring in code that unwinds, which a C program on a host cannot link.
    request.options.add(OptionNumber::URI_QUERY, [QUERY, &epoch.to_string()].concat());
    request
}

/// The epoch that a GET of `num` says its sender holds, if it says so.
pub fn confirmed_epoch(request: &Message) -> Option<Epoch> {
    let mut queries = request.options.all(OptionNumber::URI_QUERY);
    let digits = queries.find_map(|query| query.strip_prefix(QUERY.as_bytes()))?;
    let digits = str::from_utf8(digits).ok().filter(|_| digits.iter().all(u8::is_ascii_digit))?;
    digits.parse().ok().map(Epoch)
}
