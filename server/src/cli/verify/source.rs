//! Where datagrams come from: a capture, or multicast addresses.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::time::UNIX_EPOCH;

use anyhow::Context;
use keyfold_client::verifier::{Datagram, Tap};
use tokio::sync::mpsc;

use super::capture::Capture;
use super::frames::{Content, Unwrapper};
use super::report::Place;

const READ_AHEAD: usize = 256;

pub(super) enum Source {
    Capture(mpsc::Receiver<Input>),
    Multicast { tap: Tap, received: u64 },
}

pub(super) enum Input {
    Datagram(Place, Datagram),
    /// A frame that is no UDP datagram.
    Other,
    /// Why some traffic cannot be checked.
    Warning(String),
    /// The source is no capture at all.
    Failure(anyhow::Error),
}

impl Source {
    /// `-` is standard input.
    pub(super) fn capture(path: &Path) -> anyhow::Result<Self> {
        let failed = format!("cannot read {}", path.display());
        let file: Box<dyn Read + Send> = match path == Path::new("-") {
            true => Box::new(std::io::stdin()),
            false => Box::new(File::open(path).context(failed.clone())?),
        };
        let (sender, inputs) = mpsc::channel(READ_AHEAD);
        // Not the runtime's thread, which would keep the process waiting for a silent pipe.
        std::thread::spawn(move || {
            let emit = |input| sender.blocking_send(input).ok();
            match Capture::open(file) {
                Ok(capture) => read(capture, emit),
                Err(error) => emit(Input::Failure(error.context(failed))),
            }
        });
        Ok(Self::Capture(inputs))
    }

    /// Nothing is lost if the call is dropped.
    pub(super) async fn next(&mut self) -> Option<Input> {
        match self {
            Self::Capture(inputs) => inputs.recv().await,
            Self::Multicast { tap, received } => {
                let datagram = tap.next().await?;
                *received += 1;
                let place = Place { frame: *received, time: UNIX_EPOCH.elapsed().ok() };
                Some(Input::Datagram(place, datagram))
            }
        }
    }

    pub(super) fn missed(&self) -> u64 {
        match self {
            Self::Capture(_) => 0,
            Self::Multicast { tap, .. } => tap.missed(),
        }
    }
}

/// Stops early once `emit` gives `None`.
fn read(mut capture: Capture<impl Read>, emit: impl Fn(Input) -> Option<()>) -> Option<()> {
    let (mut unwrapper, mut unknown_links, mut cut) = (Unwrapper::default(), BTreeSet::new(), 0u64);
    for number in 1.. {
        let frame = match capture.next() {
            Ok(Some(frame)) => frame,
            Ok(None) => break,
            Err(error) => {
                emit(Input::Warning(format!("the capture stops at frame {number}: {error:#}")))?;
                break;
            }
        };
        match unwrapper.unwrap(&frame) {
            Content::Udp(datagram) => {
                emit(Input::Datagram(Place { frame: number, time: frame.time }, datagram))?;
            }
            Content::Fragment => {}
            Content::Cut => cut += 1,
            Content::UnknownLink(link) if unknown_links.insert(u32::from(link)) => {
                emit(Input::Warning(format!("frames of the link type {link:?} cannot be read")))?;
            }
            Content::UnknownLink(_) => {}
            Content::Other => emit(Input::Other)?,
        }
    }
    let advice = "capture with a longer snapshot length";
    (cut > 0).then(|| emit(Input::Warning(format!("frames cut short: {cut}; {advice}"))))?
}
