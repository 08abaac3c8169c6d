//! What an application asks of a member about its groups and its manager.

use core::time::Duration;

use keyfold_protocol::coap::Message;
use keyfold_protocol::group::{Roles, SenderId};

use crate::connection::{Call, Owner};
use crate::group::{Application, Group, Job, Step, needs};
use crate::member::Context;
use crate::{Error, GroupId, GroupKey, JoinOptions, Member, Renewal, Result, Status, Ticket};

impl Member {
    /// The group that this device is, or was, a member of.
    pub fn group(&self, name: &str) -> Option<GroupId> {
        self.groups().find(|status| status.name == name).map(|status| status.id)
    }

    pub fn groups(&self) -> impl Iterator<Item = Status<'_>> {
        self.groups.iter().filter_map(Group::status)
    }

    pub fn status(&self, group: GroupId) -> Option<Status<'_>> {
        self.groups.get(usize::from(group.0))?.status()
    }

    /// The members whose credentials are held.
    pub fn peers(&self, group: GroupId) -> impl Iterator<Item = (&SenderId, Roles)> {
        let held = self.groups.get(usize::from(group.0)).and_then(|group| group.held.as_ref());
        held.into_iter().flat_map(|held| held.context.peers().map(|(id, _, roles)| (id, roles)))
    }

    /// Joins a group, or joins it again with a new Sender ID. It is tried once.
    pub fn join(&mut self, now: Duration, name: &str, options: JoinOptions) -> Result<Ticket> {
        let group = self.place(name)?;
        self.command(now, group, Step::Apply(Application::new(options, true)))
    }

    /// Leaves the group, and erases its keys once the manager has agreed.
    pub fn leave(&mut self, now: Duration, group: GroupId) -> Result<Ticket> {
        self.command(now, group, Step::Leave)
    }

    /// Takes a new Sender ID. The member does this by itself before its sequence numbers run out.
    pub fn renew_sender_id(&mut self, now: Duration, group: GroupId) -> Result<Ticket> {
        self.command(now, group, Step::Renew { ends_replacement: false, is_repeated: false })
    }

    /// Replaces this member's key and credential in the group, and then its Sender ID.
    pub fn replace_credential(
        &mut self,
        now: Duration,
        group: GroupId,
        key: GroupKey,
    ) -> Result<Ticket> {
        let options = JoinOptions { key, ..JoinOptions::default() };
        self.command(now, group, Step::Apply(Application::new(options, false)))
    }

    /// Asks the manager for the current key, whether the group is active, and who is new. If the
    /// ticket is cancelled, what still comes is taken all the same.
    pub fn refresh(&mut self, now: Duration, group: GroupId) -> Result<Ticket> {
        self.membership(group)?;
        self.calling(now, |member, ticket| {
            member.cx.io.hurry();
            if let Ok(group) = member.slot(group) {
                group.refreshes.push(ticket);
                group.needs |= needs::REFRESH;
            }
        })
    }

    /// Has a member that follows the group catch up at once, as when the network has come back.
    pub fn nudge(&mut self, now: Duration, group: GroupId) {
        self.acting(now, |member| {
            let Context { io, config, .. } = &mut member.cx;
            if let Some(group) =
                member.groups.get_mut(usize::from(group.0)).filter(|_| config.follow)
            {
                io.hurry();
                group.nudge(needs::REFRESH | needs::OBSERVE);
            }
        });
    }

    /// Makes any request of the manager, for an [`Event::Answer`](crate::Event::Answer).
    pub fn request(&mut self, now: Duration, request: Message) -> Result<Ticket> {
        self.calling(now, |Self { cx, .. }, ticket| {
            cx.connection.start(Call::new(Owner::Application(ticket), request, &cx.io));
        })
    }

    /// As [`Self::request`], and notifications follow under the same ticket until it is cancelled.
    pub fn observe(&mut self, now: Duration, request: Message) -> Result<Ticket> {
        self.calling(now, |Self { cx, .. }, ticket| {
            let (owner, observer) = (Owner::Application(ticket), Owner::Observer(ticket));
            cx.connection.start(Call::observing(owner, observer, request, &cx.io));
        })
    }

    /// Fetches the rest of a notification for the observation that `request` made.
    pub fn complete(&mut self, now: Duration, request: Message, first: Message) -> Result<Ticket> {
        self.calling(now, |Self { cx, .. }, ticket| {
            cx.connection.complete(Owner::Application(ticket), request, first, &cx.io);
        })
    }

    /// Renews the channel to the manager without a handshake. Observations go on.
    pub fn renew_channel(&mut self, now: Duration, what: Renewal) -> Result<Ticket> {
        self.calling(now, |member, ticket| member.cx.connection.renew(ticket, what))
    }

    /// Gives up whatever has this ticket.
    pub fn cancel(&mut self, now: Duration, ticket: Ticket) {
        self.acting(now, |member| {
            let cx = &mut member.cx;
            cx.connection.cancel(Owner::Application(ticket), &mut cx.io);
            cx.connection.cancel(Owner::Observer(ticket), &mut cx.io);
            member.groups.iter_mut().for_each(|group| group.cancel(ticket, cx));
            member.forget(ticket);
        });
    }

    fn command(&mut self, now: Duration, group: GroupId, step: Step) -> Result<Ticket> {
        self.slot(group)?;
        self.calling(now, |member, ticket| {
            member.cx.io.hurry();
            if let Ok(group) = member.slot(group) {
                group.commands.push(Job::new(step, Some(ticket)));
            }
        })
    }

    fn calling(&mut self, now: Duration, start: impl FnOnce(&mut Self, Ticket)) -> Result<Ticket> {
        let waiting = self.groups.iter().map(|group| group.commands.len() + group.refreshes.len());
        if self.cx.connection.open_count() + waiting.sum::<usize>() >= self.cx.io.limits.calls {
            return Err(Error::Full("calls"));
        }
        let ticket = self.cx.io.ticket();
        self.acting(now, |member| start(member, ticket));
        Ok(ticket)
    }
}
