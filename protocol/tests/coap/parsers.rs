//! Datagrams, Block options and URIs: known answers and seeded properties.

use keyfold_protocol::coap::uri::Host;
use keyfold_protocol::coap::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::support::*;

/// Bytes that favour the boundaries of the option format, after a valid first byte.
fn datagrams() -> impl Strategy<Value = Vec<u8>> {
    let edges = select(&[0, 1, 0x0d, 0x0e, 0x45, 0xd0, 0xe0, 0xf2, 0xf3, 0xfe, 0xff][..]);
    let rest = vec(prop_oneof![3 => edges, 1 => any::<u8>()], 0..16);
    (select(&[0x40, 0x41, 0x50, 0x60, 0x70][..]), rest)
        .prop_map(|(first, rest)| [vec![first], rest].concat())
}

fn uri_texts() -> impl Strategy<Value = String> {
    let hosts = ["h", "H%41", "1.2.3.4", "[::1]", "[fe80::1%25e]", "[fe80::1%25]", "[", ""];
    let parts = ["/", "/", "?", "&", ":", "a", "8", ".", "%", "%2F", "%26", "%C3%A9", "é", "]"];
    (select(hosts.to_vec()), vec(select(parts.to_vec()), 0..8))
        .prop_map(|(host, parts)| format!("coap://{host}{}", parts.concat()))
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 4000,
        rng_seed: RngSeed::Fixed(7252),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_datagram_is_refused_or_encodes_back_to_itself(datagram in datagrams()) {
        if let Ok(packet) = Packet::decode(&datagram) {
            prop_assert_eq!(packet.encode(), datagram);
        }
    }

    #[test]
    fn a_packet_survives_encoding(
        code in select(&[1, 5, 7, 31, 0x45, 0x5e, 0x9f, 0xbf][..]),
        options in vec((any::<u16>(), 0..13u32, 0..300usize), 0..5),
        payload in vec(any::<u8>(), 0..3),
    ) {
        let mut message = request(Code(code), &payload);
        for (number, shift, len) in options {
            message.options.add(OptionNumber(number >> shift), std::vec![0xff; len]);
        }
        let packet = Packet { message, ..get(Kind::Confirmable, 1) };
        prop_assert_eq!(Packet::decode(&packet.encode()), Ok(packet));
    }

    #[test]
    fn an_endpoint_never_answers_by_itself_with_more_than_it_got(datagram in datagrams()) {
        let mut node = Node::new();
        let _ = node.endpoint.handle_datagram(START, PEER, &datagram);
        let sent: usize = node.sent().iter().map(|packet| packet.encode().len()).sum();
        prop_assert!(sent <= datagram.len());
    }

    #[test]
    fn a_block_option_is_refused_or_keeps_its_value(value in vec(any::<u8>(), 0..5)) {
        let (mut given, mut written) = (Options::default(), Options::default());
        given.set(OptionNumber::BLOCK2, value.clone());
        match Block::read(&given, OptionNumber::BLOCK2) {
            Ok(block) => {
                block.unwrap().write(&mut written, OptionNumber::BLOCK2);
                prop_assert_eq!(written.uint(OptionNumber::BLOCK2), given.uint(OptionNumber::BLOCK2));
            }
            Err(_) => prop_assert!(value.len() > 3 || value.last().unwrap() & 7 == 7),
        }
    }

    #[test]
    fn no_run_of_blocks_gets_past_the_limits(
        steps in vec((any::<bool>(), 0..64u32, select(&[0, 5, 16, 32][..])), 0..12),
    ) {
        let mut server = BlockServer::new(&BlockLimits { max_body: 40, ..Default::default() });
        for (upload, value, len) in steps {
            let mut request = request(Code::FETCH, &pattern(len, 0));
            let option = if upload { OptionNumber::BLOCK1 } else { OptionNumber::BLOCK2 };
            request.options.set_uint(option, value);
            let response = serve(&mut server, START, PEER, request, |whole| {
                assert!(whole.payload.len() <= 40);
                content(&[0; 150])
            });
            prop_assert!(response.payload.len() <= 64);
        }
    }

    #[test]
    fn a_uri_is_refused_or_survives_display(text in uri_texts()) {
        if let Ok(uri) = Uri::parse(&text) {
            prop_assert_eq!(Uri::parse(&uri.to_string()), Ok(uri));
        }
    }
}

#[test]
fn an_option_number_past_65535_is_malformed() {
    for options in [&b"\xe0\xff\xff"[..], b"\xe0\xfe\xf2\x10", b"\xe0\x80\x00\xe0\x80\x00"] {
        let datagram = [b"\x40\x01\0\0", options].concat();
        assert_eq!(Packet::decode(&datagram), Err(FormatError::Malformed));
    }
}

/// RFC 7252, section 6.3.
#[test]
fn equivalent_uris_give_the_same_options() {
    for text in [
        "coap://example.com:5683/~sensors/temp.xml",
        "coap://EXAMPLE.com/%7Esensors/temp.xml",
        "coap://EXAMPLE.com:/%7esensors/temp.xml",
        "COAP://example.com/a/../~sensors/./temp.xml",
    ] {
        let uri = Uri::parse(text).unwrap();
        assert_eq!(uri.port_or_default(), Some(5683));
        let composed = Uri::from_options(&uri.to_options(), [127, 0, 0, 1].into(), 5683).unwrap();
        assert_eq!(composed.to_string(), "coap://example.com/~sensors/temp.xml");
    }
}

#[test]
fn a_link_local_uri_keeps_its_zone_and_needs_no_uri_host() {
    for text in [
        "coap://[fe80::1%25eth0]:61616/a%2Fb/?x=%26&y",
        "coap://[fe80::1%eth0]:61616/a%2Fb/?x=%26&y",
    ] {
        let uri = Uri::parse(text).unwrap();
        let host = Host::Ip { address: "fe80::1".parse().unwrap(), zone: Some("eth0".into()) };
        assert!(!uri.to_options().has(OptionNumber::URI_HOST));
        assert_eq!((uri.host, uri.port), (host, Some(61616)));
        assert_eq!([uri.path, uri.query], [["a/b", ""], ["x=&", "y"]]);
    }
}

#[test]
fn a_bad_uri_is_refused_with_its_cause() {
    for (text, error) in [
        ("host/path", UriError::Scheme),
        ("coap:///path", UriError::Host),
        ("coap://[::g]", UriError::Host),
        ("coap://host:65536", UriError::Port),
        ("coap://host/#top", UriError::Fragment),
        ("coap://user@host", UriError::Character),
        ("coap://host/%f", UriError::Encoding),
        ("coap://host/%ff", UriError::Encoding),
        (&format!("coap://host/{}", "a".repeat(256)), UriError::TooLong),
    ] {
        assert_eq!(Uri::parse(text), Err(error), "{text}");
    }
}
