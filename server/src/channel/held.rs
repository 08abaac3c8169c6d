//! One channel in memory.

use std::net::SocketAddr;
use std::ops::Range;
use std::sync::Arc;

use keyfold_protocol::coap::{Message, OptionNumber};
use keyfold_protocol::kudos::{self, Policy, Reply};
use keyfold_protocol::oscore::{Binding, Error, Exchange, Id};
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::allowance::Allowance;
use super::blocks::InBlocks;
use crate::delivery::Delivered;
use crate::manager::Caller;
use crate::store::{self, ChannelId, DeviceId, Origin, StoredChannel, Term, Wishes};

/// A handle on a channel. Clones share its state.
#[derive(Clone)]
pub(super) struct Channel {
    pub(super) id: ChannelId,
    pub(super) device: DeviceId,
    /// Those under which the table finds it.
    pub(super) recipient_ids: RecipientIds,
    state: Arc<Mutex<State>>,
}

/// A channel with fewer than three repeats its first.
pub(super) type RecipientIds = [Id; 3];

pub(super) struct Owner {
    pub(super) device: DeviceId,
    pub(super) name: String,
    pub(super) proven_key: Option<Vec<u8>>,
}

pub(super) struct State {
    pub(super) owner: Owner,
    pub(super) origin: Origin,
    pub(super) keys: kudos::Channel,
    pub(super) wishes: Wishes,
    /// Whether it has been ended for reaching a limit.
    pub(super) worn_out: bool,
    /// Whether this server or another may have refused its last request as a replay.
    pub(super) may_repeat: bool,
    /// The device's sequence number that this copy last stored.
    pub(super) noted: u64,
    /// Where the last authentic request came from.
    pub(super) peer: Option<SocketAddr>,
    /// For failed decryptions of requests from anywhere else.
    pub(super) failures: Allowance,
    /// For saves on behalf of divergent requests, which may be replays.
    pub(super) starts: Allowance,
    /// The term that was current when this copy was loaded or claimed.
    pub(super) term: Term,
    /// Whether this server started that term.
    pub(super) claimed: bool,
    pub(super) in_blocks: Vec<InBlocks>,
    /// The last key that a request confirmed.
    pub(super) confirmed: Option<Delivered>,
}

impl Channel {
    /// A channel that `peer` has agreed with this server just now.
    pub(super) fn new(
        id: ChannelId,
        owner: Owner,
        origin: Origin,
        keys: kudos::Channel,
        peer: SocketAddr,
    ) -> Self {
        Self::of(id, State { claimed: true, peer: Some(peer), ..State::new(owner, origin, keys) })
    }

    /// A copy with no replay window and no sequence numbers.
    pub(super) fn load(stored: StoredChannel, policy: Policy) -> store::Result<Self> {
        let StoredChannel { id, device, device_name, origin, state, wishes, proven_key, term } =
            stored;
        let keys = kudos::Channel::restore(state, 0..0, policy)
            .map_err(|_| store::Error::Damaged("channel"))?;
        let owner = Owner { device, name: device_name, proven_key };
        Ok(Self::of(id, State { term, wishes, ..State::new(owner, origin, keys) }))
    }

    fn of(id: ChannelId, state: State) -> Self {
        let (device, recipient_ids) = (state.owner.device, state.recipient_ids());
        Self { id, device, recipient_ids, state: Arc::new(Mutex::new(state)) }
    }

    pub(super) async fn hold(&self) -> Held {
        Held { id: self.id, state: self.state.clone().lock_owned().await }
    }

    /// Whether so many requests wait for it that one more must not. A channel that is at its ceiling
    /// answers slowly, and they would fill the table of requests.
    pub(super) fn is_crowded(&self) -> bool {
        const MOST_HANDLES: usize = 128;
        Arc::strong_count(&self.state) > MOST_HANDLES
    }

    pub(super) fn try_hold(&self) -> Option<Held> {
        Some(Held { id: self.id, state: self.state.clone().try_lock_owned().ok()? })
    }

    /// Whether `held` is this very copy of the channel.
    pub(super) fn is(&self, held: &Held) -> bool {
        Arc::ptr_eq(&self.state, OwnedMutexGuard::mutex(&held.state))
    }
}

impl State {
    fn new(owner: Owner, origin: Origin, keys: kudos::Channel) -> Self {
        Self {
            owner,
            origin,
            keys,
            wishes: Wishes::default(),
            worn_out: false,
            noted: 0,
            may_repeat: origin == Origin::PreShared,
            peer: None,
            failures: Allowance::default(),
            starts: Allowance::default(),
            term: Term::default(),
            claimed: false,
            in_blocks: Vec::new(),
            confirmed: None,
        }
    }

    pub(super) fn recipient_ids(&self) -> RecipientIds {
        let (ids, working) = (self.keys.state().recipient_ids(), self.keys.state().material());
        std::array::from_fn(|index| ids.get(index).copied().unwrap_or(working.recipient_id))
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
        Caller {
            device: *device,
            name: name.clone(),
            address,
            channel: self.id,
            by_token: self.state.origin == Origin::Token,
            proven_key: proven_key.clone(),
        }
    }

    /// True for the first new request of a pre-shared device that may have been refused as a replay.
    pub(crate) fn counts_again(&mut self) -> bool {
        std::mem::take(&mut self.state.may_repeat)
    }

    /// The Partial IV of the next message, or a lower one if a lease comes first.
    pub(crate) fn next_sequence(&self) -> u64 {
        self.state.keys.remaining().start
    }

    /// Protects a request of the manager's own.
    pub(crate) fn protect_request(
        &mut self,
        mut request: Message,
    ) -> Result<(Message, Exchange), Error> {
        let protected = self.state.keys.protect_request(&request);
        zeroize::Zeroize::zeroize(&mut request.payload);
        protected
    }

    /// Protects the channel's own answer to a request that only moves an update along.
    pub(crate) fn protect_reply(&mut self, reply: &Reply) -> Result<Message, Error> {
        self.state.keys.protect_reply(reply)
    }

    pub(super) fn start_term(&mut self, term: Term, lease: Range<u64>) {
        // An empty lease would move the count on, and leave it no numbers.
        if !lease.is_empty() {
            self.state.keys.lease(lease);
        }
        (self.state.term, self.state.claimed) = (term, true);
    }

    /// Protects a response or a notification. Invariant 2: it always has its own Partial IV, from a
    /// lease, and never the request's nonce, which another server or run may have used.
    ///
    /// The Partial IV is added to a notification's Observe value, which so keeps growing on any
    /// server and by any clock.
    pub(crate) fn protect(
        &mut self,
        request: Binding,
        mut reply: Message,
    ) -> Result<Message, Error> {
        if let Some(offset) = reply.options.uint(OptionNumber::OBSERVE) {
            reply = reply.with_sequence(self.next_sequence() + u64::from(offset));
        }
        let protected = self.state.keys.protect_response(request, &reply);
        zeroize::Zeroize::zeroize(&mut reply.payload);
        protected
    }
}
