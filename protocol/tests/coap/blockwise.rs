//! The server's side of block-wise transfers.

use keyfold_protocol::coap::OptionNumber as N;
use keyfold_protocol::coap::*;

use crate::support::*;

fn server() -> BlockServer<u8> {
    BlockServer::new(&BlockLimits::default())
}

fn part(number: u32, more: bool) -> Message {
    with_block(request(Code::POST, &[number as u8; 16]), N::BLOCK1, block(number, more, 16))
}

fn later(method: Code, body: &[u8], number: u32) -> Message {
    with_block(request(method, body), N::BLOCK2, block(number, false, 64))
}

fn upload(server: &mut BlockServer<u8>, scope: u8, request: Message) -> Message {
    serve(server, START, scope, request, |request| content(&request.payload))
}

/// Asks a resource of 200 bytes that is at `version`.
fn read(server: &mut BlockServer<u8>, scope: u8, request: Message, version: u8) -> Message {
    serve(server, START, scope, request, |_| content(&pattern(200, version)).with_sequence(5))
}

#[test]
fn an_upload_is_put_together_even_if_a_block_comes_twice() {
    let mut server = server();
    for number in [0, 1, 1] {
        let reply = with_block(Message::new(Code::CONTINUE), N::BLOCK1, block(number, true, 16));
        assert_eq!(upload(&mut server, PEER, part(number, true)), reply);
    }
    let whole = content(&[[0; 16], [1; 16], [2; 16]].concat());
    let response = upload(&mut server, PEER, part(2, false));
    assert_eq!(response, with_block(whole, N::BLOCK1, block(2, false, 16)));
}

#[test]
fn a_block_after_a_gap_or_from_another_upload_gets_4_08() {
    let mut tagged = part(1, false);
    tagged.options.add(N::REQUEST_TAG, []);
    let reformatted = part(1, false).with_body(ContentFormat::CBOR, vec![1]);
    for (scope, next) in [(1, part(2, false)), (2, part(1, false)), (1, tagged), (1, reformatted)] {
        let mut server = server();
        upload(&mut server, 1, part(0, true));
        assert_eq!(upload(&mut server, scope, next).code, Code::REQUEST_ENTITY_INCOMPLETE);
    }
}

#[test]
fn a_body_past_the_limit_gets_4_13_with_the_limit() {
    let mut server = BlockServer::new(&BlockLimits { max_body: 20, ..Default::default() });
    let mut announced = part(0, true);
    announced.options.set_uint(N::SIZE1, 21);
    upload(&mut server, PEER, part(0, true));
    for request in [part(1, true), announced, request(Code::POST, &[0; 21])] {
        let reply = upload(&mut server, PEER, request);
        assert_eq!(reply.code, Code::REQUEST_ENTITY_TOO_LARGE);
        assert_eq!(reply.options.uint(N::SIZE1), Some(20));
    }
}

#[test]
fn a_short_block_or_the_reserved_size_gets_4_00() {
    let mut reserved = request(Code::GET, b"");
    reserved.options.set_uint(N::BLOCK2, 7);
    for request in [reserved, Message { payload: vec![0; 15], ..part(0, true) }] {
        assert_eq!(upload(&mut server(), PEER, request).code, Code::BAD_REQUEST);
    }
}

/// Invariant 9.
#[test]
fn transfers_are_capped_by_count_and_by_bytes() {
    for limits in [
        BlockLimits { max_uploads: 2, max_downloads: 2, ..Default::default() },
        BlockLimits { max_upload_bytes: 40, max_download_bytes: 500, ..Default::default() },
    ] {
        let mut server = BlockServer::new(&limits);
        for scope in 0..3 {
            upload(&mut server, scope, part(0, true));
            read(&mut server, scope, request(Code::POST, b"join"), 1);
        }
        for (scope, code) in [(0, Code::REQUEST_ENTITY_INCOMPLETE), (1, Code::CONTENT)] {
            assert_eq!(upload(&mut server, scope, part(1, false)).code, code);
            assert_eq!(read(&mut server, scope, later(Code::POST, b"", 1), 1).code, code);
        }
    }
}

