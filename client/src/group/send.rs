//! Requests to the group or to one member, and their responses.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;

use keyfold_protocol::coap::{Message, OptionNumber, Reliability, Token};
use keyfold_protocol::group::{Exchange, Origin, Refusal, Response, SenderId};

use super::{Group, Shared};
use crate::connection::challenge;
use crate::net::{Arrival, Pending};
use crate::{Dropped, Error, Result};

/// The longest payload of a group message, which is never cut into blocks.
pub const MAX_PAYLOAD: usize = 4096;

impl Group {
    /// Sends a request in group mode, to a multicast address or to one member's.
    ///
    /// A member that has restarted acts on it only once its Echo challenge is answered, which
    /// [`Responses::next`] does. So read on for a moment, even if no response is wanted.
    pub fn send(&self, to: SocketAddr, request: Message) -> Result<Responses> {
        Responses::begin(self.clone(), to, None, request)
    }

    /// Sends a request that only the member `peer` can read.
    pub async fn send_pairwise(
        &self,
        to: SocketAddr,
        peer: &SenderId,
        request: Message,
    ) -> Result<Responses> {
        self.shared.mend(&Refusal::UnknownSender(peer.clone())).await;
        Responses::begin(self.clone(), to, Some(peer), request)
    }
}

/// An authentic response.
#[derive(Clone, Debug)]
pub struct Reply {
    pub message: Message,
    pub origin: Origin,
    /// Where the responder takes unicast requests.
    pub from: SocketAddr,
}

/// The responses to one request. Nobody knows how many will come: read them under a timeout.
pub struct Responses {
    group: Group,
    request: Message,
    pending: Pending,
    exchanges: HashMap<Token, Exchange>,
    /// Each member's challenge is answered once.
    echoed: HashSet<SenderId>,
}

impl Responses {
    /// The next response or notification, or why one was dropped.
    pub async fn next(&mut self) -> Result<Reply, Dropped> {
        loop {
            let Arrival { token, from, response } = self.pending.next().await;
            let dropped = |reason| Dropped { from, reason };
            let outer = response.ok_or(dropped(Error::NoAnswer))?;
            let Response { message, origin } = self.verify(token, &outer).await.map_err(dropped)?;
            match challenge(&message) {
                Some(echo) if self.echoed.insert(origin.sender.clone()) => {
                    self.repeat(from, &origin.sender, echo).map_err(dropped)?;
                }
                _ => return Ok(Reply { message, origin, from }),
            }
        }
    }

    fn begin(
        group: Group,
        to: SocketAddr,
        peer: Option<&SenderId>,
        request: Message,
    ) -> Result<Self> {
        if request.payload.len() > MAX_PAYLOAD {
            return Err(Error::Unsuitable("a group message holds at most 4,096 bytes"));
        }
        let pending = Pending::new(group.shared.device.options.network.towards(to, 0)?);
        let (exchanges, echoed) = Default::default();
        let mut responses = Self { group, request: request.clone(), pending, exchanges, echoed };
        responses.transmit(to, peer, &request)?;
        Ok(responses)
    }

    /// Answers a challenge by unicast (draft-ietf-core-oscore-groupcomm-28, section 9).
    fn repeat(&mut self, to: SocketAddr, peer: &SenderId, echo: Vec<u8>) -> Result<()> {
        let mut request = self.request.clone();
        request.options.set(OptionNumber::ECHO, echo);
        let pairwise =
            self.group.shared.with(|held| Ok(held.context.parameters().pairwise_mode))?;
        self.transmit(to, pairwise.and(Some(peer)), &request)
    }

    fn transmit(
        &mut self,
        to: SocketAddr,
        peer: Option<&SenderId>,
        request: &Message,
    ) -> Result<()> {
        let (outer, exchange) = self.group.shared.with(|held| {
            let context = held.for_sending()?;
            Ok(match peer {
                Some(peer) => context.protect_pairwise_request(request, peer)?,
                None => context.protect_group_request(request)?,
            })
        })?;
        let unanswered = to.ip().is_multicast() || request.options.has(OptionNumber::NO_RESPONSE);
        let reliability =
            if unanswered { Reliability::NonConfirmable } else { Reliability::Confirmable };
        self.exchanges.insert(self.pending.send(to, outer, reliability)?, exchange);
        Ok(())
    }

    async fn verify(&mut self, token: Token, outer: &Message) -> Result<Response> {
        let exchange = self.exchanges.get_mut(&token).ok_or(Error::NoAnswer)?;
        let shared = &self.group.shared;
        shared
            .mending(|| {
                shared.with(|held| {
                    held.check_receiving()?;
                    Ok(held.context.unprotect_response(outer, exchange, held.now())?)
                })
            })
            .await
    }
}

impl Shared {
    /// Tries again after fetching what was missing: a new key, and then a credential.
    pub(super) async fn mending<T>(&self, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
        let mut asked = None;
        loop {
            match attempt() {
                Err(Error::Dropped(refusal))
                    if Self::is_mendable(&refusal) && asked.as_ref() != Some(&refusal) =>
                {
                    self.mend(&refusal).await;
                    asked = Some(refusal);
                }
                result => return result,
            }
        }
    }
}
