//! Requests to the group or to one member, and their responses.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::net::SocketAddr;
use core::time::Duration;

use keyfold_protocol::coap::{Block, BlockSize, Message, OptionNumber, Token, Transfer};
use keyfold_protocol::group::{Exchange, ProtectError, Response, SenderId};

use super::Obstacle;
use super::parked::Work;
use crate::connection::challenge;
use crate::io::Io;
use crate::link::{Envelope, WayBack, is_same};
use crate::time::duration;
use crate::{Error, Event, GroupId, Member, Result, Socket, Ticket};

/// Where a request goes, and how.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Destination {
    /// A multicast address, one member's, or that of a forward proxy.
    pub to: SocketAddr,
    pub socket: Socket,
    /// The one member that can read it. Without one it goes in group mode.
    pub peer: Option<SenderId>,
    /// With a size, a long request goes in blocks and a response is put together. The later blocks
    /// of a response to multicast are fetched by unicast (RFC 7959, section 2.8).
    pub block_size: Option<BlockSize>,
}

impl Destination {
    pub fn new(to: SocketAddr) -> Self {
        Self { to, socket: Socket::MAIN, peer: None, block_size: None }
    }
}

/// A request whose responses are wanted.
pub(crate) struct Sent {
    pub(crate) ticket: Ticket,
    pub(crate) destination: Destination,
    group: GroupId,
    request: Message,
    /// The first, and then those that echo a challenge or carry a further block.
    legs: Vec<Leg>,
    /// Each member's challenge is answered once.
    echoed: Vec<SenderId>,
}

/// One protected message of a request.
struct Leg {
    to: SocketAddr,
    token: Token,
    exchange: Exchange,
    transfer: Option<Box<Transfer>>,
}

pub(crate) struct NextLeg {
    pub(super) ticket: Ticket,
    pub(super) to: SocketAddr,
    pub(super) socket: Socket,
    peer: Option<SenderId>,
    echo: Option<Vec<u8>>,
    transfer: Option<Box<Transfer>>,
}

impl Sent {
    pub(crate) fn awaits(&self, from: &SocketAddr, token: Token) -> bool {
        let hears = |leg: &Leg| leg.to.ip().is_multicast() || is_same(&leg.to, from);
        self.legs.iter().any(|leg| leg.token == token && hears(leg))
    }

    pub(super) fn abandon(&self, io: &mut Io) {
        self.legs.iter().for_each(|leg| io.abandon(&leg.to, leg.token));
    }
}

impl Member {
    /// Sends a request. Nobody knows how many responses will come, so they are taken until the
    /// ticket is cancelled or [later requests](crate::Limits::exchanges) need its place.
    ///
    /// A member that has restarted acts on it only once its Echo challenge is answered, which
    /// happens in that time. A pairwise request needs its peer's credential: see [`Self::look_up`].
    pub fn send(
        &mut self,
        now: Duration,
        group: GroupId,
        destination: Destination,
        mut request: Message,
    ) -> Result<Ticket> {
        let Destination { to, socket, block_size, .. } = destination;
        let limits = self.cx.io.limits;
        let is_multicast = to.ip().is_multicast();
        let budget = block_size.map(|size| self.cx.budget(size));
        if is_multicast && budget.is_some_and(|budget| request.payload.len() > budget) {
            return Err(Error::Unsuitable(
                "the payload is too long: multicast does not go in blocks",
            ));
        }
        if let Some(size) = block_size.filter(|size| *size < BlockSize::MAX) {
            Block { number: 0, more: false, size }
                .write(&mut request.options, OptionNumber::BLOCK2);
        }
        let transfer = budget
            .filter(|_| !is_multicast)
            .map(|budget| Transfer::new(request.clone(), budget, limits.body).into());
        self.requester = Some(|member, work| match work {
            Work::Reply(ticket, way_back, outer) => member.open_reply(*ticket, way_back, outer),
            Work::Leg(next) => member.send_leg(next),
            _ => Ok(()),
        });
        self.acting(now, |member| {
            let (ticket, peer) = (member.cx.io.ticket(), destination.peer.clone());
            if let Some(oldest) =
                member.sent.first().filter(|_| member.sent.len() >= limits.exchanges)
            {
                member.forget(oldest.ticket);
            }
            let (legs, echoed) = (Vec::new(), Vec::new());
            member.sent.push(Sent { ticket, destination, group, request, legs, echoed });
            let first = NextLeg { ticket, to, socket, peer, echo: None, transfer };
            member.start(Work::Leg(first)).inspect_err(|_| member.forget(ticket)).map(|()| ticket)
        })
    }

