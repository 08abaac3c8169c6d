//! A client and a server, over a link that loses, duplicates and reorders.

use std::collections::BTreeMap;
use std::time::Duration;

use keyfold_protocol::coap::*;
use rand::RngExt;

use crate::support::*;

const CLIENT: u8 = 0;
const SERVER: u8 = 1;
const TRANSFERS: u8 = 4;
const TICK: Duration = Duration::from_millis(250);

struct Pair {
    client: Node,
    server: Node,
    /// Datagrams under way, with their times of arrival.
    link: Vec<(Duration, Transmit<u8>)>,
    transfers: BTreeMap<Token, (u8, Transfer, Transmission)>,
    tokens: u8,
    blocks: BlockServer<u8>,
    /// Answers that the server is still working on.
    slow: Vec<(Duration, Exchange<u8>, Message)>,
    processed: Vec<Vec<u8>>,
    completed: BTreeMap<u8, Vec<u8>>,
}

#[test]
fn concurrent_block_wise_posts_each_run_once_and_arrive_whole() {
    for seed in 0..40 {
        let mut pair = Pair::new(seed);
        for tag in 0..TRANSFERS {
            let mut post = request(Code::POST, &pattern(200, tag));
            post.options.add(OptionNumber::REQUEST_TAG, [tag]);
            pair.request(tag, Transfer::new(post, 32, 1000));
        }
        while !pair.is_idle() {
            assert!(pair.client.now < secs(3600), "seed {seed} is stuck");
            pair.tick();
        }
        let bodies: Vec<_> = (0..TRANSFERS).map(|tag| pattern(200, tag)).collect();
        pair.processed.sort();
        assert_eq!(pair.processed, bodies, "seed {seed}");
        assert_eq!(pair.completed, (0..).zip(bodies).collect(), "seed {seed}");
    }
}

impl Pair {
    fn new(seed: u64) -> Self {
        let config = EndpointConfig { max_retransmit: 7, ..Default::default() };
        Self {
            client: Node { rng: rng(seed), ..Node::with(config.clone()) },
            server: Node { rng: rng(!seed), ..Node::with(config) },
            link: vec![],
            transfers: BTreeMap::new(),
            tokens: 0,
            blocks: BlockServer::new(&BlockLimits::default()),
            slow: vec![],
            processed: vec![],
            completed: BTreeMap::new(),
        }
    }

    fn is_idle(&self) -> bool {
        self.transfers.is_empty() && self.link.is_empty() && self.server.endpoint.in_flight() == 0
    }

    fn request(&mut self, tag: u8, transfer: Transfer) {
        self.tokens += 1;
        let (Node { endpoint, now, rng }, token) = (&mut self.client, token(self.tokens));
        let sent = endpoint.send(*now, SERVER, token, transfer.request(), CON, rng).unwrap();
        self.transfers.insert(token, (tag, transfer, sent));
    }

    fn tick(&mut self) {
        let now = self.client.now + TICK;
        for (node, address) in [(&mut self.client, CLIENT), (&mut self.server, SERVER)] {
            node.now = now;
            for (_, due) in self.link.extract_if(.., |(at, t)| *at <= now && t.peer == address) {
                node.endpoint.handle_datagram(now, 1 - address, &due.datagram).unwrap();
            }
            node.endpoint.handle_timeout(now);
            while let Some(transmit) = node.endpoint.poll_transmit() {
                let copies = [0, 1, 1, 1, 2, 2][node.rng.random_range(0..6)];
                for _ in 0..copies {
                    self.link.push((now + TICK * node.rng.random_range(0..12), transmit.clone()));
                }
            }
        }
        self.run_client();
        self.run_server();
    }

    fn run_client(&mut self) {
        while let Some(event) = self.client.endpoint.poll_event() {
            let Event::Response { receipt, message } = event else { continue };
            let (tag, mut transfer, sent) = self.transfers.remove(&receipt.token()).unwrap();
            self.client.endpoint.accept(self.client.now, receipt);
            self.client.endpoint.cancel(sent);
            match transfer.handle(message).unwrap() {
                Some(whole) => assert!(self.completed.insert(tag, whole.payload).is_none()),
                None => self.request(tag, transfer),
            }
        }
    }

    fn run_server(&mut self) {
        let Node { endpoint, now, rng } = &mut self.server;
        while let Some(event) = endpoint.poll_event() {
            let Event::Request { exchange, message } = event else { continue };
            let response = serve(&mut self.blocks, *now, CLIENT, message, |request| {
                self.processed.push(request.payload.clone());
                content(&request.payload)
            });
            self.slow.push((*now + TICK * rng.random_range(0..8), exchange, response));
        }
        for (_, exchange, response) in self.slow.extract_if(.., |(at, ..)| *at <= *now) {
            endpoint.respond(*now, exchange, response, CON, rng).unwrap();
        }
    }
}
