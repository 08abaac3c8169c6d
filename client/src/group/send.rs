//! Requests to the group or to one member, and their responses.

use std::net::SocketAddr;

use keyfold_member::{Destination, Event};
use keyfold_protocol::coap::{BlockSize, Message, OptionNumber};
use keyfold_protocol::group::{Origin, Refusal, SenderId};

use super::Group;
use crate::engine::Pending;
use crate::{Dropped, Error, Result};

/// The longest payload of a group message that is not cut into blocks.
pub const MAX_PAYLOAD: usize = 4096;

impl Group {
    /// Sends a request in group mode, to a multicast address or to one member's.
    ///
    /// A member that has restarted acts on it only once its Echo challenge is answered, which
    /// happens while the [`Responses`] are kept. So keep them for a moment, even if none is wanted.
    pub fn send(&self, to: SocketAddr, request: Message) -> Result<Responses> {
        self.begin(Destination::new(to), request)
    }

    /// Sends a request that only the member `peer` can read.
    pub async fn send_pairwise(
        &self,
        to: SocketAddr,
        peer: &SenderId,
        request: Message,
    ) -> Result<Responses> {
        self.begin(self.destination(to, Some(peer)).await?, request)
    }

    /// Sends a request in group mode or to `peer`, and puts each response together from its blocks.
    ///
    /// With [`BlockSize::MAX`], only a payload over [`MAX_PAYLOAD`] goes in blocks. A smaller size
    /// holds for both directions. A request to a multicast address must fit one message.
    pub async fn send_in_blocks(
        &self,
        to: SocketAddr,
        peer: Option<&SenderId>,
        request: Message,
        size: BlockSize,
    ) -> Result<Responses> {
        let mut destination = self.destination(to, peer).await?;
        destination.block_size = Some(size);
        self.begin(destination, request)
    }

    async fn destination(&self, to: SocketAddr, peer: Option<&SenderId>) -> Result<Destination> {
        let mut destination = Destination::new(to);
        if let Some(peer) = peer {
            self.look_up(&Refusal::UnknownSender(peer.clone())).await?;
            destination.peer = Some(peer.clone());
        }
        Ok(destination)
    }

    fn begin(&self, mut destination: Destination, request: Message) -> Result<Responses> {
        if request.payload.len() > MAX_PAYLOAD && destination.block_size.is_none() {
            return Err(Error::Unsuitable("a group message holds at most 4,096 bytes"));
        }
        let (to, device) = (destination.to, &self.device);
        let is_sent_once = to.ip().is_multicast() || request.options.has(OptionNumber::NO_RESPONSE);
        let socket = device.network.towards(to, 0)?;
        let pending = Pending::start(device, |state, now| {
            (destination.socket, state.unsent) = (device.port_for(state, socket), None);
            state.member.send(now, self.watch.id()?, destination, request).map_err(Error::of)
        })?;
        // A confirmable request is sent again, and the network may be back by then.
        let unsent = device.take_unsent(to).filter(|_| is_sent_once);
        unsent.map_or(Ok(Responses { pending, to }), Err)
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
    pending: Pending,
    to: SocketAddr,
}

impl Responses {
    /// The next response or notification, or why one was dropped.
    pub async fn next(&mut self) -> Result<Reply, Dropped> {
        loop {
            match self.pending.next().await.map_err(|reason| Dropped { from: self.to, reason })? {
                Event::Reply { message, origin, from, .. } => {
                    return Ok(Reply { message, origin, from });
                }
                Event::Dropped { from, reason, .. } => {
                    return Err(Dropped { from, reason: Error::of(reason) });
                }
                _ => {}
            }
        }
    }
}
