//! The codec of a small build (RFC 7252, section 3). coap-lite takes 5 KB more code, and some
//! dozens of bytes for each option of a stranger's datagram, which may have a thousand.

use alloc::vec::Vec;

use crate::coap::{Code, Kind, Message, OptionNumber, Packet, Token};

/// A message with more is taken for malformed.
const MAX_OPTIONS: usize = 16;
const KINDS: [Kind; 4] =
    [Kind::Confirmable, Kind::NonConfirmable, Kind::Acknowledgement, Kind::Reset];

pub(in crate::coap) fn decode(bytes: &[u8]) -> Option<Packet> {
    let (&[first, code, high, low], mut rest) = bytes.split_first_chunk()?;
    let token = Token::new(rest.split_off(..usize::from(first & 15))?)?;
    let (mut message, mut number) = (Message::new(Code(code)), 0_u16);
    for count in 0.. {
        let Some(&head) = rest.split_off_first().filter(|head| **head != 0xff) else {
            message.payload = rest.into();
            let kind = KINDS[usize::from(first >> 4 & 3)];
            return Some(Packet { kind, id: u16::from_be_bytes([high, low]), token, message });
        };
        if count == MAX_OPTIONS {
            break;
        }
        number = number.checked_add(take_extended(head >> 4, &mut rest)?)?;
        let len = take_extended(head & 15, &mut rest)?;
        message.options.add(OptionNumber(number), rest.split_off(..usize::from(len))?);
    }
    None
}

/// All but the payload and its marker.
pub(in crate::coap) fn encode_head(
    kind: Kind,
    id: u16,
    token: Token,
    message: &Message,
) -> Vec<u8> {
    let (token, [high, low]) = (token.as_bytes(), id.to_be_bytes());
    let first = 0x40 | (kind as u8) << 4 | token.len() as u8;
    let mut bytes = [&[first, message.code.0, high, low], token].concat();
    let mut before = 0;
    for (OptionNumber(number), value) in message.options.iter() {
        let at = bytes.len();
        bytes.push(0);
        let delta = push_extended(number - core::mem::replace(&mut before, number), &mut bytes);
        bytes[at] = delta << 4 | push_extended(value.len() as u16, &mut bytes);
        bytes.extend_from_slice(value);
    }
    bytes
}

fn take_extended(nibble: u8, rest: &mut &[u8]) -> Option<u16> {
    let mut byte = || rest.split_off_first().copied();
    match nibble {
        13 => Some(u16::from(byte()?) + 13),
        14 => u16::from_be_bytes([byte()?, byte()?]).checked_add(269),
        15 => None,
        _ => Some(nibble.into()),
    }
}

/// Returns the nibble that announces what it has added.
fn push_extended(value: u16, bytes: &mut Vec<u8>) -> u8 {
    let (nibble, extension) = match value {
        ..13 => return value as u8,
        13..269 => (13, &(value - 13).to_be_bytes()[1..]),
        _ => (14, &(value - 269).to_be_bytes()[..]),
    };
    bytes.extend_from_slice(extension);
    nibble
}

#[cfg(all(test, not(keyfold_small)))]
mod tests {
    use alloc::vec;

    use rand_chacha::ChaCha8Rng;
    use rand_core::{Rng, SeedableRng};

    use super::super::lite;
    use super::*;

    #[test]
    fn it_agrees_with_coap_lite_also_on_damaged_datagrams() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let mut below = |end: usize| rng.next_u32() as usize % end;
        let edges = [0, 1, 12, 13, 14, 268, 269, 270, 600];
        let mut accepted = 0;
        for _ in 0..5000 {
            let (mut message, mut number) = (Message::new(Code(below(256) as u8)), 0);
            for _ in 0..below(4) {
                number += edges[below(edges.len())] as u16;
                message.options.add(OptionNumber(number), vec![0xee; edges[below(edges.len())]]);
            }
            let (kind, id) = (KINDS[below(4)], below(1 << 16) as u16);
            let token = Token::new(&[7; 8][..below(9)]).unwrap();
            let mut bytes = encode_head(kind, id, token, &message);
            assert_eq!(bytes, lite::encode_head(kind, id, token, &message));
            assert_eq!(decode(&bytes), Some(Packet { kind, id, token, message }));

            bytes.extend_from_slice(&b"\xffon"[..below(4)]);
            let at = below(bytes.len().min(20));
            bytes[at] = below(256) as u8;
            assert_eq!(decode(&bytes), lite::decode(&bytes), "{bytes:02x?}");
            accepted += usize::from(decode(&bytes).is_some());
        }
        assert!((1000..4500).contains(&accepted), "{accepted}");
    }

    #[test]
    fn a_datagram_with_too_many_options_is_refused() {
        let with = |count| decode(&[&[0x40, 1, 0, 0][..], &vec![0; count]].concat());
        assert!(with(MAX_OPTIONS).is_some() && with(MAX_OPTIONS + 1).is_none());
    }
}
