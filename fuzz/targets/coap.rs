//! Datagrams, URIs and link filters, and runs of datagrams through an endpoint and both sides of a
//! block-wise transfer.
#![no_main]

#[path = "../../protocol/tests/coap/support.rs"]
mod support;

use keyfold_fuzz::{join, parts};
use keyfold_protocol::coap::*;
use support::*;

const MAX_BODY: usize = 200;

keyfold_fuzz::target!(seeds(), run);

fn run(input: &[u8]) {
    if let Ok(uri) = Uri::parse(&String::from_utf8_lossy(input)) {
        assert_eq!(Uri::parse(&uri.to_string()), Ok(uri));
    }
    let mut node = Node::new();
    node.send(PEER, CON).unwrap();
    let mut server = BlockServer::new(&BlockLimits { max_body: MAX_BODY, ..Default::default() });
    let mut transfer = Some(Transfer::new(request(Code::FETCH, &[0; 40]), 32, MAX_BODY));
    for datagram in parts(input) {
        let _ = match datagram.len() % 8 {
            0 => node.endpoint.handle_multicast(node.now, PEER, datagram),
            _ => node.endpoint.handle_datagram(node.now, PEER, datagram),
        };
        answer(&mut node, &mut server);
        let Ok(packet) = Packet::decode(datagram) else { continue };
        assert_eq!(packet.encode(), datagram);
        inspect(packet.message.clone());
        transfer = transfer.and_then(|transfer| advance(transfer, packet.message));
    }
}

fn answer(node: &mut Node, server: &mut BlockServer<u8>) {
    while let Some(event) = node.endpoint.poll_event() {
        match event {
            Event::Request { exchange, message } => {
                let response = serve(server, node.now, PEER, message, |whole| {
                    assert!(whole.payload.len() <= MAX_BODY);
                    content(&[0; 150])
                });
                let _ = node.endpoint.respond(node.now, exchange, response, CON, &mut node.rng);
            }
            Event::Response { receipt, .. } => node.endpoint.accept(node.now, receipt),
            Event::Finished { .. } => {}
        }
    }
    node.now += secs(1);
    node.endpoint.handle_timeout(node.now);
    // This decodes all that the endpoint sent.
    node.sent();
}

fn inspect(mut message: Message) {
    let _ = Uri::from_options(&message.options, [127, 0, 0, 1].into(), 5683);
    let _ = (message.path(), message.observe(), message.content_format());
    message.suppresses(Code::CONTENT);
    Link::discover(&message, [Link::new(&["key"]).attribute("rt", "core.a core.b").flag("obs")]);
    assert!(!Echo::new(secs(60), &mut rng(0)).verify(START, b"peer", &message));
    let _ = message.options.validate(&[OptionNumber::URI_PATH, OptionNumber::BLOCK2]);
}

fn advance(mut transfer: Transfer, response: Message) -> Option<Transfer> {
    if let Some(whole) = transfer.handle(response.clone()).ok()? {
        assert!(whole.payload.len() <= MAX_BODY.max(response.payload.len()));
        return None;
    }
    transfer.request();
    Some(transfer)
}

fn seeds() -> Vec<Vec<u8>> {
    let datagram = |id, message| Packet { message, ..get(Kind::Confirmable, id) }.encode();
    let blocks = |message: Message, option| {
        let part = |n| with_block(message.clone(), option, block(n, n < 2, 16));
        [0, 1, 2].map(|n| datagram(n as u16, part(n)))
    };
    let uri = "coap://[fe80::1%25eth0]:61616/.well-known/core?rt=core.*&x=%26";
    let discovery =
        Message { options: Uri::parse(uri).unwrap().to_options(), ..request(Code::GET, b"") };
    let proceed =
        with_block(Message::new(Code::CONTINUE), OptionNumber::BLOCK1, block(0, true, 32));
    vec![
        uri.into(),
        "coap://example.com/a/../%7Eb".into(),
        datagram(1, discovery.with_observe(Observe::Register)),
        join(&[empty(Kind::Acknowledgement, 1).encode(), empty(Kind::Reset, 2).encode()]),
        join(&blocks(request(Code::FETCH, &[1; 16]), OptionNumber::BLOCK1)),
        join(&blocks(request(Code::GET, b""), OptionNumber::BLOCK2)),
        join(&[datagram(9, proceed), join(&blocks(content(&[1; 16]), OptionNumber::BLOCK2))]),
    ]
}
