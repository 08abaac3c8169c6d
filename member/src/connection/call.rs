//! One request to the manager, for as long as its response is not whole.

use alloc::vec::Vec;

use keyfold_protocol::coap::{
    Block, BlockSize, Code, Message, Observe, OptionNumber, Token, Transfer, TransferError,
};
use keyfold_protocol::edhoc::transport::combine;
use keyfold_protocol::oscore::Exchange;

use super::{Connection, Owner};
use crate::io::Io;
use crate::link::Envelope;
use crate::time::{MAX_TRANSMIT_WAIT, Millis, NEVER, SECOND};
use crate::{Config, Error, Result, Socket};

/// A request's payload goes in blocks past this size.
const BUDGET: usize = 768;
/// It bounds the wait after an empty ACK.
const PATIENCE: Millis = MAX_TRANSMIT_WAIT + 7 * SECOND;

pub(crate) struct Call {
    pub(super) owner: Owner,
    /// Who gets the notifications, if the request registers an observation.
    pub(super) observer: Option<Owner>,
    pub(super) restart: Restart,
    pub(super) transfer: Transfer,
    pub(super) echo: Option<Vec<u8>>,
    pub(super) outer_echo: Option<Vec<u8>>,
    /// How often the present block has been sent anew.
    pub(super) repeats: u8,
    /// Whether it has already caused a new handshake or a key update.
    pub(super) has_mended: bool,
    pub(super) flight: Option<Flight>,
}

/// What may be done about a response that seems too large for the link.
pub(crate) enum Restart {
    Never,
    /// The request changes nothing, and can be made again.
    Again(Message),
    /// Its owner starts over when told [`TransferError::Changed`].
    ByOwner,
}

pub(super) struct Flight {
    pub(super) token: Token,
    /// `None` outside a channel.
    pub(super) exchange: Option<Exchange>,
    /// [`Channel::mendings`](super::Channel) when it left.
    pub(super) mendings: u8,
    block_size: BlockSize,
    gives_up_at: Millis,
    /// When to look for a sign that the manager is there although its response is not.
    probe_at: Millis,
    probe_every: Millis,
    pinged_at: Option<Millis>,
    signs: u8,
}

impl Call {
    pub(crate) fn new(owner: Owner, request: Message, io: &Io) -> Self {
        let restart = match request.code {
            Code::GET | Code::FETCH => Restart::Again(request.clone()),
            _ => Restart::Never,
        };
        Self::with(owner, request, restart, io)
    }

    pub(crate) fn observing(owner: Owner, observer: Owner, request: Message, io: &Io) -> Self {
        let request = request.with_observe(Observe::Register);
        let call = Self::with(owner, request.clone(), Restart::Again(request), io);
        Self { observer: Some(observer), ..call }
    }

    pub(crate) fn with(owner: Owner, request: Message, restart: Restart, io: &Io) -> Self {
        let (request, budget) = fitted(request, !matches!(restart, Restart::Never), io);
        Self {
            owner,
            observer: None,
            restart,
            transfer: Transfer::new(request, budget, io.limits.body),
            echo: None,
            outer_echo: None,
            repeats: 0,
            has_mended: false,
            flight: None,
        }
    }

    pub(super) fn deadline(&self) -> Millis {
        self.flight.as_ref().map_or(NEVER, |flight| flight.gives_up_at.min(flight.probe_at))
    }

    /// Stops waiting for the request that is out.
    pub(super) fn land(&mut self, io: &mut Io) {
        if let Some(flight) = self.flight.take() {
            let manager = io.link.manager;
            io.abandon(&manager, flight.token);
        }
    }
}

