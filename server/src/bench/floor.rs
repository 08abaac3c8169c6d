//! The floors: what the bare primitives cost on this machine.

use std::hint::black_box;
use std::io::Write;
use std::net::{Ipv4Addr, UdpSocket};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Context;
use keyfold_protocol::cose::{Curve, PrivateKey, PublicKey};

pub(super) const SAMPLES: usize = 51;
const SAMPLE_TIME: Duration = Duration::from_millis(5);

pub(super) struct Floor {
    /// The manager's public-key work in a cold join.
    pub(super) join: Duration,
    /// One write that waits for the disk.
    pub(super) commit: Duration,
    /// A datagram over loopback, and its answer.
    pub(super) round_trip: Duration,
}

impl Floor {
    pub(super) fn measure(scratch: &Path) -> anyhow::Result<Self> {
        let commit =
            commit(scratch).with_context(|| format!("cannot write in {}", scratch.display()))?;
        Ok(Self { join: join()?, commit, round_trip: round_trip()? })
    }

    /// For many joins, on all cores.
    pub(super) fn joins(&self, count: usize) -> Duration {
        self.join * count as u32 / super::usage::cores()
    }
}

/// Times one piece of work in samples, between which other work can be timed under the same load.
#[derive(Default)]
pub(super) struct Stopwatch {
    doublings: u32,
    samples: Vec<Duration>,
}

impl Stopwatch {
    pub(super) fn sample<T>(
        &mut self,
        mut work: impl FnMut() -> anyhow::Result<T>,
    ) -> anyhow::Result<()> {
        loop {
            let (repeats, began) = (1 << self.doublings, Instant::now());
            for _ in 0..repeats {
                black_box(work()?);
            }
            let time = began.elapsed();
            if time >= SAMPLE_TIME || !self.samples.is_empty() {
                self.samples.push(time / repeats);
                return Ok(());
            }
            self.doublings += 1;
        }
    }

    pub(super) fn median(mut self) -> Duration {
        percentile(&mut self.samples, 50)
    }
}

fn time<T>(mut work: impl FnMut() -> anyhow::Result<T>) -> anyhow::Result<Duration> {
    let mut stopwatch = Stopwatch::default();
    (0..SAMPLES).try_for_each(|_| stopwatch.sample(&mut work))?;
    Ok(stopwatch.median())
}

/// By the nearest rank.
pub(super) fn percentile(samples: &mut [Duration], percent: usize) -> Duration {
    samples.sort();
    let rank = (samples.len() * percent).div_ceil(100);
    samples.get(rank.saturating_sub(1)).copied().unwrap_or_default()
}

/// EDHOC's ephemeral key, the point that message_1 gives by its x, and three agreements. Then the
/// device's proof, and the manager's own.
fn join() -> anyhow::Result<Duration> {
    let generate = |curve| PrivateKey::generate(curve, &mut rand::rng());
    let (manager, device) = (generate(Curve::P256), generate(Curve::P256));
    let signer = generate(Curve::Ed25519);
    time(|| {
        let ephemeral = generate(Curve::P256);
        black_box(PublicKey::from_x(Curve::P256, ephemeral.public_key().x())?);
        for key in [&ephemeral, &manager, &ephemeral] {
            black_box(key.agree(device.public_key())?);
        }
        sign_and_verify(&signer, &mut [0; 32])
    })
}

/// Verification branches on its input, and a processor learns one that is repeated. So `text` changes.
pub(super) fn sign_and_verify(signer: &PrivateKey, text: &mut [u8]) -> anyhow::Result<()> {
    rand::fill(&mut text[..8]);
    Ok(signer.public_key().verify(text, &signer.sign(text)?)?)
}

fn commit(scratch: &Path) -> anyhow::Result<Duration> {
    let mut file = tempfile::tempfile_in(scratch)?;
    time(|| {
        std::io::Seek::rewind(&mut file)?;
        file.write_all(&[1; 8192])?;
        Ok(file.sync_data()?)
    })
}

fn round_trip() -> anyhow::Result<Duration> {
    let bind = || UdpSocket::bind((Ipv4Addr::LOCALHOST, 0));
    let (here, there, mut datagram) = (bind()?, bind()?, [0; 100]);
    here.connect(there.local_addr()?)?;
    there.connect(here.local_addr()?)?;
    time(|| {
        here.send(&datagram)?;
        there.recv(&mut datagram)?;
        there.send(&datagram[..4])?;
        Ok(here.recv(&mut datagram)?)
    })
}
