//! Replay protection of requests, and how a lost window is regained (sections 5.3 and 9, and
//! draft -10, Appendix E).

use alloc::boxed::Box;
use core::time::Duration;

use subtle::ConstantTimeEq;

use super::{History, Refusal, Synchronisation};
use crate::Secret;
use crate::cose::{CryptoError, HkdfAlg};
use crate::oscore::{PartialIv, ReplayWindow};

const ECHO_LEN: usize = 8;
/// How long a challenge can be answered, and so how old a request that answers it can be.
const ECHO_LIFETIME: Duration = Duration::from_secs(60);

/// Which requests of one sender were seen in one epoch.
#[derive(Debug)]
pub(super) struct Window {
    /// Challenged requests count too: their sender repeats them under new numbers.
    seen: ReplayWindow,
    /// Lower numbers may have been delivered before this window began.
    floor: u64,
    trust: Trust,
}

#[derive(Debug)]
enum Trust {
    /// Whatever passes has never been delivered.
    Proven,
    /// The window began at a request that may itself have been a replay.
    Assumed,
    /// Nothing is delivered. There may be a challenge to answer.
    Lost(Option<Box<Challenge>>),
}

/// What to do with an authentic request.
pub(super) enum Verdict {
    /// `first_time` if it has certainly not been answered before.
    Deliver {
        first_time: bool,
    },
    Baseline,
    /// Nothing is recorded until [`Window::challenged`].
    Challenge(Option<Challenge>),
}

impl Window {
    pub(super) fn new(history: History) -> Self {
        let trust = match history {
            History::Fresh => Trust::Proven,
            History::Unknown => Trust::Lost(None),
        };
        Self { seen: ReplayWindow::default(), floor: 0, trust }
    }

    /// Refuses what is known to be no new request, before any work is spent on it.
    pub(super) fn check(&self, partial_iv: PartialIv) -> Result<(), Refusal> {
        let number = partial_iv.value();
        match self.seen.is_fresh(partial_iv) {
            true if number >= self.floor => Ok(()),
            false if self.seen.covers(partial_iv) => Err(Refusal::Duplicate),
            _ => Err(Refusal::TooOld),
        }
    }

    /// Judges an authentic request that has passed [`Self::check`].
    pub(super) fn admit(
        &mut self,
        partial_iv: PartialIv,
        method: Synchronisation,
        echo: Option<&[u8]>,
        now: Duration,
    ) -> Verdict {
        let mut deliver = true;
        if let Trust::Lost(challenge) = &self.trust {
            let open = challenge.as_deref().copied().filter(|challenge| now < challenge.expires);
            let echoed = open.zip(echo).is_some_and(|(open, echo)| open.echo.ct_eq(echo).into());
            (self.trust, self.floor) = match method {
                Synchronisation::BestEffort => (Trust::Assumed, 0),
                Synchronisation::Baseline => (Trust::Assumed, partial_iv.value()),
                Synchronisation::Echo if echoed => (Trust::Proven, partial_iv.value()),
                // The value stays, or a stream of old requests would keep any answer from counting.
                Synchronisation::Echo => return Verdict::Challenge(open),
            };
            deliver = method != Synchronisation::Baseline;
        }
        self.seen.record(partial_iv);
        match deliver {
            true => Verdict::Deliver { first_time: matches!(self.trust, Trust::Proven) },
            false => Verdict::Baseline,
        }
    }

    /// Notes that a request was answered with `challenge`. A copy of it gets no second answer.
    pub(super) fn challenged(&mut self, partial_iv: PartialIv, challenge: Challenge) {
        self.trust = Trust::Lost(Some(challenge.into()));
        self.seen.record(partial_iv);
    }
}

/// An Echo value that was sent to one member.
#[derive(Clone, Copy, Debug)]
pub(super) struct Challenge {
    pub(super) echo: [u8; ECHO_LEN],
    expires: Duration,
}

/// A source of Echo values that cannot be predicted and do not repeat.
#[derive(Debug)]
pub(super) struct Challenger {
    seed: Secret,
    issued: u64,
}

impl Challenger {
    pub(super) fn new(rng: &mut impl rand_core::CryptoRng) -> Self {
        Self { seed: Secret::random(32, rng), issued: 0 }
    }

    pub(super) fn issue(&mut self, now: Duration) -> Result<Challenge, CryptoError> {
        self.issued = self.issued.wrapping_add(1);
        let value = HkdfAlg::Sha256.expand(&self.seed, &self.issued.to_be_bytes(), ECHO_LEN)?;
        let echo = value.expose().try_into().map_err(|_| CryptoError::Length)?;
        Ok(Challenge { echo, expires: now.saturating_add(ECHO_LIFETIME) })
    }
}
