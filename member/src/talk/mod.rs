//! Messages between members.

mod blocks;
mod observers;
mod parked;
mod send;
mod serve;

pub(crate) use blocks::Scope;
use keyfold_protocol::coap::Message;
use keyfold_protocol::cose::KeyOperation;
use keyfold_protocol::group::{Header, Refusal, Wanted};
pub(crate) use observers::Observer;
pub(crate) use parked::{Need, Parking, Worker};
pub use send::Destination;
pub(crate) use send::Sent;
pub use serve::Request;

use crate::group::Membership;
use crate::io::Io;
use crate::key_holder::Asker;
use crate::link::Envelope;
use crate::{Error, GroupId, Result};

/// Why a message was not dealt with.
pub(crate) struct Obstacle {
    error: Error,
    /// The group that it is for, if that is known.
    group: Option<GroupId>,
    /// What may remove the obstacle.
    need: Option<Need>,
}

impl<E: Into<Error>> From<E> for Obstacle {
    fn from(error: E) -> Self {
        Self { error: error.into(), group: None, need: None }
    }
}

impl Membership {
    /// Holds back a message whose sender may be among those that have gone.
    fn check_vetted(&self, outer: &Message) -> Result<()> {
        if self.unvetted.is_some()
            && let Ok(Header { gid, sender: Some(id), .. }) = Header::parse(outer)
            && gid.is_none_or(|gid| self.retains || gid == self.context.material().gid)
            && self.sender_id() != Some(&id)
        {
            return Err(Refusal::UnknownSender(id).into());
        }
        Ok(())
    }

    /// Works out what an error of the engine's calls for. A challenge that only lacks the
    /// signature of an external key is sent in `envelope`, and then there is no obstacle.
    fn obstacle(
        &mut self,
        error: Error,
        group: GroupId,
        envelope: Option<Envelope>,
        io: &mut Io,
    ) -> Result<(), Obstacle> {
        let key = self.context.sender().map(|own| own.identity.key().clone());
        let need = match (self.context.take_wanted().zip(key), envelope, &error) {
            (Some((Wanted::Agreement(peer), key)), ..) if io.questions.len() < io.limits.parked => {
                io.ask(&key, KeyOperation::Agree(peer), Asker::Agreement(group));
                Some(Need::Agreement)
            }
            (Some((Wanted::Challenge(unsigned), key)), Some(envelope), _) => {
                self.check_sending(io.now)?;
                return Ok(io.sign_and_send(&key, unsigned, envelope)?);
            }
            (.., Error::Dropped(refusal)) => Need::of(refusal),
            _ => None,
        };
        Err(Obstacle { error, group: Some(group), need })
    }
}
