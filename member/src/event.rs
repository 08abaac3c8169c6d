//! What a member tells its application.

use alloc::boxed::Box;
use core::net::SocketAddr;

use keyfold_protocol::coap::Message;
use keyfold_protocol::group::{Epoch, Gid, Origin, Roles, SenderId};

use crate::{Ending, Error, Request, Result, Socket};

/// The place of a group in a member. Once the membership has ended, another group may take it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct GroupId(pub u16);

/// Names something that the application has started, in the events that come of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ticket(pub u32);

/// Something that the application should know.
#[derive(Debug)]
#[non_exhaustive]
pub enum Event {
    /// An authentic, fresh request from another member.
    Request { message: Message, request: Box<Request> },
    /// An authentic response or notification from another member.
    Reply { ticket: Ticket, message: Message, origin: Origin, from: SocketAddr },
    /// A request that was not delivered or, with a ticket, a response.
    Dropped { from: SocketAddr, socket: Socket, ticket: Option<Ticket>, reason: Error },
    /// The group's [`Status`] may be another now.
    Changed(GroupId),
    /// The group's keys are erased.
    Ended { group: GroupId, ending: Ending },
    /// The end of a join, or of anything else that has no event of its own.
    Done { ticket: Ticket, result: Result<()> },
    /// The manager's whole response to a request of the application's, whatever its code.
    Answer { ticket: Ticket, result: Result<Message> },
    /// A notification from the manager, or its first block. An error is the last.
    Notification { ticket: Ticket, result: Result<Message> },
    /// Something that the member does by itself has failed, and will be tried again.
    Setback { group: Option<GroupId>, error: Error },
}

/// Where a device stands in a group.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status<'a> {
    pub id: GroupId,
    pub name: &'a str,
    /// Set once the membership is over. The keys are gone then, and so are the fields below.
    pub ended: Option<Ending>,
    pub epoch: Option<Epoch>,
    pub gid: Option<&'a Gid>,
    /// A monitor has none.
    pub sender_id: Option<&'a SenderId>,
    pub roles: Roles,
    pub active: bool,
    /// Whether it sends nothing until it has joined again.
    pub displaced: bool,
    /// How many members' credentials are held.
    pub peers: usize,
    /// The group's `control_group_uri`. Pass on what comes to that multicast address.
    pub announcements: Option<&'a str>,
}
