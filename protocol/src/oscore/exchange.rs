//! What a client remembers of a request, and the replay protection of its responses (RFC 8613,
//! sections 7.4 and 7.4.1).

use super::{Binding, Error, PartialIv};
use crate::coap::{Message, OptionNumber};

/// A request that was sent. It accepts one response or, if it registers an observation, ever newer
/// notifications until a response ends it.
#[derive(Debug)]
pub struct Exchange {
    binding: Binding,
    observes: bool,
    progress: Progress,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Progress {
    Waiting,
    /// With the place of the newest notification.
    Observing(Place),
    Finished,
}

/// The generation of the keys, then the Notification Number, which starts again with each key
/// update. A notification without a Partial IV is the oldest.
type Place = (u64, Option<u64>);

impl Exchange {
    pub(super) fn new(binding: Binding, request: &Message) -> Self {
        let observes = request.options.uint(OptionNumber::OBSERVE) == Some(0);
        Self { binding, observes, progress: Progress::Waiting }
    }

    pub fn binding(&self) -> Binding {
        self.binding
    }

    /// Whether the last response has come.
    pub fn is_finished(&self) -> bool {
        self.progress == Progress::Finished
    }

    /// Lets an authentic response in, if it is new.
    pub(crate) fn admit(
        &mut self,
        generation: u64,
        partial_iv: Option<PartialIv>,
        message: Message,
    ) -> Result<VerifiedResponse, Error> {
        let place = (generation, partial_iv.map(PartialIv::value));
        let is_new = match self.progress {
            Progress::Waiting => true,
            Progress::Observing(newest) => partial_iv.is_some() && place > newest,
            Progress::Finished => false,
        };
        if !is_new {
            return Err(Error::Replay);
        }
        self.progress = match message.options.has(OptionNumber::OBSERVE) {
            true if self.observes => Progress::Observing(place),
            true => return Err(Error::UnexpectedNotification),
            false => Progress::Finished,
        };
        Ok(VerifiedResponse { message })
    }
}

/// A response that is authentic, answers its request, and is newer than those before it.
///
/// The Observe option of a notification is empty: they are already in order.
#[derive(Debug)]
#[non_exhaustive]
pub struct VerifiedResponse {
    pub message: Message,
}
