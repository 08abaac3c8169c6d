//! EDHOC in CoAP messages.

use keyfold_protocol::coap::{Code, ContentFormat, Message, OptionNumber};
use keyfold_protocol::edhoc::transport::{self, Request};
use keyfold_protocol::edhoc::{Error, ErrorMessage};
use keyfold_protocol::oscore::{Context, ProtectedRequest};

use crate::pair::{Pair, bytes, credentials, id};

#[test]
fn a_request_starts_with_true_or_with_c_r() {
    for (hex, request) in [
        ("f50302", Request::Message1(&[3, 2])),
        ("2740", Request::Message3(id(&[0x27]), &[0x40])),
        ("41f540", Request::Message3(id(&[0xf5]), &[0x40])),
    ] {
        let message = request.to_message();
        assert_eq!(message.payload, bytes(hex));
        assert_eq!(message.content_format(), Some(ContentFormat::CID_EDHOC));
        assert_eq!(Request::parse(&message.payload), Ok(request));
    }
    for hex in ["", "f4", "4127", "1818", "480102030405060708"] {
        assert!(Request::parse(&bytes(hex)).is_err(), "{hex}");
    }
}

#[test]
fn the_response_code_says_whose_fault_it_was() {
    let unknown = transport::error_response(&Error::UnknownCredential);
    assert_eq!((unknown.code, &unknown.payload[..]), (Code::BAD_REQUEST, &[3, 0xf5][..]));
    assert_eq!(unknown.content_format(), Some(ContentFormat::EDHOC));
    assert_eq!(transport::error_response(&Error::Misuse("")).code, Code::INTERNAL_SERVER_ERROR);
    let reported = Error::Reported(ErrorMessage::UnknownCredential);
    assert_eq!(transport::error_response(&reported), Message::new(Code::CHANGED));
    assert_eq!(transport::combined_error_response(&Error::UnknownCredential).payload[0], 1);
}

/// RFC 9668, section 3.4.
#[test]
fn the_example_of_a_combined_request_is_built_and_split() {
    let message_3 = bytes("52d5535f3147e85f1cfacd9e78abf9e0a81bbf");
    let mut protected = Message::new(Code::POST);
    protected.options.add(OptionNumber::OSCORE, [0x09, 0x00, 0x01]);
    protected.payload = bytes("612f1092f1776f1c1668b3825e");
    let combined = transport::combine(&message_3, protected.clone());
    assert_eq!(combined.options.get(OptionNumber(21)), Some(&[][..]));
    assert_eq!(combined.payload, [&message_3[..], &protected.payload].concat());
    assert_eq!(transport::split(combined.clone()), Ok((message_3, protected)));

    for len in 0..=19 {
        let cut = Message { payload: combined.payload[..len].to_vec(), ..combined.clone() };
        assert!(transport::split(cut).is_err());
    }
    let mut unprotected = combined;
    unprotected.options.remove(OptionNumber::OSCORE);
    assert!(transport::split(unprotected).is_err());
}

#[test]
fn a_combined_request_yields_the_context_that_verifies_it() {
    let pair = Pair::usual();
    let (initiator, responder, message_3) = pair.message_3().unwrap();
    let mut client = Context::new(&initiator.without_message_4().oscore().unwrap(), 0..9).unwrap();
    let (protected, _) = client.protect_request(&Message::request(Code::GET, &["a"])).unwrap();

    let (message_3, protected) =
        transport::split(transport::combine(&message_3, protected)).unwrap();
    let protected = ProtectedRequest::parse(&protected).unwrap();
    assert_eq!(protected.kid(), pair.c_r);
    let verified =
        responder.read_message_3(&message_3).unwrap().verify(credentials(&pair.initiator));
    let material = verified.unwrap().without_message_4().oscore().unwrap();
    assert!(Context::new(&material, 0..9).unwrap().verify_request(&protected).is_ok());
}
