//! Serving the requests of other members.

use alloc::boxed::Box;
use core::net::SocketAddr;
use core::time::Duration;

use keyfold_protocol::coap::{Code, Kind, Message, Observe, OptionNumber, ResponsePlan};
use keyfold_protocol::group::{Incoming, Mode, Origin, ProtectError, Refusal, Role};

use super::parked::Work;
use super::{Need, Obstacle, Scope};
use crate::group::{Group, Membership, changes};
use crate::link::{Envelope, WayBack};
use crate::member::Context;
use crate::time::{Millis, duration, millis};
use crate::{Error, Event, GroupId, Member, Result, Serves, Socket};

/// What it takes to answer a request from another member. Dropping it gives no response.
#[derive(Debug)]
pub struct Request {
    pub(super) group: GroupId,
    pub(super) way_back: WayBack,
    pub(super) observes: bool,
    pub(super) plan: Option<ResponsePlan>,
    stay: u8,
    incoming: Incoming,
    /// The request, with no option but No-Response.
    wishes: Message,
}

impl Request {
    pub fn group(&self) -> GroupId {
        self.group
    }

    pub fn origin(&self) -> &Origin {
        self.incoming.origin()
    }

    pub fn from(&self) -> SocketAddr {
        self.way_back.arrival.from
    }

    pub fn socket(&self) -> Socket {
        self.way_back.arrival.socket
    }

    pub fn is_multicast(&self) -> bool {
        self.way_back.arrival.multicast
    }

    fn scope(&self) -> Scope {
        Scope::member(self.group, self.stay, &self.origin().sender)
    }
}

impl Member {
    /// Responds in `mode`, or else in pairwise mode if the group has it.
    ///
    /// It sends nothing if this member is no responder, if No-Response declines it (RFC 7967), or
    /// if it is an error and the request was multicast (RFC 7252, section 8.2).
    pub fn respond(
        &mut self,
        now: Duration,
        request: Box<Request>,
        response: &Message,
        mode: Option<Mode>,
    ) -> Result<()> {
        self.acting(now, |member| {
            let way_back = request.way_back;
            let response = member.cx.first_block(&request, response.clone());
            let result = member.start(Work::Response(request, response, mode));
            result.inspect_err(|_| member.cx.io.acknowledge(&way_back))
        })
    }

    /// Gives no response. A sender that waits for an ACK gets it now, instead of in a second.
    pub fn decline(&mut self, now: Duration, request: &Request) {
        self.acting(now, |member| member.cx.io.acknowledge(&request.way_back));
    }

    pub(crate) fn serve(&mut self, way_back: WayBack, outer: Message) {
        self.run(Work::Request(way_back, outer));
    }

    /// Tells a sender that waits that it has no context here. Multicast never waits.
    pub(super) fn refuse(&mut self, way_back: &WayBack) {
        if way_back.kind == Kind::Confirmable {
            _ = self.cx.io.send(way_back.envelope(), Message::new(Code::UNAUTHORIZED));
        }
    }

    /// Verifies a request in the group that knows its Gid.
    pub(super) fn open_request(
        &mut self,
        way_back: &WayBack,
        outer: &Message,
    ) -> Result<(), Obstacle> {
        let only = match way_back.arrival.serves {
            Serves::Group(id) => Some(id),
            _ => None,
        };
        let mut obstacle = Obstacle::from(Error::NotJoined);
        for index in 0..self.groups.len() {
            let group = &mut self.groups[index];
            let (id, stay) = (group.id, group.stay);
            if only.map_or(group.held.is_none(), |only| only != id) {
                continue;
            }
            let (held, io) = (group.membership()?, &mut self.cx.io);
            let error = match held.verify(outer, io.now) {
                Ok((message, incoming)) => {
                    self.deliver(id, stay, way_back, message, incoming);
                    return Ok(());
                }
                Err(Error::Dropped(Refusal::OwnMessage)) if way_back.arrival.multicast => {
                    return Ok(());
                }
                Err(Error::Dropped(Refusal::NeedsEcho { challenge })) => {
                    held.check_sending(io.now)?;
                    let envelope = self.cx.envelope(way_back);
                    return Ok(self.cx.io.send(envelope, challenge)?);
                }
                Err(error) => error,
            };
            let envelope = Some(self.cx.envelope(way_back));
            let Err(found) = held.obstacle(error, id, envelope, &mut self.cx.io) else {
                return Ok(());
            };
            match (&found.need, &found.error) {
                (Some(Need::Key(_)), _) => obstacle = Obstacle { group: only, ..found },
                // Another group may still know it.
                (_, Error::Inactive | Error::Expired) if obstacle.need.is_some() => {}
                (_, Error::Inactive | Error::Expired) => obstacle = found,
                _ => return Err(found),
            }
        }
        Err(obstacle)
    }

