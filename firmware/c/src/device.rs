//! The driver of the member: it stores, then sends, then tells the program.

use alloc::boxed::Box;
use alloc::vec::Vec;

use keyfold_flash::{Geometry, Store};
use keyfold_member::protocol::coap;
use keyfold_member::protocol::group::{self, Mode, Origin, Roles};
use keyfold_member::{
    self as member, Arrival, Destination, GroupId, GroupKey, JoinOptions, Member, Request,
};

use crate::port::{Holder, Port};
use crate::{Address, Event, EventKind, KEYFOLD_MAX_DATAGRAM, Message, SenderId, Status, path};

/// The record that says which device and manager the others belong to.
const OWNER: u16 = 3;

pub(crate) struct Device {
    port: Port,
    member: Box<Member>,
    store: Store<Port>,
    holder: Holder,
    max_request: usize,
    /// What the driver itself has to tell.
    notice: Option<Event>,
    /// Taken by the first poll, since the start has used too much of the stack for a handshake.
    options: Option<JoinOptions>,
    shown: Shown,
}

/// What the latest event points into.
#[derive(Default)]
struct Shown {
    group: Vec<u8>,
    path: Vec<u8>,
    payload: Vec<u8>,
    request: Option<Box<Request>>,
}

impl Device {
    pub(crate) fn new(
        holder: Holder,
        geometry: Geometry,
        owner: &[u8],
        config: member::Config,
        roles: Roles,
        max_request: usize,
    ) -> Result<Self, Status> {
        let port = holder.port;
        let opened =
            Store::open(port, geometry).and_then(|mut store| Ok((store.get(OWNER)?, store)));
        let was_damaged = matches!(opened, Err(keyfold_flash::Error::Damaged));
        let damage =
            Event { kind: EventKind::Setback, reason: Status::FlashDamaged, ..Event::NONE };
        let notice = was_damaged.then_some(damage);
        let mut store = match opened {
            Ok((stored, store)) if stored.as_ref().is_some_and(|stored| **stored == owner) => store,
            // Joining anew gives a new Sender ID, so no nonce repeats (invariant 2).
            Ok(_) | Err(keyfold_flash::Error::Damaged) => {
                let mut store = Store::format(port, geometry)?;
                store.set(OWNER, owner)?;
                store
            }
            Err(error) => return Err(error.into()),
        };

        let (mut member, mut failure) = (new_member(config, port), Ok(()));
        member.restore(port.now(), &mut |key| {
            let mut value = store.get(key).map_err(|error| failure = Err(error)).ok()??;
            Some(core::mem::take(&mut *value))
        });
        failure?;

        let mut options = JoinOptions::default();
        options.roles = roles;
        let can_generate = cfg!(feature = "group-keys") && !holder.key.is_external();
        options.key = if can_generate { GroupKey::Generate } else { GroupKey::Edhoc };
        Ok(Self {
            port,
            member,
            store,
            holder,
            max_request,
            notice,
            options: Some(options),
            shown: Shown::default(),
        })
    }

    pub(crate) fn receive(&mut self, arrival: Arrival, datagram: &[u8]) {
        let is_request = datagram.get(1).is_some_and(|code| coap::Code(*code).is_request());
        if datagram.len() > KEYFOLD_MAX_DATAGRAM || is_request && datagram.len() > self.max_request
        {
            let (kind, reason, from) = (EventKind::Dropped, Status::Limit, arrival.from.into());
            self.notice.get_or_insert(Event { kind, reason, from, ..Event::NONE });
            return;
        }
        self.member.receive(self.port.now(), arrival, datagram);
    }

    pub(crate) fn respond(&mut self, response: &coap::Message) -> Result<(), Status> {
        let request = self.shown.request.take().ok_or(Status::BadState)?;
        Ok(self.member.respond(self.port.now(), request, response, None)?)
    }

    pub(crate) fn send(
        &mut self,
        group: &[u8],
        to: Destination,
        request: coap::Message,
    ) -> Result<u32, Status> {
        let group = str::from_utf8(group).ok().and_then(|name| self.member.group(name));
        Ok(self.member.send(self.port.now(), group.ok_or(Status::NotMember)?, to, request)?.0)
    }

    pub(crate) fn poll(&mut self) -> Result<Event, Status> {
        self.shown = Shown::default();
        if let Some(notice) = self.notice.take() {
            return Ok(notice);
        }
        let now = self.port.now();
        if let Some(options) = self.options.take() {
            self.member.follow_grants(now, options);
        }
        if self.member.poll_timeout().is_some_and(|due| due <= now) {
            self.member.handle_timeout(now);
        }
        loop {
            self.member.poll_key(now, &mut self.holder);
            while let Some(write) = self.member.poll_write() {
                self.store
                    .set(write.key, write.value.as_ref().map_or(&[], |value| value.expose()))?;
                self.member.written();
            }
            while let Some(transmit) = self.member.poll_transmit() {
                self.port.send(transmit.to, &transmit.datagram);
            }
            let Some(event) = self.member.poll_event() else { break };
            if let Some(event) = self.show(event)? {
                return Ok(event);
            }
        }
        let wait_ms = self.member.poll_timeout().map_or(u32::MAX, |due| {
            let wait = due.saturating_sub(self.port.now());
            let seconds = u32::try_from(wait.as_secs()).unwrap_or(u32::MAX);
            seconds.saturating_mul(1000).saturating_add(wait.subsec_millis())
        });
        Ok(Event { wait_ms, ..Event::NONE })
    }

