//! No input panics, and no changed message is accepted.

use keyfold_protocol::edhoc::transport::Request;
use keyfold_protocol::edhoc::{ErrorMessage, Fault, Method, Suite, Transfer};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::pair::{Pair, credentials};
use crate::traces::{awaiting_message_2, message_2_with};

/// Mostly the bytes that start the items of EDHOC, so that parsers get past their first one.
fn noise() -> impl Strategy<Value = Vec<u8>> {
    let heads = &[0, 2, 3, 4, 14, 0x18, 0x21, 0x22, 0x2e, 0x3b, 0x41, 0x48, 0x5b, 0x82, 0x9b, 0xa1];
    vec(prop_oneof![3 => select(heads), 1 => any::<u8>()], 0..48)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 128,
        rng_seed: RngSeed::Fixed(9528),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn noise_is_only_ever_the_peers_fault(noise in noise(), keep in any::<Index>()) {
        let pair = Pair::usual();
        let (_, message) = pair.message_1().unwrap();
        let message_1 = [&message[..keep.index(message.len() + 1)], &noise].concat();
        let message_2 = message_2_with(&format!("27{}", hex::encode(&noise)));
        let errors = [
            pair.responder.read_message_1(&message_1).err(),
            awaiting_message_2().read_message_2(&message_2).err(),
            ErrorMessage::parse(&noise).err(),
            Request::parse(&noise).err(),
        ];
        for error in errors.into_iter().flatten() {
            prop_assert_eq!(error.fault(), Fault::Peer);
            let sent = error.to_message().unwrap();
            prop_assert_eq!(ErrorMessage::parse(&sent.encode()), Ok(sent));
        }
    }

    #[test]
    fn a_flipped_bit_ends_the_handshake(
        method in select(Method::ALL),
        suite in select(Suite::ALL),
        transfer in select(&[Transfer::ByReference, Transfer::ByValue]),
        step in 2..=4,
        bit in any::<Index>(),
    ) {
        let pair = Pair { transfer, ..Pair::new(method, suite) };
        let flip = |mut message: Vec<u8>| {
            let bit = bit.index(message.len() * 8);
            message[bit / 8] ^= 1 << (bit % 8);
            message
        };
        let error = match step {
            2 => {
                let (initiator, _, message) = pair.message_2().unwrap();
                let read = initiator.read_message_2(&flip(message));
                read.and_then(|read| read.verify(credentials(&pair.responder))).err()
            }
            3 => {
                let (_, responder, message) = pair.message_3().unwrap();
                responder.read_message_3(&flip(message)).err()
            }
            _ => {
                let (initiator, _, message) = pair.message_4().unwrap();
                initiator.read_message_4(&flip(message)).err()
            }
        };
        prop_assert_eq!(error.map(|error| error.fault()), Some(Fault::Peer));
    }
}
