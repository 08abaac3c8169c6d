//! The frames of a pcap or pcapng file.

use std::io::{Chain, Cursor, ErrorKind, Read};
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapReadError, PcapReader, PcapTsResolution};
use pcap_file::pcapng::blocks::Block;
use pcap_file::pcapng::{PcapNgReadError, PcapNgReader};

const PCAPNG_MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

pub(super) struct Capture<R: Read>(Format<Chain<Cursor<[u8; 4]>, R>>);

enum Format<R: Read> {
    Pcap(PcapReader<R>),
    PcapNg(PcapNgReader<R>),
}

pub(super) struct Frame {
    /// Since 1970.
    pub(super) time: Option<Duration>,
    pub(super) link: DataLink,
    pub(super) bytes: Vec<u8>,
    /// Whether the capture kept less than was on the wire.
    pub(super) is_cut: bool,
}

impl<R: Read> Capture<R> {
    /// Reads no further than it must, so `source` may be a pipe from a running capture.
    pub(super) fn open(mut source: R) -> anyhow::Result<Self> {
        let mut magic = [0; 4];
        source.read_exact(&mut magic).map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof => anyhow!("it is empty, or too short to be a capture"),
            _ => error.into(),
        })?;
        let source = Cursor::new(magic).chain(source);
        Ok(Self(match magic {
            PCAPNG_MAGIC => Format::PcapNg(PcapNgReader::new(source).map_err(of_pcapng)?),
            _ if magic.starts_with(&GZIP_MAGIC) => bail!("it is compressed: unpack it first"),
            _ => Format::Pcap(PcapReader::new(source).map_err(|error| match error {
                PcapReadError::Validation(_) => anyhow!("it is neither pcap nor pcapng"),
                error => of_pcap(error),
            })?),
        }))
    }

    /// After an error, nothing more can be read.
    pub(super) fn next(&mut self) -> anyhow::Result<Option<Frame>> {
        match &mut self.0 {
            Format::Pcap(reader) => next_of_pcap(reader),
            Format::PcapNg(reader) => next_of_pcapng(reader),
        }
    }
}

fn next_of_pcap(reader: &mut PcapReader<impl Read>) -> anyhow::Result<Option<Frame>> {
    let header = reader.header();
    // Raw, because some tools write records longer than the snapshot length that they state.
    let Some(record) = reader.next_raw_packet().transpose().map_err(of_pcap)? else {
        return Ok(None);
    };
    let fraction = match header.ts_resolution {
        PcapTsResolution::MicroSecond => Duration::from_micros(record.ts_frac.into()),
        PcapTsResolution::NanoSecond => Duration::from_nanos(record.ts_frac.into()),
    };
    Ok(Some(Frame {
        time: Some(Duration::from_secs(record.ts_sec.into()) + fraction),
        link: header.datalink,
        is_cut: record.incl_len < record.orig_len,
        bytes: record.data.into_owned(),
    }))
}

fn next_of_pcapng(reader: &mut PcapNgReader<impl Read>) -> anyhow::Result<Option<Frame>> {
    while let Some((block, state)) = reader.next_block().transpose().map_err(of_pcapng)? {
        let (interface, time, length, bytes) = match block {
            Block::EnhancedPacket(p) => (p.interface_id, Some(p.timestamp), p.original_len, p.data),
            Block::Packet(p) => (p.interface_id.into(), Some(p.timestamp), p.original_len, p.data),
            Block::SimplePacket(p) => (0, None, p.original_len, p.data),
            _ => continue,
        };
        let interface = state.interfaces().get(interface as usize);
        let link = interface.context("a packet names an interface that is not described")?.linktype;
        let is_cut = bytes.len() < length as usize;
        return Ok(Some(Frame { time, link, is_cut, bytes: bytes.into_owned() }));
    }
    Ok(None)
}

fn of_pcap(error: PcapReadError) -> anyhow::Error {
    match error {
        PcapReadError::Io(error) => of_io(error),
        error => anyhow::Error::new(error).context("it is damaged"),
    }
}

fn of_pcapng(error: PcapNgReadError) -> anyhow::Error {
    match error {
        PcapNgReadError::Io(error) => of_io(error),
        error => anyhow::Error::new(error).context("it is damaged"),
    }
}

fn of_io(error: std::io::Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::UnexpectedEof => anyhow!("it ends in the middle of a record"),
        _ => error.into(),
    }
}
