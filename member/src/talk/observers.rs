//! Other members that observe this one (RFC 7641).

use alloc::boxed::Box;
use core::net::SocketAddr;
use core::time::Duration;

use keyfold_protocol::coap::{Message, Token};
use keyfold_protocol::group::{Mode, ProtectError};

use super::parked::Work;
use super::{Obstacle, Request};
use crate::io::take;
use crate::link::is_same;
use crate::{Error, Member, Result, Ticket};

pub(crate) struct Observer {
    ticket: Ticket,
    request: Box<Request>,
    mode: Option<Mode>,
    notified: u64,
}

impl Member {
    /// Responds, and keeps the requester for [`Self::notify`]. [`Event::Done`](crate::Event::Done)
    /// tells when it has lost interest, cannot be reached or has left the group.
    ///
    /// If the request does not ask to observe, the response is no success or there is no room, it
    /// only responds, and the ticket is done at once.
    pub fn add_observer(
        &mut self,
        now: Duration,
        request: Box<Request>,
        response: &Message,
        mode: Option<Mode>,
    ) -> Result<Ticket> {
        let ticket = self.cx.io.ticket();
        let has_room = self.observers.len() < self.cx.io.limits.observers;
        if !(request.observes && response.code.is_success() && has_room) {
            self.respond(now, request, response, mode)?;
            self.cx.io.done(ticket, Err(Error::ObservationEnded));
            return Ok(ticket);
        }
        self.observers.push(Observer { ticket, request, mode, notified: 0 });
        let result = self.notify(now, ticket, response);
        result.inspect_err(|_| self.forget(ticket)).map(|()| ticket)
    }

    /// Sends a notification until it is acknowledged or a newer one takes its place. One that is
    /// no success is the last.
    pub fn notify(&mut self, now: Duration, observer: Ticket, response: &Message) -> Result<()> {
        self.notifier = Some(|member, work| match work {
            Work::Notification(ticket, response) => member.send_notification(*ticket, response),
            _ => Ok(()),
        });
        self.acting(now, |member| member.start(Work::Notification(observer, response.clone())))
    }

    pub(super) fn send_notification(
        &mut self,
        ticket: Ticket,
        response: &Message,
    ) -> Result<(), Obstacle> {
        let Self { observers, groups, cx, .. } = self;
        let observer = observers.iter_mut().find(|observer| observer.ticket == ticket);
        let Observer { request, mode, notified, .. } = observer.ok_or(Error::ObservationEnded)?;
        let (way_back, goes_on) = (request.way_back, response.code.is_success());
        let mut envelope = cx.envelope(&way_back);
        if *notified > 0 {
            (envelope.confirmable, envelope.answers) = (true, None);
            request.plan = request.plan.map(|plan| plan.for_notifications());
        }
        let notification =
            if goes_on { response.clone().with_sequence(*notified) } else { response.clone() };
        let notification = cx.first_block(request, notification);
        let sent = Self::answer(groups, cx, request, &notification, *mode, envelope);
        *notified += u64::from(sent.is_ok());
        let is_over = match &sent {
            Ok(()) => !goes_on,
            Err(Obstacle { error, .. }) => {
                matches!(error, Error::Ended(_) | Error::Protect(ProtectError::UnknownPeer(_)))
            }
        };
        if is_over {
            self.drop_observer(&way_back.arrival.from, way_back.token);
        }
        sent
    }

    pub(crate) fn drop_observer(&mut self, at: &SocketAddr, token: Token) {
        let is_meant = |observer: &Observer| {
            observer.request.way_back.token == token && is_same(&observer.request.from(), at)
        };
        if let Some(observer) = take(&mut self.observers, is_meant) {
            self.cx.io.done(observer.ticket, Err(Error::ObservationEnded));
        }
    }

    /// Gives up the messages to and from other members that have this ticket.
    pub(crate) fn forget(&mut self, ticket: Ticket) {
        self.cx.parked.cancel(ticket);
        take(&mut self.observers, |observer| observer.ticket == ticket);
        if let Some(sent) = take(&mut self.sent, |sent| sent.ticket == ticket) {
            sent.abandon(&mut self.cx.io);
        }
    }
}
