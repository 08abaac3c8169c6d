//! pcap and pcapng files, down to reassembled UDP datagrams.
#![no_main]

#[path = "../../server/src/cli/verify/capture.rs"]
mod capture;
#[path = "../../server/src/cli/verify/frames.rs"]
mod frames;

use etherparse::PacketBuilder;

// A stand-in for the one type that the included files take from the client, which spares compiling it.
extern crate self as keyfold_client;
mod verifier {
    pub(crate) struct Datagram {
        pub(crate) from: std::net::SocketAddr,
        pub(crate) to: std::net::SocketAddr,
        pub(crate) bytes: Vec<u8>,
    }
}

keyfold_fuzz::target!(seeds(), datagrams);

fn datagrams(file: &[u8]) -> usize {
    let Ok(mut capture) = capture::Capture::open(file) else { return 0 };
    let (mut unwrapper, mut count) = (frames::Unwrapper::default(), 0);
    while let Ok(Some(frame)) = capture.next() {
        count += usize::from(matches!(unwrapper.unwrap(&frame), frames::Content::Udp(_)));
    }
    count
}

fn seeds() -> Vec<Vec<u8>> {
    let ethernet = || PacketBuilder::ethernet2([2; 6], [4; 6]);
    let packets = [ethernet().ipv4([127; 4], [127; 4], 1), ethernet().ipv6([1; 16], [2; 16], 1)];
    let mut frames = Vec::from(packets.map(|packet| {
        let mut frame = Vec::new();
        packet.udp(5683, 5683).write(&mut frame, &[0x40; 22]).unwrap();
        frame
    }));
    // The IPv4 packet again, as a first fragment of 24 bytes and a last one of 6.
    let (header, body) = frames[0].split_at(34);
    let fragments = [(&body[..24], [0x20, 0]), (&body[24..], [0, 3])].map(|(part, place)| {
        [&header[..17], &[20 + part.len() as u8, 0, 0], &place, &header[22..], part].concat()
    });
    frames.extend(fragments);
    let seeds = vec![pcap(&frames), pcapng(&frames)];
    assert!(seeds.iter().all(|file| datagrams(file) == 3));
    seeds
}

fn words(values: &[u32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

fn pcap(frames: &[Vec<u8>]) -> Vec<u8> {
    let mut file = words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, 1]);
    for frame in frames {
        file.extend(words(&[1, 0, frame.len() as u32, frame.len() as u32]));
        file.extend(frame);
    }
    file
}

fn pcapng(frames: &[Vec<u8>]) -> Vec<u8> {
    let block = |kind, mut body: Vec<u8>| {
        body.resize(body.len().next_multiple_of(4), 0);
        let length = body.len() as u32 + 12;
        [words(&[kind, length]), body, words(&[length])].concat()
    };
    let mut file = block(0x0a0d_0d0a, words(&[0x1a2b_3c4d, 1, u32::MAX, u32::MAX]));
    // An Ethernet interface, with the option if_tsresol.
    file.extend(block(1, words(&[1, 65_535, 0x0001_0009, 6, 0])));
    for frame in frames {
        let head = words(&[0, 0, 1, frame.len() as u32, frame.len() as u32]);
        file.extend(block(6, [&head[..], frame].concat()));
    }
    file
}
