//! What each side remembers of a request, and the replay protection of responses (section 5.3.1).

use core::cmp::Ordering;

use super::header::RequestId;
use super::{Epoch, Mode, Refusal, SenderId};
use crate::coap::{Message, OptionNumber};
use crate::collections::Map;
use crate::credential::Credential;
use crate::oscore::PartialIv;

/// A request that was sent. It stays valid through rekeys and new Sender IDs.
///
/// From each server it accepts ever newer responses. A pairwise request gets one response, or
/// notifications until a response ends them.
#[derive(Debug)]
pub struct Exchange {
    pub(super) request: RequestId,
    /// The member that a pairwise request was for, under its latest Sender ID.
    pub(super) target: Option<(SenderId, Credential)>,
    observes: bool,
    finished: bool,
    /// By public key, because a Sender ID does not last (section 7.4).
    newest: Map<[u8; 32], (SenderId, Place)>,
}

/// The order of one server's responses. Its sequence numbers start again with each epoch and each
/// Sender ID, and a response without one is the oldest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    epoch: Epoch,
    sender_serial: u64,
    number: Option<u64>,
}

impl Exchange {
    pub(super) fn new(
        id: RequestId,
        request: &Message,
        target: Option<(SenderId, Credential)>,
    ) -> Self {
        let observes = request.options.uint(OptionNumber::OBSERVE) == Some(0);
        Self { request: id, target, observes, finished: false, newest: Map::new() }
    }

    /// Lets an authentic response in, if it is new and from a member that was asked.
    pub(super) fn admit(
        &mut self,
        Response { message, origin }: &Response,
        sender_serial: u64,
        partial_iv: Option<PartialIv>,
    ) -> Result<(), Refusal> {
        let key = origin.credential.public_key();
        if self.target.as_ref().is_some_and(|(_, target)| target.public_key() != key) {
            return Err(Refusal::WrongResponder(origin.sender.clone()));
        }
        let notifies = message.options.has(OptionNumber::OBSERVE);
        if notifies && !self.observes {
            return Err(Refusal::Invalid("it notifies, and the request did not ask to observe"));
        }
        let server = key.x().try_into().map_err(|_| Refusal::WrongKey)?;
        let number = partial_iv.map(PartialIv::value);
        let mut place = Place { epoch: origin.epoch, sender_serial, number };
        if let Some((id, newest)) = self.newest.get(&server) {
            if *id == origin.sender {
                // Removing a peer and adding it again must not make its responses new.
                place.sender_serial = newest.sender_serial;
            }
            match place.cmp(newest) {
                Ordering::Greater if number.is_some() && !self.finished => {}
                Ordering::Less => return Err(Refusal::TooOld),
                _ => return Err(Refusal::Duplicate),
            }
        }
        self.newest.insert(server, (origin.sender.clone(), place));
        if let Some((id, _)) = &mut self.target {
            id.clone_from(&origin.sender);
            self.finished = !notifies;
        }
        Ok(())
    }
}

/// A response that is authentic, answers its request, and is newer than those before it from the
/// same server. Notifications are already in order, so their Observe value means nothing.
#[derive(Clone, Debug)]
pub struct Response {
    pub message: Message,
    pub origin: Origin,
}

/// A request that was delivered, kept to protect its responses. It stays valid through rekeys and
/// new Sender IDs.
///
/// It cannot be cloned, because it holds the one use of the request's nonce (invariant 2).
#[derive(Debug)]
pub struct Incoming {
    pub(super) origin: Origin,
    pub(super) request: RequestId,
    /// The generation of the Sender Key that may still use the request's nonce.
    pub(super) nonce_free_in: Option<u64>,
}

impl Incoming {
    pub fn origin(&self) -> &Origin {
        &self.origin
    }
}

/// Who sent a verified message, and how.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin {
    pub sender: SenderId,
    /// What identifies the sender from one Sender ID to the next.
    pub credential: Credential,
    pub is_manager: bool,
    pub mode: Mode,
    pub epoch: Epoch,
}
