//! The manager's responses and notifications.

use core::time::Duration;

use keyfold_protocol::coap::{Code, Message, OptionNumber, Token};
use keyfold_protocol::oscore::{self, Exchange, OscoreOption};

use super::call::{Call, Restart};
use super::{Connection, Observation, Owner, challenge};
use crate::io::{Io, take};
use crate::{Config, Error, Result};

/// A manager that takes over a channel may challenge twice, and once more for a key update.
const MAX_REPEATS: u8 = 4;

enum Answer {
    Authentic(Message),
    Unprotected(Message),
    /// It may be the manager's, under keys that an update has overtaken. It will not come again.
    Unreadable,
    /// It is passed over, and the real one may still come.
    Forged,
}

impl Connection {
    pub(crate) fn awaits(&self, token: Token) -> bool {
        self.calls.iter().any(|call| has_token(call, token))
            || self.observations.iter().any(|observation| observation.token == token)
    }

    /// The request was reset, or never acknowledged.
    pub(crate) fn take_failure(&mut self, token: Token, config: &Config, io: &mut Io) {
        if let Some(call) = take(&mut self.calls, |call| has_token(call, token)) {
            self.finish(call.owner, Err(Error::NoAnswer), config, io);
        }
    }

    pub(crate) fn take_response(
        &mut self,
        token: Token,
        outer: Message,
        config: &Config,
        io: &mut Io,
    ) {
        let Some(mut call) = take(&mut self.calls, |call| has_token(call, token)) else {
            return self.take_notification(token, outer, io);
        };
        let Some(mut flight) = call.flight.take() else { return };
        let is_plain = flight.exchange.is_none();
        let answer = match &mut flight.exchange {
            Some(exchange) => self.read(exchange, outer, call.owner, io),
            None => Answer::Unprotected(outer),
        };
        let manager = io.link.manager;
        if !matches!(answer, Answer::Forged) {
            io.arrived(&manager, token);
        }
        let whole = match answer {
            Answer::Forged => {
                call.flight = Some(flight);
                Ok(None)
            }
            Answer::Authentic(response) => match challenge(&response) {
                Some(echo) => {
                    call.echo = Some(echo);
                    repeat(&mut call)
                }
                None => {
                    if let Some(exchange) = flight.exchange {
                        self.register(&call, token, exchange, &response);
                    }
                    progress(&mut call, response)
                }
            },
            Answer::Unreadable => repeat(&mut call),
            Answer::Unprotected(plain) => match challenge(&plain) {
                Some(echo) => {
                    call.outer_echo = Some(echo);
                    repeat(&mut call)
                }
                None if is_plain => progress(&mut call, plain),
                None => self.mend(&mut call, flight.mendings, Error::of_unprotected(plain), io),
            },
        };
        match whole.transpose() {
            Some(result) => self.finish(call.owner, result, config, io),
            None => self.start(call),
        }
    }

    fn take_notification(&mut self, token: Token, outer: Message, io: &mut Io) {
        let is_meant = |observation: &Observation| observation.token == token;
        let Some(mut observation) = take(&mut self.observations, is_meant) else { return };
        let (owner, term) = (observation.owner, self.term());
        let goes_on = match self.read(&mut observation.exchange, outer, owner, io) {
            Answer::Forged => return self.observations.push(observation),
            Answer::Authentic(notification) => {
                if let Owner::Observer(_) = owner {
                    self.outcomes.push((owner, Ok(notification)));
                } else {
                    self.cancel_calls(owner, io);
                    self.complete(owner, observation.request.clone(), notification, io);
                }
                !observation.exchange.is_finished() && term == self.term()
            }
            Answer::Unprotected(_) | Answer::Unreadable => false,
        };
        match goes_on {
            true => self.observations.push(observation),
            false => self.outcomes.push((owner, Err(Error::ObservationEnded))),
        }
    }

    /// Keeps the observation that a response grants, in place of its owner's earlier one.
    fn register(&mut self, call: &Call, token: Token, exchange: Exchange, response: &Message) {
        if let (Some(owner), Restart::Again(request)) = (call.observer, &call.restart)
            && response.options.has(OptionNumber::OBSERVE)
        {
            self.observations.retain(|earlier| earlier.owner != owner);
            self.observations.reserve_exact(1);
            self.observations.push(Observation {
                owner,
                token,
                exchange,
                request: request.clone(),
            });
        }
    }

    fn read(&mut self, exchange: &mut Exchange, outer: Message, of: Owner, io: &mut Io) -> Answer {
        let Some(channel) = &mut self.channel else { return Answer::Unreadable };
        let is_kudos = OscoreOption::of(&outer).is_ok_and(|option| option.kudos.is_some());
        let answer = match channel.at(io.now).verify_response(exchange, &outer, &mut io.rng) {
            Ok(response) => Answer::Authentic(response.message),
            Err(oscore::Error::NotProtected) => return Answer::Unprotected(outer),
            Err(reason) if is_kudos || reason == oscore::Error::Expired => Answer::Unreadable,
            Err(_) => return Answer::Forged,
        };
        channel.message_3 = None;
        channel.is_confirmed |= matches!(answer, Answer::Authentic(_));
        if of != Owner::Settling {
            self.allow_settling();
        }
        self.maintain(io);
        answer
    }

    /// Tries a call once more after an unprotected error. Nothing proves that the manager has lost
    /// the channel, so it costs one handshake or key update and never the group's keys.
    fn mend(
        &mut self,
        call: &mut Call,
        mendings: u8,
        error: Error,
        io: &mut Io,
    ) -> Result<Option<Message>> {
        let (Error::Unprotected(refusal), Some(channel)) = (&error, &mut self.channel) else {
            return Err(error);
        };
        if !channel.is_confirmed || core::mem::replace(&mut call.has_mended, true) {
            return Err(error);
        }
        if !channel.is_pre_shared {
            self.close(io);
        } else if !matches!(refusal.code, Code::BAD_REQUEST | Code::UNAUTHORIZED) {
            return Err(error);
        } else if channel.mendings == mendings {
            channel.mendings = mendings.wrapping_add(1);
            channel.keys.start_key_update(&mut io.rng)?;
        }
        (call.echo, call.repeats) = (None, 0);
        Ok(None)
    }
}

fn has_token(call: &Call, token: Token) -> bool {
    call.flight.as_ref().is_some_and(|flight| flight.token == token)
}

fn repeat(call: &mut Call) -> Result<Option<Message>> {
    call.repeats += 1;
    let is_endless = call.repeats > MAX_REPEATS;
    if is_endless { Err(Error::Busy { retry_after: Duration::ZERO }) } else { Ok(None) }
}

/// The whole response, if this completes it.
fn progress(call: &mut Call, response: Message) -> Result<Option<Message>> {
    (call.echo, call.repeats, call.has_mended) = (None, 0, false);
    Ok(call.transfer.handle(response)?)
}
