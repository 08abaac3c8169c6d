//! A request's path and query as one string, which is all that a small program wants to compare.

use alloc::vec::Vec;

use keyfold_member::protocol::coap::{OptionNumber, Options};

const LONGEST_SEGMENT: usize = 255;
const HEX: &[u8; 16] = b"0123456789ABCDEF";

/// It ends in a zero byte, and has no other. No two sets of segments give the same string, but for
/// the empty path and `/`.
pub(crate) fn write(options: &Options) -> Vec<u8> {
    let mut text = Vec::new();
    let mut before_query = b'?';
    for (number, value) in options.iter() {
        match number {
            OptionNumber::URI_PATH => text.push(b'/'),
            OptionNumber::URI_QUERY => text.push(core::mem::replace(&mut before_query, b'&')),
            _ => continue,
        }
        for &byte in value {
            if byte.is_ascii_control() || b" %&/?".contains(&byte) {
                text.extend([b'%', HEX[usize::from(byte >> 4)], HEX[usize::from(byte & 15)]]);
            } else {
                text.push(byte);
            }
        }
    }
    if text.first() != Some(&b'/') {
        text.insert(0, b'/');
    }
    text.push(0);
    text
}

pub(crate) fn read(text: &[u8], options: &mut Options) -> Option<()> {
    let mut parts = text.strip_prefix(b"/")?.splitn(2, |byte| *byte == b'?');
    for (number, separator) in [(OptionNumber::URI_PATH, b'/'), (OptionNumber::URI_QUERY, b'&')] {
        if let Some(part) = parts.next().filter(|part| !part.is_empty()) {
            for segment in part.split(|byte| *byte == separator) {
                options.add(number, unescape(segment)?);
            }
        }
    }
    Some(())
}

fn unescape(segment: &[u8]) -> Option<Vec<u8>> {
    let digit = |byte: Option<&u8>| char::from(*byte?).to_digit(16).map(|digit| digit as u8);
    let (mut bytes, mut value) = (segment.iter(), Vec::new());
    while let Some(&byte) = bytes.next() {
        value.push(if byte == b'%' {
            digit(bytes.next())? << 4 | digit(bytes.next())?
        } else {
            byte
        });
    }
    (value.len() <= LONGEST_SEGMENT).then_some(value)
}
