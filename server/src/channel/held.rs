//! One channel in memory.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use keyfold_protocol::coap::{Message, OptionNumber};
use keyfold_protocol::oscore::{Binding, Context, Error, Exchange, Id};
use tokio::sync::{Mutex, OwnedMutexGuard};

use crate::delivery::Delivered;
use crate::manager::Caller;
use crate::store::{self, ChannelId, DeviceId, StoredChannel, Term};

/// A handle on a channel. Clones share its state.
#[derive(Clone)]
pub(super) struct Channel {
    pub(super) id: ChannelId,
    pub(super) device: DeviceId,
    pub(super) recipient_id: Id,
    state: Arc<Mutex<State>>,
}

pub(super) struct Owner {
    pub(super) device: DeviceId,
    pub(super) name: String,
    pub(super) proven_key: Option<Vec<u8>>,
}

pub(super) struct State {
    owner: Owner,
    pub(super) context: Context,
    /// The term that was current when this copy was loaded or claimed.
    pub(super) term: Term,
    /// Whether this server started that term.
    pub(super) claimed: bool,
    /// A key that is on its way in blocks, with their ETag.
    pub(super) in_blocks: Option<Box<(Option<Vec<u8>>, Delivered)>>,
}

impl Channel {
    pub(super) fn new(
        id: ChannelId,
        owner: Owner,
        context: Context,
        term: Term,
        claimed: bool,
    ) -> Self {
        let (device, recipient_id) = (owner.device, context.recipient_id());
        let state = State { owner, context, term, claimed, in_blocks: None };
        Self { id, device, recipient_id, state: Arc::new(Mutex::new(state)) }
    }

    /// A copy with no replay window and no sequence numbers.
    pub(super) fn load(stored: StoredChannel) -> store::Result<Self> {
        let context = super::stored::decode(&stored.context)
            .and_then(|material| Context::restore(&material, 0..0).ok())
            .ok_or(store::Error::Damaged("channel"))?;
        let StoredChannel { id, device, device_name: name, proven_key, term, .. } = stored;
        Ok(Self::new(id, Owner { device, name, proven_key }, context, term, false))
    }

    pub(super) async fn hold(&self) -> Held {
        Held { id: self.id, state: self.state.clone().lock_owned().await }
    }

    pub(super) fn try_hold(&self) -> Option<Held> {
        Some(Held { id: self.id, state: self.state.clone().try_lock_owned().ok()? })
    }

    /// Whether `held` is this very copy of the channel.
    pub(super) fn is(&self, held: &Held) -> bool {
        Arc::ptr_eq(&self.state, OwnedMutexGuard::mutex(&held.state))
    }
}

/// A channel for one task's use alone.
pub(crate) struct Held {
    id: ChannelId,
    pub(super) state: OwnedMutexGuard<State>,
}

impl Held {
    pub(crate) fn id(&self) -> ChannelId {
        self.id
    }

    pub(crate) fn caller(&self, address: SocketAddr) -> Caller {
        let Owner { device, name, proven_key } = &self.state.owner;
        Caller { device: *device, name: name.clone(), address, proven_key: proven_key.clone() }
    }

    /// Protects a request of the manager's own.
    pub(crate) fn protect_request(
        &mut self,
        mut request: Message,
    ) -> Result<(Message, Exchange), Error> {
        let protected = self.state.context.protect_request(&request);
        zeroize::Zeroize::zeroize(&mut request.payload);
        protected
    }

    pub(crate) fn verify_response(
        &mut self,
        exchange: &mut Exchange,
        outer: &Message,
    ) -> Result<Message, Error> {
        Ok(self.state.context.verify_response(exchange, outer)?.message)
    }

    /// Protects a response or a notification. Invariant 2: it always has its own Partial IV, from a
    /// lease, and never the request's nonce, which another server or run may have used.
    pub(crate) fn protect(
        &mut self,
        request: Binding,
        mut reply: Message,
    ) -> Result<Message, Error> {
        let context = &mut self.state.context;
        if reply.options.has(OptionNumber::OBSERVE) {
            // From the clock (RFC 7641, section 4.4), so that it keeps growing across restarts. The
            // Partial IV would not do: after a rewind it jumps by more than 24 bits can show.
            let ticks = UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() / 64;
            reply = reply.with_sequence(ticks as u64);
        }
        let protected = context.protect_response(request, &reply);
        zeroize::Zeroize::zeroize(&mut reply.payload);
        protected
    }
}
