//! Requests and observations over a secure channel to the manager.
//!
//! The first request opens a channel, and another is opened when that is lost. Each request goes
//! through Echo challenges and blocks, and its owner hears of it once.

mod answers;
mod call;
mod channel;
mod opening;
mod renewal;

use alloc::boxed::Box;
use alloc::vec::Vec;

pub(crate) use call::{Call, Restart};
pub(crate) use channel::Channel;
use keyfold_protocol::coap::{Code, Message, OptionNumber, Token};
use keyfold_protocol::oscore::Exchange;
pub use renewal::Renewal;

use crate::io::{Io, take};
use crate::time::{Millis, NEVER};
use crate::{Config, Error, GroupId, Result, Ticket};

/// Who hears what becomes of a call or an observation.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Owner {
    Application(Ticket),
    /// The application, which fetches the later blocks of a notification itself.
    Observer(Ticket),
    /// The step that a group is at.
    Step(GroupId),
    Key(GroupId),
    Active(GroupId),
    Grants,
    Opening,
    Settling,
}

#[derive(Default)]
pub(crate) struct Connection {
    pub(crate) channel: Option<Box<Channel>>,
    /// Whole responses and notifications, whatever their code.
    pub(crate) outcomes: Vec<(Owner, Result<Message>)>,
    /// For a pre-shared secret: the first sequence number that no life has leased (invariant 2).
    pub(crate) leased: Option<u64>,
    pub(crate) unsaved_lease: bool,
    pub(crate) unsaved_state: bool,
    opening: Option<Box<opening::Opening>>,
    calls: Vec<Call>,
    observations: Vec<Observation>,
    renewals: Vec<renewal::Pending>,
    /// How many more requests may be sent just to see an update through.
    rounds: u8,
}

struct Observation {
    owner: Owner,
    token: Token,
    exchange: Exchange,
    request: Message,
}

impl Connection {
    pub(crate) fn start(&mut self, call: Call) {
        // A member at rest has one call at a time, and should keep room for no more.
        self.calls.reserve_exact(1);
        self.calls.push(call);
    }

    /// Gives up all that `owner` waits for. The next notification for it is reset.
    pub(crate) fn cancel(&mut self, owner: Owner, io: &mut Io) {
        self.cancel_calls(owner, io);
        self.observations.retain(|observation| observation.owner != owner);
        self.outcomes.retain(|(waiting, _)| *waiting != owner);
        self.renewals.retain(|renewal| Owner::Application(renewal.ticket) != owner);
    }

    pub(crate) fn open_count(&self) -> usize {
        let calls = self.calls.iter().map(|call| call.owner);
        let owners = calls.chain(self.observations.iter().map(|observation| observation.owner));
        let own =
            owners.filter(|owner| matches!(owner, Owner::Application(_) | Owner::Observer(_)));
        own.count() + self.renewals.len()
    }

    pub(crate) fn deadline(&self) -> Millis {
        self.calls.iter().map(Call::deadline).fold(NEVER, Millis::min)
    }

    /// Sends whatever can be sent now.
    #[inline(never)]
    pub(crate) fn advance(&mut self, config: &Config, io: &mut Io) {
        if io.link.widen.fires(io.now) {
            io.link.route.block_size = config.block_size;
        }
        let now = io.now;
        while let Some(call) = take(&mut self.calls, |call| call.deadline() <= now) {
            self.look_after(call, config, io);
        }
        loop {
            self.maintain(io);
            self.settle(io);
            let is_flying = self.calls.iter().any(|call| call.flight.is_some());
            let is_wanted = self.calls.iter().any(|call| call.owner != Owner::Opening);
            let may_send = match &self.channel {
                Some(channel) if channel.is_worn || !channel.is_confirmed => {
                    if !is_flying && (channel.is_worn || !is_wanted) {
                        self.close(io);
                        continue;
                    }
                    !is_flying
                }
                Some(_) => true,
                None => {
                    match (is_wanted, self.opening.is_some()) {
                        (true, false) => {
                            if let Err(error) = self.open(config, io) {
                                self.fail_all(&error, io);
                            }
                            continue;
                        }
                        (false, true) => self.close(io),
                        _ => {}
                    }
                    false
                }
            };
            let is_next =
                |call: &Call| call.flight.is_none() && (may_send || call.owner == Owner::Opening);
            let Some(mut call) = take(&mut self.calls, is_next) else { break };
            match self.launch(&mut call, io) {
                Ok(()) => self.start(call),
                Err(error) => self.finish(call.owner, Err(error), config, io),
            }
        }
        if self.calls.is_empty() {
            self.calls = Vec::new();
        }
    }

    fn finish(&mut self, owner: Owner, result: Result<Message>, config: &Config, io: &mut Io) {
        let is_unconfirmed = self.channel.as_ref().is_some_and(|channel| !channel.is_confirmed);
        match (owner, result) {
            (Owner::Opening, result) => {
                if let Err(error) = result.and_then(|answer| self.go_on(answer, config, io)) {
                    self.fail_all(&error, io);
                }
            }
            // The others would fare no better with a handshake each.
            (owner, Err(error)) if is_unconfirmed => {
                self.fail_all(&error, io);
                self.tell(owner, Err(error), io);
            }
            (owner, result) => self.tell(owner, result, io),
        }
    }

    fn tell(&mut self, owner: Owner, result: Result<Message>, io: &mut Io) {
        match (owner, result) {
            (Owner::Settling, Err(error)) => self.give_up_settling(error, io),
            (Owner::Settling | Owner::Opening, _) => {}
            outcome => self.outcomes.push(outcome),
        }
    }

    fn fail_all(&mut self, error: &Error, io: &mut Io) {
        self.close(io);
        for call in core::mem::take(&mut self.calls) {
            self.tell(call.owner, Err(error.clone()), io);
        }
    }

    /// Forgets the channel, or the opening of one. The calls wait for the next.
    fn close(&mut self, io: &mut Io) {
        self.cancel_calls(Owner::Opening, io);
        (self.channel, self.opening) = (None, None);
        io.withdraw(|asker, _| matches!(asker, crate::key_holder::Asker::Handshake), GroupId(0));
        for call in &mut self.calls {
            call.land(io);
        }
        self.end_observations();
    }

    fn end_observations(&mut self) {
        for observation in core::mem::take(&mut self.observations) {
            self.outcomes.push((observation.owner, Err(Error::ObservationEnded)));
        }
    }

    pub(crate) fn cancel_calls(&mut self, owner: Owner, io: &mut Io) {
        while let Some(mut call) = take(&mut self.calls, |call| call.owner == owner) {
            // Nobody knows whether the manager has taken the message_3 that it carried.
            if let Some(channel) = self.channel.as_mut().filter(|_| call.flight.is_some()) {
                channel.is_worn |= !channel.is_confirmed;
            }
            call.land(io);
        }
    }
}

/// The value to repeat, if the response is an Echo challenge (RFC 9175, section 2.3).
pub(crate) fn challenge(response: &Message) -> Option<Vec<u8>> {
    let echo = response.options.get(OptionNumber::ECHO)?;
    (response.code == Code::UNAUTHORIZED).then(|| echo.into())
}