    #[inline(never)]
    fn show(&mut self, event: member::Event) -> Result<Option<Event>, Status> {
        let mut shown = Event::NONE;
        shown.kind = match event {
            // The program is shown no other option, and must not act as if there were none (RFC 7252,
            // section 5.4.1).
            member::Event::Request { message, request } if has_unshown_demand(&message) => {
                let refusal = coap::Message::new(coap::Code::BAD_OPTION);
                _ = self.member.respond(self.port.now(), request, &refusal, None);
                return Ok(None);
            }
            member::Event::Request { message, request } => {
                self.show_group(request.group(), &mut shown);
                self.show_message(message, &mut shown);
                shown.set_origin(request.origin(), request.from().into());
                self.shown.request = Some(request);
                EventKind::Request
            }
            member::Event::Reply { ticket, message, origin, from } => {
                self.show_message(message, &mut shown);
                shown.set_origin(&origin, from.into());
                shown.ticket = ticket.0;
                EventKind::Response
            }
            member::Event::Changed(group) => {
                if !self.show_group(group, &mut shown) {
                    return Ok(None);
                }
                EventKind::Member
            }
            member::Event::Ended { group, .. } => {
                // The records that held its keys are only replaced so far (invariant 7).
                self.store.purge()?;
                self.show_group(group, &mut shown);
                EventKind::Ended
            }
            member::Event::Setback { group, error } => {
                if let Some(group) = group {
                    self.show_group(group, &mut shown);
                }
                if let member::Error::Refused { response, .. } = &error {
                    shown.message.code = response.code.0;
                }
                shown.reason = error.into();
                EventKind::Setback
            }
            member::Event::Dropped { from, reason, .. } => {
                (shown.from, shown.reason) = (from.into(), reason.into());
                EventKind::Dropped
            }
            _ => return Ok(None),
        };
        Ok(Some(shown))
    }

    /// Returns whether the device is a member.
    fn show_group(&mut self, group: GroupId, event: &mut Event) -> bool {
        let Some(status) = self.member.status(group) else { return false };
        self.shown.group = [status.name.as_bytes(), &[0]].concat();
        event.group = self.shown.group.as_ptr().cast();
        let Some(epoch) = status.epoch else { return false };
        event.epoch = epoch.0;
        (event.roles, event.active, event.peers) =
            (status.roles.bits(), status.active, status.peers);
        event.sender = status.sender_id.map(SenderId::from).unwrap_or_default();
        true
    }

    fn show_message(&mut self, message: coap::Message, event: &mut Event) {
        let format = message.content_format();
        (self.shown.path, self.shown.payload) = (path::write(&message.options), message.payload);
        let Shown { path, payload, .. } = &self.shown;
        event.message = Message {
            code: message.code.0,
            path: path.as_ptr().cast(),
            has_content_format: format.is_some(),
            content_format: format.map_or(0, |format| format.0),
            // An empty vector's pointer is not one that C may pass to `memcmp`.
            payload: if payload.is_empty() { event.message.payload } else { payload.as_ptr() },
            payload_len: payload.len(),
        };
    }
}

fn has_unshown_demand(request: &coap::Message) -> bool {
    use coap::OptionNumber as Number;
    let known = [Number::URI_HOST, Number::URI_PORT, Number::URI_PATH, Number::URI_QUERY];
    request.options.iter().any(|(number, _)| number.is_critical() && !known.contains(&number))
}

/// Not inlined, as is `show`, so that its frame is gone before public-key operations need the stack.
#[inline(never)]
fn new_member(config: member::Config, port: Port) -> Box<Member> {
    Box::new(Member::new(config, port))
}

impl Event {
    pub(crate) const NONE: Self = Self {
        kind: EventKind::Idle,
        reason: Status::Ok,
        wait_ms: 0,
        group: c"".as_ptr(),
        epoch: 0,
        roles: 0,
        active: false,
        peers: 0,
        ticket: 0,
        message: Message {
            code: 0,
            path: c"".as_ptr(),
            has_content_format: false,
            content_format: 0,
            payload: c"".as_ptr().cast(),
            payload_len: 0,
        },
        from: Address { ip: [0; 16], port: 0, scope: 0 },
        sender: SenderId { len: 0, bytes: [0; 7] },
        pairwise: false,
    };

    fn set_origin(&mut self, origin: &Origin, from: Address) {
        (self.from, self.sender) = (from, (&origin.sender).into());
        (self.epoch, self.pairwise) = (origin.epoch.0, origin.mode == Mode::Pairwise);
    }
}

impl From<&group::SenderId> for SenderId {
    fn from(id: &group::SenderId) -> Self {
        let mut shown = Self { len: id.as_bytes().len() as u8, ..Self::default() };
        shown.bytes.iter_mut().zip(id.as_bytes()).for_each(|(to, from)| *to = *from);
        shown
    }
}