    pub(crate) fn take_reply(&mut self, ticket: Ticket, way_back: WayBack, outer: Message) {
        self.cx.io.abandon(&way_back.arrival.from, way_back.token);
        self.run(Work::Reply(ticket, way_back, outer));
    }

    pub(super) fn send_leg(&mut self, next: &mut NextLeg) -> Result<(), Obstacle> {
        let Some(sent) = self.sent.iter_mut().find(|sent| sent.ticket == next.ticket) else {
            return Ok(());
        };
        let group = self.groups.get_mut(usize::from(sent.group.0)).ok_or(Error::NotJoined)?;
        let (held, io) = (group.membership()?, &mut self.cx.io);
        let mut request =
            next.transfer.as_ref().map_or_else(|| sent.request.clone(), |t| t.request());
        if let Some(echo) = &next.echo {
            request.options.set(OptionNumber::ECHO, echo.as_slice());
        }
        // Each block but the last needs its 2.31.
        if Block::read(&request.options, OptionNumber::BLOCK1)
            .is_ok_and(|b| b.is_some_and(|b| b.more))
        {
            request.options.remove(OptionNumber::NO_RESPONSE);
        }
        let (to, token) = (next.to, io.token());
        let is_answered =
            !to.ip().is_multicast() && !request.options.has(OptionNumber::NO_RESPONSE);
        let envelope = Envelope::request(to, next.socket, token, is_answered);
        let context = held.for_sending(io.now)?;
        let exchange =
            match next.peer.as_ref().map(|id| context.protect_pairwise_request(&request, id)) {
                Some(Ok((outer, exchange))) => io.send(envelope, outer).map(|()| exchange)?,
                Some(Err(error)) => return held.obstacle(error.into(), sent.group, None, io),
                None => {
                    let (unsigned, exchange) = context.draft_group_request(&request)?;
                    let own = context.sender().ok_or(ProtectError::Silent)?;
                    io.sign_and_send(own.identity.key(), unsigned, envelope).map(|()| exchange)?
                }
            };
        if sent.legs.len() > io.limits.in_flight.max(1) {
            let oldest = sent.legs.remove(1);
            io.abandon(&oldest.to, oldest.token);
        }
        sent.legs.push(Leg { to, token, exchange, transfer: next.transfer.take() });
        Ok(())
    }

    pub(super) fn open_reply(
        &mut self,
        ticket: Ticket,
        way_back: &WayBack,
        outer: &Message,
    ) -> Result<(), Obstacle> {
        let Some(sent) = self.sent.iter_mut().find(|sent| sent.ticket == ticket) else {
            return Ok(());
        };
        let Some(index) = sent.legs.iter().position(|leg| leg.token == way_back.token) else {
            return Ok(());
        };
        let group = self.groups.get_mut(usize::from(sent.group.0)).ok_or(Error::NotJoined)?;
        let (held, io, leg) = (group.membership()?, &mut self.cx.io, &mut sent.legs[index]);
        held.check_receiving(io.now)?;
        let verified = held.check_vetted(outer).and_then(|()| {
            Ok(held.context.unprotect_response(outer, &mut leg.exchange, duration(io.now))?)
        });
        let Response { message, origin } = match verified {
            Ok(response) => response,
            Err(error) => return held.obstacle(error, sent.group, None, io),
        };
        let (from, transfer) = (way_back.arrival.from, leg.transfer.take());
        if index > 0 && !message.options.has(OptionNumber::OBSERVE) {
            sent.legs.remove(index);
        }
        // What follows goes by unicast (draft-ietf-core-oscore-groupcomm-28, section 9).
        let peer = held.context.parameters().pairwise_mode.map(|_| origin.sender.clone());
        let mut next = NextLeg {
            ticket,
            to: from,
            socket: sent.destination.socket,
            peer,
            echo: None,
            transfer,
        };
        next.echo = challenge(&message).filter(|_| !sent.echoed.contains(&origin.sender));
        let whole = match sent.destination.block_size {
            _ if next.echo.is_some() => {
                if sent.echoed.len() >= io.limits.peers {
                    crate::io::pop(&mut sent.echoed);
                }
                sent.echoed.push(origin.sender.clone());
                None
            }
            Some(_) => {
                let (request, most) = (&sent.request, io.limits.body);
                let begin = || Transfer::for_notification(request.clone(), most, most).into();
                next.transfer.get_or_insert_with(begin).handle(message)?
            }
            None => Some(message),
        };
        match whole {
            Some(message) => io.report(Event::Reply { ticket, message, origin, from }),
            None => self.run(Work::Leg(next)),
        }
        Ok(())
    }
}
