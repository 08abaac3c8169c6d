//! One request and its response, through Echo challenges.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use keyfold_protocol::coap::{Message, OptionNumber, Reliability, Transfer};
use keyfold_protocol::edhoc::transport::combine;
use keyfold_protocol::oscore::{self, Exchange, OscoreOption};
use tokio_util::sync::CancellationToken;

use super::{BUDGET, Channel, challenge};
use crate::net::{Pending, Socket};
use crate::{Error, Result};

/// A little over MAX_TRANSMIT_WAIT. It bounds the wait after an empty ACK.
const PATIENCE: Duration = Duration::from_secs(100);
/// A manager that takes over a channel may challenge twice, and once more for a key update.
const MAX_ECHOES: usize = 4;

/// The way to the manager.
#[derive(Clone)]
pub(super) struct Link {
    pub(super) manager: SocketAddr,
    pub(super) socket: Arc<Socket>,
}

/// A protected request that has gone out.
pub(super) struct Flight {
    pub(super) channel: Arc<Channel>,
    pub(super) exchange: Exchange,
    /// Cancelled when no more notifications will come.
    pub(super) ended: CancellationToken,
    pending: Pending,
}

pub(super) enum Answer {
    Authentic(Message),
    Unprotected(Message),
    /// It may be the manager's, under keys that an update has overtaken. It will not come again.
    Unreadable,
}

impl Channel {
    pub(super) async fn exchange(
        self: &Arc<Self>,
        mut request: Message,
        mut message_3: Option<Vec<u8>>,
    ) -> Result<(Message, Flight)> {
        let mut outer_echo = None;
        for _ in 0..=MAX_ECHOES {
            let (mut outer, exchange, ended) = self.protect_request(&request)?;
            if let Some(message_3) = &message_3 {
                outer = combine(message_3, outer);
            }
            if let Some(echo) = outer_echo.take() {
                outer.options.set(OptionNumber::ECHO, echo);
            }
            let pending = self.link.send(outer)?;
            let mut flight = Flight { channel: self.clone(), exchange, ended, pending };
            let answer = tokio::time::timeout(PATIENCE, flight.next()).await;
            match answer.map_err(|_| Error::NoAnswer)?? {
                Answer::Authentic(response) => match challenge(&response) {
                    Some(echo) => request.options.set(OptionNumber::ECHO, echo),
                    None => return Ok((response, flight)),
                },
                Answer::Unprotected(plain) => {
                    let echo = challenge(&plain).ok_or_else(|| Error::of_unprotected(&plain))?;
                    outer_echo = Some(echo);
                    continue;
                }
                Answer::Unreadable => {}
            }
            message_3 = None;
        }
        Err(Error::Busy { retry_after: Duration::ZERO })
    }
}

impl Link {
    /// A request outside any channel, which must succeed.
    pub(super) async fn unprotected(&self, request: Message) -> Result<Message> {
        let mut transfer = Transfer::new(request, BUDGET, keyfold_protocol::edhoc::MAX_MESSAGE_LEN);
        let (mut echo, mut echoes) = (None::<Vec<u8>>, 0);
        loop {
            let mut request = transfer.request();
            if let Some(echo) = &echo {
                request.options.set(OptionNumber::ECHO, echo.clone());
            }
            let arrival = tokio::time::timeout(PATIENCE, self.send(request)?.next()).await;
            let response = arrival.ok().and_then(|a| a.response).ok_or(Error::NoAnswer)?;
            if let Some(asked) = challenge(&response).filter(|_| echoes < MAX_ECHOES) {
                (echo, echoes) = (Some(asked), echoes + 1);
                continue;
            }
            match transfer.handle(response)? {
                Some(whole) if whole.code.is_success() => return Ok(whole),
                Some(whole) => return Err(Error::of_unprotected(&whole)),
                None => {}
            }
        }
    }

    fn send(&self, request: Message) -> Result<Pending> {
        let mut pending = Pending::new(self.socket.clone());
        pending.send(self.manager, request, Reliability::Confirmable)?;
        Ok(pending)
    }
}

impl Flight {
    /// The next answer. Forgeries are passed over, as far as they can be told from lost messages.
    pub(super) async fn next(&mut self) -> Result<Answer> {
        loop {
            let outer = self.pending.next().await.response.ok_or(Error::NoAnswer)?;
            let is_kudos = OscoreOption::of(&outer).is_ok_and(|option| option.kudos.is_some());
            match self.channel.verify_response(&mut self.exchange, &outer) {
                Ok(response) => return Ok(Answer::Authentic(response)),
                Err(Error::Channel(oscore::Error::NotProtected)) => {
                    return Ok(Answer::Unprotected(outer));
                }
                Err(Error::Channel(reason)) if is_kudos || reason == oscore::Error::Expired => {
                    return Ok(Answer::Unreadable);
                }
                Err(Error::Channel(reason)) => {
                    tracing::debug!(%reason, "dropped a response from the manager");
                }
                Err(error) => return Err(error),
            }
        }
    }
}
