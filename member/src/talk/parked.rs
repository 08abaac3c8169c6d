//! Messages that wait for a key, a credential or a secure element.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::time::Duration;

use keyfold_protocol::coap::Message;
use keyfold_protocol::group::{Gid, Mode, Refusal, SenderId};

use super::send::NextLeg;
use super::{Obstacle, Request};
use crate::group::Group;
use crate::io::{Io, pop, push};
use crate::key_holder::Asker;
use crate::link::WayBack;
use crate::time::{MAX_TRANSMIT_WAIT, Millis, NEVER, SECOND};
use crate::{Error, Event, GroupId, Member, Result, Ticket};

/// Other rooms may share a multicast address. Their Gids cause one look-up in this time.
const FOREIGN_FOR: Millis = 60 * SECOND;
const MAX_FOREIGN: usize = 8;

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Need {
    Key(Gid),
    Credential(SenderId),
    /// The secret that an external key shares with a peer.
    Agreement,
}

impl Need {
    pub(super) fn of(refusal: &Refusal) -> Option<Self> {
        match refusal {
            Refusal::UnknownGid(gid) => Some(Self::Key(gid.clone())),
            Refusal::UnknownSender(id) => Some(Self::Credential(id.clone())),
            _ => None,
        }
    }
}

/// Something that is tried again once its need is met.
pub(crate) enum Work {
    Request(WayBack, Message),
    Reply(Ticket, WayBack, Message),
    Leg(NextLeg),
    Response(Box<Request>, Message, Option<Mode>),
    Notification(Ticket, Message),
    LookUp(Ticket),
}

/// Does one kind of work. The method that first causes such work names it, so that a firmware which
/// never calls that method does not link it.
pub(crate) type Worker = fn(&mut Member, &mut Work) -> Result<(), Obstacle>;

struct Parked {
    work: Work,
    /// `None` for a Gid that may be any group's.
    group: Option<GroupId>,
    need: Need,
    serial: u32,
    since: Millis,
}

#[derive(Default)]
pub(crate) struct Parking {
    items: Vec<Parked>,
    /// That of the latest.
    pub(crate) serial: u32,
    foreign: Vec<(Gid, GroupId, Millis)>,
}

impl Parking {
    /// What a group is to ask for, when it has asked for all up to these serial numbers.
    pub(crate) fn needs(&self, group: GroupId, asked: [u32; 2]) -> impl Iterator<Item = &Need> {
        self.items.iter().filter(move |item| item.is_open(group, asked)).map(|item| &item.need)
    }

    pub(crate) fn note_foreign(&mut self, gid: &Gid, group: GroupId, now: Millis) {
        if self.foreign.len() >= MAX_FOREIGN {
            pop(&mut self.foreign);
        }
        self.foreign.push((gid.clone(), group, now + FOREIGN_FOR));
    }

    pub(crate) fn deadline(&self, io: &Io) -> Millis {
        self.items.iter().map(|item| item.deadline(io)).fold(NEVER, Millis::min)
    }

    pub(super) fn cancel(&mut self, ticket: Ticket) {
        self.items.retain(|item| item.work.ticket() != Some(ticket));
    }

    /// A group's next Gid can be foreseen, and a stranger must not get it ignored. It has the same
    /// length as the present one, and starts the same.
    fn is_foreign(&self, gid: &Gid, group: &Group, now: Millis) -> bool {
        fn stem(gid: &Gid) -> Option<&[u8]> {
            gid.as_bytes().split_last_chunk::<2>().map(|(stem, _)| stem)
        }
        group.held.as_ref().is_none_or(|held| {
            stem(gid) != stem(&held.context.material().gid)
                && self
                    .foreign
                    .iter()
                    .any(|(g, of, until)| g == gid && *of == group.id && now < *until)
        })
    }
}

impl Parked {
    fn is_for(&self, group: GroupId) -> bool {
        self.group.is_none_or(|own| own == group)
    }

    fn is_open(&self, group: GroupId, [key, credential]: [u32; 2]) -> bool {
        let asked = if matches!(self.need, Need::Key(_)) { key } else { credential };
        self.is_for(group) && (self.serial.wrapping_sub(asked) as i32) > 0
    }

    /// It waits while the manager keeps answering, but not for ever: a command can be too late.
    fn deadline(&self, io: &Io) -> Millis {
        let latest = self.since.max(io.link.heard_at.unwrap_or(0));
        (latest + io.link.route.long_patience()).min(self.since + MAX_TRANSMIT_WAIT)
    }

    /// Whether its need is met, or the manager has been asked in vain.
    fn is_ready(&self, groups: &[Group], io: &Io) -> bool {
        let mut is_asked = true;
        for group in groups.iter().filter(|group| self.is_for(group.id)) {
            let Some(held) = &group.held else { continue };
            match &self.need {
                Need::Key(gid) if held.context.material().gid == *gid => return true,
                Need::Credential(id) if held.hears(id) => return true,
                Need::Agreement => {
                    return !io.questions.iter().any(|q| matches!(q.asker, Asker::Agreement(_)));
                }
                _ => is_asked &= !self.is_open(group.id, group.looked_up),
            }
        }
        is_asked
    }
}