    #[inline(never)]
    fn deliver(
        &mut self,
        group: GroupId,
        stay: u8,
        way_back: &WayBack,
        mut message: Message,
        incoming: Incoming,
    ) {
        let mut wishes = Message::default();
        if let Some(classes) = message.options.get(OptionNumber::NO_RESPONSE) {
            wishes.options.add(OptionNumber::NO_RESPONSE, classes);
        }
        let (way_back, observes) = (*way_back, message.observe() == Some(Observe::Register));
        let mut request =
            Box::new(Request { group, way_back, observes, plan: None, stay, incoming, wishes });
        // A new request with an observation's token ends it, whatever it asks (RFC 7641, 4.1).
        self.drop_observer(&way_back.arrival.from, way_back.token);
        if cfg!(feature = "blocks") && way_back.arrival.blocks {
            match self.cx.assemble(request.scope(), message) {
                Ok((whole, plan)) => (message, request.plan) = (whole, Some(plan)),
                Err(reply) => return self.run(Work::Response(request, reply, None)),
            }
        }
        self.cx.io.report(Event::Request { message, request });
    }

    pub(super) fn answer(
        groups: &mut [Group],
        cx: &mut Context,
        request: &mut Request,
        response: &Message,
        mode: Option<Mode>,
        envelope: Envelope,
    ) -> Result<(), Obstacle> {
        let group = groups.get_mut(usize::from(request.group.0)).ok_or(Error::NotJoined)?;
        let is_same_stay = group.stay == request.stay;
        let (held, io) = (group.membership()?, &mut cx.io);
        if request.wishes.suppresses(response.code)
            || request.is_multicast() && !response.code.is_success()
            || !held.roles.has(Role::Responder)
            || !is_same_stay
        {
            io.acknowledge(&request.way_back);
            return Ok(());
        }
        let (context, incoming) = (held.for_sending(io.now)?, &mut request.incoming);
        let usual = context.parameters().pairwise_mode.map_or(Mode::Group, |_| Mode::Pairwise);
        if mode.unwrap_or(usual) == Mode::Group {
            let unsigned = context.draft_group_response(response, incoming)?;
            let own = context.sender().ok_or(ProtectError::Silent)?;
            return Ok(io.sign_and_send(own.identity.key(), unsigned, envelope)?);
        }
        match context.protect_response(response, incoming, Mode::Pairwise) {
            Ok(outer) => Ok(io.send(envelope, outer)?),
            Err(error) => held.obstacle(error.into(), request.group, None, io),
        }
    }
}

impl Context {
    /// For a response: at once, or to a multicast request at some point in the leisure.
    pub(super) fn envelope(&mut self, way_back: &WayBack) -> Envelope {
        let leisure = if way_back.arrival.multicast { millis(self.config.leisure) } else { 0 };
        Envelope { delay: self.io.up_to(leisure), ..way_back.envelope() }
    }

    pub(super) fn first_block(&mut self, request: &Request, response: Message) -> Message {
        match &request.plan {
            Some(plan) if cfg!(feature = "blocks") => self.cut(request.scope(), plan, response),
            _ => response,
        }
    }
}

impl Membership {
    fn verify(&mut self, outer: &Message, now: Millis) -> Result<(Message, Incoming)> {
        self.check_receiving(now)?;
        self.check_vetted(outer)?;
        let verified = match self.context.unprotect_request(outer, duration(now)) {
            Err(Refusal::CannotChallenge(ProtectError::NeedsLease)) => {
                self.for_sending(now)?.unprotect_request(outer, duration(now))
            }
            verified => verified,
        }?;
        // From here on, a restart must not take its empty replay windows for valid.
        if !core::mem::replace(&mut self.heard, true) {
            self.changes |= changes::KEY;
            // The lease for the response goes into the same write.
            if self.roles.has(Role::Responder) {
                _ = self.for_sending(now);
            }
        }
        Ok(verified)
    }
}
