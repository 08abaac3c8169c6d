//! Seeing updates of keys (KUDOS) and of IDs through, whichever side starts them.

use keyfold_protocol::Secret;
use keyfold_protocol::kudos;
use keyfold_protocol::oscore::Error::{NoIdUpdate, NoKeyUpdate};
use keyfold_protocol::oscore::Id;

use super::{Call, Connection, Owner};
use crate::io::{Io, pop};
use crate::{Error, Result, Ticket};

/// More than an offer of an ID that the manager ignores takes to run out.
const MAX_ROUND_TRIPS: u8 = 40;

/// What to replace in the channel to the manager.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Renewal {
    Keys,
    Ids,
    KeysAndIds,
}

/// A renewal that the application has asked for.
pub(super) struct Pending {
    pub(super) ticket: Ticket,
    what: Renewal,
    stage: Stage,
    /// [`Self::go_on`], which a firmware that asks for no renewal then does not link.
    step: fn(&mut Self, Option<&mut kudos::Channel>, &mut Io) -> Result<bool>,
}

enum Stage {
    Waiting,
    /// A first request opens the channel, and mends it if need be.
    Opening,
    /// With the Master Secret and the Sender ID before.
    Started(Secret, Id),
}

impl Connection {
    pub(crate) fn renew(&mut self, ticket: Ticket, what: Renewal) {
        self.renewals.push(Pending { ticket, what, stage: Stage::Waiting, step: Pending::go_on });
    }

    /// Only a message from the manager leads to requests for an update's sake. If they fail, the
    /// update goes on with the next message.
    pub(super) fn allow_settling(&mut self) {
        self.rounds = MAX_ROUND_TRIPS;
    }

    pub(super) fn give_up_settling(&mut self, error: Error, io: &mut Io) {
        self.rounds = 0;
        if self.renewals.first().is_some_and(|first| !matches!(first.stage, Stage::Waiting)) {
            self.end_renewal(Err(error), io);
        }
    }

    /// Makes the next request that an update needs, unless one is under way.
    pub(super) fn settle(&mut self, io: &mut Io) {
        while !self.calls.iter().any(|call| call.owner == Owner::Settling) {
            if self.rounds > 0 && self.channel.as_ref().is_some_and(|c| c.keys.wants_exchange()) {
                self.rounds -= 1;
                return self.start(Call::new(Owner::Settling, kudos::request(), io));
            }
            self.rounds = 0;
            let Some(renewal) = self.renewals.first_mut() else { return };
            let keys = self.channel.as_mut().map(|channel| &mut channel.keys);
            match (renewal.step)(renewal, keys, io) {
                Ok(false) => {
                    let is_first = matches!(renewal.stage, Stage::Opening);
                    self.allow_settling();
                    if is_first {
                        self.start(Call::new(Owner::Settling, kudos::request(), io));
                    }
                }
                result => self.end_renewal(result.map(drop), io),
            }
        }
    }

    fn end_renewal(&mut self, result: Result<()>, io: &mut Io) {
        if let Some(renewal) = pop(&mut self.renewals) {
            io.done(renewal.ticket, result);
        }
    }
}

impl Pending {
    /// Moves to the next stage. True after the last.
    fn go_on(&mut self, channel: Option<&mut kudos::Channel>, io: &mut Io) -> Result<bool> {
        let (keys, ids) = (self.what != Renewal::Ids, self.what != Renewal::Keys);
        self.stage = match (&self.stage, channel) {
            (Stage::Waiting, _) => Stage::Opening,
            (_, None) => return Err(NoKeyUpdate.into()),
            (Stage::Opening, Some(channel)) => {
                if keys {
                    channel.start_key_update(&mut io.rng)?;
                }
                if ids {
                    channel.start_id_update(&mut io.rng)?;
                }
                let material = channel.state().material();
                Stage::Started(material.master_secret.clone(), material.sender_id)
            }
            (Stage::Started(secret, id), Some(channel)) => {
                return match channel.state().material() {
                    now if keys && now.master_secret == *secret => Err(NoKeyUpdate.into()),
                    now if ids && now.sender_id == *id => Err(NoIdUpdate.into()),
                    _ => Ok(true),
                };
            }
        };
        Ok(false)
    }
}