impl Work {
    fn ticket(&self) -> Option<Ticket> {
        match self {
            Self::Reply(ticket, ..) | Self::Notification(ticket, _) | Self::LookUp(ticket) => {
                Some(*ticket)
            }
            Self::Leg(next) => Some(next.ticket),
            Self::Request(..) | Self::Response(..) => None,
        }
    }
}

impl Member {
    /// Asks the manager for the Gid or the sender that `refusal` calls unknown. It is done when
    /// trying again is as likely to succeed as it will get.
    pub fn look_up(&mut self, now: Duration, group: GroupId, refusal: &Refusal) -> Ticket {
        self.acting(now, |member| {
            let (ticket, since) = (member.cx.io.ticket(), member.cx.io.now);
            let work = Work::LookUp(ticket);
            let left = match Need::of(refusal) {
                Some(need) => member.park(work, Some(group), need, since),
                None => Some(work),
            };
            if left.is_some() {
                member.cx.io.done(ticket, Ok(()));
            }
            ticket
        })
    }

    /// Does the work or parks it, and otherwise says why not.
    pub(super) fn start(&mut self, work: Work) -> Result<()> {
        self.perform(work, None, self.cx.io.now).map_or(Ok(()), |(_, error)| Err(error))
    }

    /// As [`Self::start`], for work that nobody waits for the result of.
    pub(super) fn run(&mut self, work: Work) {
        if let Some((work, error)) = self.perform(work, None, self.cx.io.now) {
            self.give_up(work, error);
        }
    }

    /// Tries one parked message again, if any is ready or has waited long enough.
    #[inline(never)]
    pub(crate) fn retry_parked(&mut self) -> bool {
        let (io, items) = (&self.cx.io, &mut self.cx.parked.items);
        let is_due = |item: &Parked| item.deadline(io) <= io.now || item.is_ready(&self.groups, io);
        let Some(Parked { work, need, since, .. }) = crate::io::take(items, is_due) else {
            return false;
        };
        if let Some((work, error)) = self.perform(work, Some(need), since) {
            self.give_up(work, error);
        }
        true
    }

    fn perform(
        &mut self,
        mut work: Work,
        tried: Option<Need>,
        since: Millis,
    ) -> Option<(Work, Error)> {
        let attempt = match &mut work {
            Work::Request(way_back, outer) => self.open_request(way_back, outer),
            Work::Reply(..) | Work::Leg(_) => {
                self.requester.map_or(Ok(()), |go| go(self, &mut work))
            }
            Work::Response(request, response, mode) => {
                let envelope = self.cx.envelope(&request.way_back);
                Self::answer(&mut self.groups, &mut self.cx, request, response, *mode, envelope)
            }
            Work::Notification(..) => self.notifier.map_or(Ok(()), |go| go(self, &mut work)),
            Work::LookUp(ticket) => {
                self.cx.io.done(*ticket, Ok(()));
                Ok(())
            }
        };
        let Obstacle { error, group, need } = attempt.err()?;
        let is_late = self.cx.io.now >= since + MAX_TRANSMIT_WAIT;
        match need.filter(|need| !is_late && Some(need) != tried.as_ref()) {
            Some(need) => self.park(work, group, need, since).map(|work| (work, error)),
            None => Some((work, error)),
        }
    }

    /// Gives the work back if it is not parked.
    fn park(
        &mut self,
        work: Work,
        group: Option<GroupId>,
        need: Need,
        since: Millis,
    ) -> Option<Work> {
        let (parking, io) = (&mut self.cx.parked, &mut self.cx.io);
        let mut meant = self.groups.iter().filter(|one| group.is_none_or(|id| id == one.id));
        let is_foreign = matches!(&need, Need::Key(gid) if meant.all(|one| parking.is_foreign(gid, one, io.now)));
        if is_foreign || parking.items.len() >= io.limits.parked {
            return Some(work);
        }
        io.hurry();
        parking.serial = parking.serial.wrapping_add(1);
        push(&mut parking.items, Parked { work, group, need, serial: parking.serial, since });
        None
    }

    fn give_up(&mut self, work: Work, reason: Error) {
        let ticket = work.ticket();
        let (from, socket) = match work {
            Work::Request(way_back, _) => {
                self.refuse(&way_back);
                (way_back.arrival.from, way_back.arrival.socket)
            }
            Work::Reply(_, WayBack { arrival, .. }, _) => (arrival.from, arrival.socket),
            Work::Leg(next) => (next.to, next.socket),
            _ => return self.cx.io.report(Event::Setback { group: None, error: reason }),
        };
        self.cx.io.report(Event::Dropped { from, socket, ticket, reason });
    }
}
