//! The OSCORE contexts shared with the manager.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::time::Duration;

use keyfold_protocol::coap::{Echo, Message, OptionNumber};
use keyfold_protocol::kudos::{self, Health, Incoming};
use keyfold_protocol::oscore::{Binding, ProtectedRequest, VerifiedRequest};
use rand_core::Rng;

use super::Connection;
use crate::io::Io;
use crate::link::WayBack;
use crate::time::{Millis, SECOND, duration};
use crate::{Error, Result};

const ECHO_LIFETIME: Duration = Duration::from_secs(60);
/// Sequence numbers taken with one write. A restart skips what is left of them.
const LEASE: u64 = 256;

pub(crate) struct Channel {
    pub(crate) keys: kudos::Channel,
    /// What the first request must carry.
    pub(super) message_3: Option<Vec<u8>>,
    /// Whether the manager is known to have it. Until then, one request is out at a time.
    pub(super) is_confirmed: bool,
    /// Whether it is to be replaced once no request is out.
    pub(super) is_worn: bool,
    /// Whether no handshake can take its place.
    pub(super) is_pre_shared: bool,
    /// Whether its keys outlive a restart.
    pub(super) is_stored: bool,
    /// Counts the key updates that refusals have started, so that several start only one.
    pub(super) mendings: u8,
    term: u32,
    echo: Option<Echo>,
}

impl Channel {
    pub(super) fn new(keys: kudos::Channel, is_pre_shared: bool, is_stored: bool) -> Box<Self> {
        Box::new(Self {
            term: keys.observation_term(),
            keys,
            message_3: None,
            is_confirmed: is_pre_shared,
            is_worn: false,
            is_pre_shared,
            is_stored,
            mendings: 0,
            echo: None,
        })
    }

    pub(super) fn at(&mut self, now: Millis) -> &mut kudos::Channel {
        self.keys.set_time(now / SECOND);
        &mut self.keys
    }
}

impl Connection {
    /// Starts an update that is due, and notes what must be stored (invariant 1).
    pub(super) fn maintain(&mut self, io: &mut Io) {
        let Some(channel) = &mut self.channel else { return };
        let health = channel.keys.maintain(io.now / SECOND, &mut io.rng);
        channel.is_worn |= health != Health::Sound && !channel.is_pre_shared;
        // Nothing leaves the member before the store has caught up, so it counts as saved.
        if let Some(unsaved) = channel.keys.unsaved() {
            channel.keys.saved(&unsaved);
            self.unsaved_state |= channel.is_stored;
        }
        let term = channel.keys.observation_term();
        if core::mem::replace(&mut channel.term, term) != term {
            self.end_observations();
        }
    }

    pub(super) fn term(&self) -> Option<u32> {
        self.channel.as_ref().map(|channel| channel.term)
    }

    /// The channel, with a sequence number ready.
    pub(super) fn ready_channel(&mut self, io: &mut Io) -> Option<&mut Channel> {
        self.maintain(io);
        let channel = self.channel.as_deref_mut()?;
        if channel.is_stored && channel.keys.remaining().is_empty() {
            // Invariant 2: a count from zero would repeat the nonces of any device that was given
            // the same secret, and of this one if it has lost its storage.
            let start = self.leased.unwrap_or_else(|| io.rng.next_u64() >> 26);
            let end = start.saturating_add(LEASE);
            (self.leased, self.unsaved_lease) = (Some(end), true);
            channel.keys.lease(start..end);
        }
        Some(channel)
    }

    /// Verifies a request from the manager. `None` if it may be a replay or only moves an update
    /// along, and has been answered.
    pub(crate) fn take_request(
        &mut self,
        way_back: &WayBack,
        outer: &Message,
        io: &mut Io,
    ) -> Result<Option<VerifiedRequest>> {
        let channel = self.channel.as_mut().ok_or(Error::NoStoredChannel)?;
        let request = ProtectedRequest::parse(outer)?;
        let incoming = channel.at(io.now).verify_request(&request, &mut io.rng)?;
        io.admit(way_back);
        self.allow_settling();
        let channel = self.ready_channel(io).ok_or(Error::NoStoredChannel)?;
        let reply = match incoming {
            Incoming::Fresh(request) => return Ok(Some(request)),
            Incoming::Reply(reply) => channel.keys.protect_reply(&reply)?,
            Incoming::FreshnessUnknown(unproven) => {
                let (now, mut echoed) = (duration(io.now), Message::default());
                if let Some(value) = unproven.echo() {
                    echoed.options.add(OptionNumber::ECHO, value);
                }
                let echo =
                    channel.echo.get_or_insert_with(|| Echo::new(ECHO_LIFETIME, &mut io.rng));
                if echo.verify(now, &[], &echoed) {
                    return Ok(Some(channel.keys.accept_as_fresh(unproven)?));
                }
                channel.keys.protect_response(unproven.binding(), &echo.challenge(now, &[]))?
            }
        };
        io.send(way_back.envelope(), reply).map(|()| None)
    }

    pub(crate) fn respond(
        &mut self,
        way_back: &WayBack,
        request: Binding,
        response: &Message,
        io: &mut Io,
    ) -> Result<()> {
        let channel = self.ready_channel(io).ok_or(Error::NoStoredChannel)?;
        io.send(way_back.envelope(), channel.keys.protect_response(request, response)?)
    }
}
