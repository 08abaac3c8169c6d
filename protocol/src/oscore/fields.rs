//! Which parts of a message are encrypted and which stay outside (RFC 8613, section 4).

use alloc::string::ToString;
use alloc::vec::Vec;

use super::Error;
use crate::coap::{Code, Message, OptionNumber, Options, Uri};

/// Splits a message into the outer message, which still lacks its OSCORE option and its payload,
/// and the plaintext.
///
/// Block options go inside. Outer ones are the business of the message layer, which adds them after
/// protection and removes them before verification (section 4.1.3.4.2).
pub fn split(message: &Message) -> Result<(Message, Vec<u8>), Error> {
    let is_request = message.code.is_request();
    if !is_request && !message.code.is_response() {
        return Err(Error::WrongCode);
    }
    let mut outer = Message::new(match (is_request, message.options.has(OptionNumber::OBSERVE)) {
        (true, false) => Code::POST,
        (true, true) => Code::FETCH,
        (false, false) => Code::CHANGED,
        (false, true) => Code::CONTENT,
    });
    let mut inner = Message::new(message.code);
    for (number, value) in message.options.iter() {
        match number {
            OptionNumber::OSCORE => return Err(Error::Nested),
            OptionNumber::PROXY_URI if cfg!(keyfold_without = "proxy-uri") => {
                return Err(Error::ProxyUri);
            }
            OptionNumber::PROXY_URI => {
                outer.options.add(number, split_proxy_uri(value, &mut inner.options)?);
            }
            OptionNumber::OBSERVE => {
                outer.options.add(number, value);
                // The Partial IV orders notifications (section 4.1.3.5.2).
                inner.options.add(number, if is_request { value } else { &[] });
            }
            _ if is_class_u(number) => outer.options.add(number, value),
            _ => inner.options.add(number, value),
        }
    }
    let mut plaintext = inner.to_plaintext();
    if !message.payload.is_empty() {
        plaintext.reserve(1 + message.payload.len() + LONGEST_TAG);
        plaintext.push(PAYLOAD_MARKER);
        plaintext.extend_from_slice(&message.payload);
    }
    Ok((outer, plaintext))
}

/// Rebuilds a message from its verified plaintext and the class U options of the outer message.
/// The outer code and all other outer options are dropped (sections 8.2 and 8.4).
///
/// The caller checks that the result is a request or a response, as expected.
pub fn merge(outer: &Message, plaintext: &[u8]) -> Result<Message, Error> {
    let mut message = Message::from_plaintext(plaintext).map_err(|_| Error::Plaintext)?;
    if message.options.has(OptionNumber::OSCORE) {
        return Err(Error::Plaintext);
    }
    for number in CLASS_U {
        // What the sender chose to protect outranks what anyone on the path could have written.
        if !message.options.has(number) {
            outer.options.all(number).for_each(|value| message.options.add(number, value));
        }
    }
    Ok(message)
}

const PAYLOAD_MARKER: u8 = 0xff;
const LONGEST_TAG: usize = 16;

/// The options that are class U alone: figure 5, Hop-Limit (RFC 8768) and EDHOC (RFC 9668). Every
/// other option, known or not, is class E.
const CLASS_U: [OptionNumber; 6] = [
    OptionNumber::URI_HOST,
    OptionNumber::URI_PORT,
    OptionNumber::HOP_LIMIT,
    OptionNumber::EDHOC,
    OptionNumber::PROXY_URI,
    OptionNumber::PROXY_SCHEME,
];

fn is_class_u(number: OptionNumber) -> bool {
    CLASS_U.contains(&number)
}

/// Moves the path and the query into `inner`, and returns the rest (section 4.1.3.3).
fn split_proxy_uri(value: &[u8], inner: &mut Options) -> Result<Vec<u8>, Error> {
    let text = str::from_utf8(value).map_err(|_| Error::ProxyUri)?;
    let mut uri = Uri::parse(text).map_err(|_| Error::ProxyUri)?;
    uri.path.drain(..).for_each(|segment| inner.add(OptionNumber::URI_PATH, segment));
    uri.query.drain(..).for_each(|argument| inner.add(OptionNumber::URI_QUERY, argument));
    if uri.port == (Uri { port: None, ..uri.clone() }).port_or_default() {
        uri.port = None;
    }
    Ok(uri.to_string().into())
}
