//! What is encrypted, and what stays visible.

use keyfold_protocol::coap::OptionNumber;
use keyfold_protocol::cose::{AeadAlg, HkdfAlg};

use super::*;

#[test]
fn only_class_u_options_stay_outside() {
    let (mut client, mut server) = pair(&material());
    let mut request = get();
    // With Echo, Request-Tag, the block options, No-Response and an unknown one.
    let inner = [1, 4, 5, 12, 14, 15, 17, 23, 27, 28, 60, 252, 258, 292, 65000];
    for number in inner.into_iter().chain([3, 7, 16, 21, 39]) {
        request.options.add(OptionNumber(number), [1]);
    }
    let (outer, _) = client.protect_request(&request).unwrap();
    let visible: Vec<_> = outer.options.iter().map(|(number, _)| number.0).collect();
    assert_eq!((outer.code, visible), (Code::POST, vec![3, 7, 9, 16, 21, 39]));
    assert_eq!(verify(&mut server, &outer).unwrap().message, request);
}

#[test]
fn class_e_options_and_a_code_written_on_the_path_are_discarded() {
    let (mut client, mut server) = pair(&material());
    let (mut outer, _) = client.protect_request(&get()).unwrap();
    outer.code = Code::DELETE;
    for number in [1, 6, 11, 14, 23, 27, 252, 258, 292, 65000] {
        outer.options.add(OptionNumber(number), [1]);
    }
    assert_eq!(verify(&mut server, &outer).unwrap().message, get());
}

#[test]
fn a_proxy_uri_keeps_a_port_that_is_not_the_default() {
    let mut request = Message::new(Code::GET);
    request.options.add(OptionNumber::PROXY_URI, "coap://[::1]:7/a%20b");
    let (outer, _) = pair(&material()).0.protect_request(&request).unwrap();
    assert_eq!(outer.options.get(OptionNumber::PROXY_URI).unwrap(), b"coap://[::1]:7");
}

#[test]
fn what_cannot_be_protected_is_refused() {
    let (mut client, mut server) = pair(&material());
    let (outer, exchange) = client.protect_request(&get()).unwrap();
    let mut relative = Message::new(Code::GET);
    relative.options.add(OptionNumber::PROXY_URI, "/lamp");
    let huge = Message { payload: vec![0; 70_000], ..get() };
    for (request, error) in [
        (outer, Error::Nested),
        (relative, Error::ProxyUri),
        (huge, Error::TooLong),
        (content("on"), Error::WrongCode),
    ] {
        assert_eq!(client.protect_request(&request).unwrap_err(), error);
    }
    let empty_ack = Message::new(Code::EMPTY);
    assert_eq!(server.protect_response(exchange.binding(), &empty_ack), Err(Error::WrongCode));
}

#[test]
fn every_algorithm_carries_an_exchange() {
    for (&aead, &hkdf) in AeadAlg::ALL.iter().zip(HkdfAlg::ALL.iter().cycle()) {
        let (mut client, mut server) = pair(&Material { aead, hkdf, ..material() });
        let (outer, mut exchange) = client.protect_request(&get()).unwrap();
        let request = verify(&mut server, &outer).unwrap();
        let outer = server.protect_response_reusing(request.nonce, &content("on")).unwrap();
        assert_eq!(client.verify_response(&mut exchange, &outer).unwrap().message, content("on"));
    }
}
