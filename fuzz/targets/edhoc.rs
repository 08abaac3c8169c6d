//! EDHOC's four messages, the plaintext of message_2 (whose parser is that of message_3's), error
//! messages, and their forms in CoAP. The first byte of an input chooses among them.
#![no_main]

#[path = "../../protocol/tests/edhoc/pair.rs"]
mod pair;
#[path = "../../protocol/tests/edhoc/traces.rs"]
mod traces;
#[path = "../../protocol/tests/edhoc/vectors.rs"]
mod vectors;

use std::sync::LazyLock;

use keyfold_protocol::coap::{Code, Message};
use keyfold_protocol::edhoc::transport::{self, Request};
use keyfold_protocol::edhoc::*;
use keyfold_protocol::kudos::Support;
use pair::*;

static PAIR: LazyLock<Pair> = LazyLock::new(|| Pair {
    transfer: Transfer::ByValue,
    ead: [vec![Support::ask()], vec![Support::Full.announce()], vec![], vec![]],
    ..Pair::new(Method::StaticStatic, Suite::CcmX25519)
});

/// message_1 to message_4.
static GENUINE: LazyLock<[Vec<u8>; 4]> = LazyLock::new(|| {
    let (one, two) = (PAIR.message_1().unwrap().1, PAIR.message_2().unwrap().2);
    [one, two, PAIR.message_3().unwrap().2, PAIR.message_4().unwrap().2]
});

keyfold_fuzz::target!(seeds(), run);

fn run(input: &[u8]) {
    let Some((step, message)) = input.split_first() else { return };
    let Err(error) = read(*step, message) else { return };
    assert_eq!(error.fault(), Fault::Peer, "{error}");
    if let Some(sent) = error.to_message() {
        assert_eq!(ErrorMessage::parse(&sent.encode()), Ok(sent));
    }
}

fn read(step: u8, message: &[u8]) -> Result<(), Error> {
    match step {
        1 => _ = Support::is_asked(PAIR.responder.read_message_1(message)?.ead()),
        2 => {
            _ = PAIR.message_1()?.0.read_message_2(message)?.verify(credentials(&PAIR.responder))?
        }
        3 => _ = PAIR.message_2()?.1.read_message_3(message)?,
        4 => _ = PAIR.message_3()?.0.read_message_4(message)?,
        5 if message.len() <= MAX_MESSAGE_LEN => {
            let message = traces::message_2_with(&hex::encode(message));
            Support::announced(traces::awaiting_message_2().read_message_2(&message)?.ead());
        }
        6 => _ = ErrorMessage::parse(message)?,
        7 => _ = Request::parse(message)?,
        _ => _ = Message::from_plaintext(message).map(transport::split),
    }
    assert!(!(2..=4).contains(&step) || message == GENUINE[usize::from(step) - 1]);
    Ok(())
}

fn seeds() -> Vec<Vec<u8>> {
    let ccs = credentials(&PAIR.responder).next().unwrap().as_bytes();
    // C_R, then ID_CRED_R as a kid, an x5t and a kccs, then the MAC and an EAD item.
    let plaintext =
        |id_cred: &[u8]| [&[0x27], id_cred, &bytes("480102030405060708014101")].concat();
    let id_creds =
        [bytes("32"), bytes("a11822822e480102030405060708"), [&[0xa1, 0x0e], ccs].concat()];
    let protected = Message { payload: vec![0; 9], ..Message::new(Code::POST) };
    let mut seeds: Vec<_> = (1..).zip(GENUINE.clone()).collect();
    seeds.extend(id_creds.map(|id_cred| (5, plaintext(&id_cred))));
    seeds.extend([
        (6, ErrorMessage::WrongSuite(vec![0, 2]).encode()),
        (6, ErrorMessage::Unspecified("no".into()).encode()),
        (7, Request::Message3(PAIR.c_r, &GENUINE[2]).to_message().payload),
        (8, transport::combine(&GENUINE[2], protected).to_plaintext()),
    ]);
    seeds.into_iter().map(|(step, message)| [vec![step], message].concat()).collect()
}