impl Connection {
    /// Fetches the rest of a notification for the observation that `request` made.
    pub(crate) fn complete(&mut self, owner: Owner, mut request: Message, first: Message, io: &Io) {
        request.options.remove(OptionNumber::OBSERVE);
        let mut call = Call::new(owner, request.clone(), io);
        let (request, budget) = fitted(request, true, io);
        call.transfer = Transfer::for_notification(request, budget, io.limits.body);
        match call.transfer.handle(first).map_err(Error::from).transpose() {
            Some(result) => self.outcomes.push((owner, result)),
            None => self.start(call),
        }
    }

    /// Sends the call's next request.
    #[inline(never)]
    pub(super) fn launch(&mut self, call: &mut Call, io: &mut Io) -> Result<()> {
        let mut request = call.transfer.request();
        if let Some(echo) = &call.echo {
            request.options.set(OptionNumber::ECHO, echo.as_slice());
        }
        let (mut exchange, mut mendings) = (None, 0);
        if let Some(channel) = self.ready_channel(io) {
            let (outer, bound) = channel.keys.protect_request(&request)?;
            (exchange, mendings) = (Some(bound), channel.mendings);
            request = match &channel.message_3 {
                Some(message_3) => combine(message_3, outer),
                None => outer,
            };
        }
        if let Some(echo) = &call.outer_echo {
            request.options.set(OptionNumber::ECHO, echo.as_slice());
        }
        let (token, route) = (io.token(), io.link.route);
        io.send(Envelope::request(io.link.manager, Socket::MAIN, token, true), request)?;
        let probes = route.can_narrow() && !matches!(call.restart, Restart::Never);
        // By then the request has been sent three times.
        let probe_every = (4 * route.ack_timeout()).min(PATIENCE / 5);
        call.flight = Some(Flight {
            token,
            exchange,
            mendings,
            block_size: route.block_size,
            gives_up_at: io.now + PATIENCE,
            probe_at: if probes { io.now + probe_every } else { NEVER },
            probe_every,
            pinged_at: None,
            signs: 0,
        });
        Ok(())
    }

    /// Deals with a call whose response is overdue.
    ///
    /// A link that loses large datagrams looks like a manager that is away, until it answers a
    /// ping. One that has acknowledged the request may merely be slow, and gets more time.
    #[inline(never)]
    pub(super) fn look_after(&mut self, mut call: Call, config: &Config, io: &mut Io) {
        let manager = io.link.manager;
        let Some(flight) = call.flight.as_mut().filter(|flight| flight.gives_up_at > io.now) else {
            call.land(io);
            return self.finish(call.owner, Err(Error::NoAnswer), config, io);
        };
        flight.signs +=
            u8::from(flight.pinged_at.is_some() && io.link.heard_at >= flight.pinged_at);
        let is_plain = flight.block_size == BlockSize::MAX && io.awaits_ack(&manager, flight.token);
        if flight.signs < if is_plain { 1 } else { 3 } {
            (flight.pinged_at, flight.probe_at) = (Some(io.now), io.now + flight.probe_every);
            io.hurry();
            io.ping();
            return self.start(call);
        }
        if flight.block_size == io.link.route.block_size {
            io.narrow();
            // Their notifications would be too large as well.
            self.end_observations();
        }
        call.land(io);
        if let Some(channel) = &mut self.channel {
            channel.is_worn |= !channel.is_confirmed;
        }
        match call.restart {
            Restart::Again(request) => {
                let again = Call::with(call.owner, request.clone(), Restart::Again(request), io);
                self.start(Call { observer: call.observer, ..again });
            }
            _ => self.tell(call.owner, Err(TransferError::Changed.into()), io),
        }
    }
}

/// The request as the link can take it, and the most payload for one of its blocks.
fn fitted(mut request: Message, may_bring_much: bool, io: &Io) -> (Message, usize) {
    let size = io.link.route.block_size;
    if may_bring_much && size < BlockSize::MAX && !request.options.has(OptionNumber::BLOCK2) {
        Block { number: 0, more: false, size }.write(&mut request.options, OptionNumber::BLOCK2);
    }
    (request, size.bytes().min(BUDGET))
}