/// Invariants 4 and 7.
#[test]
fn a_forgotten_or_expired_response_cannot_be_read_on() {
    let mut server = server();
    for scope in [1, 2] {
        read(&mut server, scope, request(Code::POST, b"join"), 1);
    }
    server.forget(&1);
    let next = || later(Code::POST, b"", 1);
    assert!(matches!(server.receive(START, &1, next()), Incoming::Miss(_)));
    assert!(matches!(server.receive(START, &2, next()), Incoming::Cached(_)));
    assert!(matches!(server.receive(secs(247), &2, next()), Incoming::Miss(_)));
}

#[test]
fn a_rekey_in_the_middle_of_a_read_never_mixes_versions() {
    let mut server = server();
    let first = read(&mut server, PEER, request(Code::GET, b"").with_observe(Observe::Register), 1);
    assert!(first.options.has(N::OBSERVE) && first.options.has(N::ETAG));
    let mut body = first.payload;
    for number in 1..4 {
        let next = read(&mut server, PEER, later(Code::GET, b"", number), 2);
        assert_eq!(next.options.get(N::ETAG), first.options.get(N::ETAG));
        assert!(!next.options.has(N::OBSERVE));
        body.extend(next.payload);
    }
    assert_eq!(body, pattern(200, 1));
    for (version, same) in [(1, true), (2, false)] {
        let remade = read(&mut server, version + 1, later(Code::GET, b"", 1), version);
        assert_eq!(remade.options.get(N::ETAG) == first.options.get(N::ETAG), same);
    }
}

#[test]
fn two_fetches_with_different_bodies_never_share_a_reply() {
    let mut server = server();
    for version in [1, 2] {
        read(&mut server, PEER, request(Code::FETCH, &[version]), version);
    }
    for version in [1, 2] {
        let next = read(&mut server, PEER, later(Code::FETCH, &[version], 1), 0);
        assert_eq!(next.payload, pattern(200, version)[64..128]);
    }
    let ambiguous = read(&mut server, PEER, later(Code::FETCH, b"", 2), 0);
    assert_eq!(ambiguous.code, Code::REQUEST_ENTITY_INCOMPLETE);

    read(&mut server, PEER, request(Code::FETCH, &[2]), 2);
    let retried = read(&mut server, PEER, later(Code::FETCH, b"", 1), 0);
    assert_eq!(retried.payload, pattern(200, 2)[64..128]);
}

#[test]
fn the_smaller_of_the_budget_and_the_clients_size_is_used() {
    for (asked, served) in
        [(block(0, false, 16), block(0, true, 16)), (block(1, false, 128), block(2, true, 64))]
    {
        let request = with_block(request(Code::GET, b""), N::BLOCK2, asked);
        let response = read(&mut server(), PEER, request, 0);
        assert_eq!(Block::read(&response.options, N::BLOCK2), Ok(Some(served)));
        assert_eq!(response.payload, pattern(200, 0)[served.offset()..][..served.size.bytes()]);
    }
    assert_eq!(read(&mut server(), PEER, later(Code::GET, b"", 4), 0).code, Code::BAD_OPTION);
}

#[test]
fn the_added_options_stay_within_the_stated_overhead() {
    let last = with_block(request(Code::POST, b""), N::BLOCK1, block(1 << 19, false, 16));
    let plan = ResponsePlan::of(&last).unwrap();
    let first = server().respond(START, &PEER, &plan, content(&[0; 1 << 17]), 64);
    let added = first.to_plaintext().len() - content(&[0; 64]).to_plaintext().len();
    assert!(added <= BlockServer::<u8>::OPTIONS_OVERHEAD);
}
