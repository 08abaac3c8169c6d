//! A channel's life: how it begins, what it saves, and when it renews itself.

use alloc::boxed::Box;
use core::ops::Range;

use rand_core::CryptoRng;

use super::id_update::Ids;
use super::key_update::Nonces;
use super::limits::Wear;
use super::{Limits, Policy, State, Support};
use crate::oscore::{Context, Error, Id, KudosField, Material, PartialIv, Sequence};

/// After this many requests without a response, a client should send one that gets a response. Or
/// else a server could never start KUDOS (revision -06, section 4.4.3).
const MAX_UNANSWERED: u8 = 64;

/// The OSCORE contexts shared with one peer, through all their updates.
#[derive(Debug)]
pub struct Channel {
    pub(super) state: State,
    pub(super) policy: Policy,
    /// The context of the working material. Those of unfinished updates are derived when needed:
    /// the first message that one of them verifies makes it the working one.
    pub(super) context: Context,
    pub(super) retained: Option<Box<Retained>>,
    pub(super) sequence: Sequence,
    pub(super) memory: Memory,
    pub(super) revisions: Revisions,
    now: u64,
    observation_term: u32,
    holds_ids: bool,
    /// Whether our new Recipient ID is still unsaved and unsent.
    pub(super) has_drawn_id: bool,
    /// Whether the peer's last message showed that it waits for confirmation.
    pub(super) peer_waits: bool,
    pub(super) unanswered: u8,
}

/// The context before the last update. It has no Master Secret, and is never stored.
#[derive(Debug)]
pub(super) struct Retained {
    pub(super) context: Context,
    until: u64,
}

/// What this side knows of its own past.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Memory {
    Complete,
    /// An update was loaded half done, so its new context may have verified requests before.
    Resumed,
    /// It has no storage and has just started. The pre-shared keys may have used any nonce.
    Blank,
    /// It has no storage, and has run KUDOS since it started.
    Volatile,
}

/// Counts changes to the state.
#[derive(Debug, Default)]
pub(super) struct Revisions {
    latest: u64,
    /// The latest on which messages depend.
    required: u64,
    saved: u64,
    /// The latest that ended observations.
    ended_observations: u64,
    /// The latest that confirmed a new secret, and new IDs.
    new_keys: u64,
    new_ids: u64,
}

/// A state to make durable.
#[derive(Debug)]
#[must_use]
pub struct Unsaved {
    pub state: State,
    /// Whether a key update has ended the channel's observations. Delete the stored ones in the
    /// same transaction.
    pub ends_observations: bool,
    /// Whether a key update has completed since the last save.
    pub has_new_keys: bool,
    /// The same of an ID update.
    pub has_new_ids: bool,
    revision: u64,
}

/// The states of KUDOS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Idle,
    /// We offer a nonce and wait for the peer's.
    Busy,
    /// We have new keys and wait for the peer to use them.
    Pending,
}

/// Whether the channel needs a new handshake.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    /// The keys are within their limits, or KUDOS can renew them.
    Sound,
    /// The keys are near a limit, and only a handshake can renew them.
    Worn,
    /// The keys are at a limit, and only a handshake can renew them.
    Expired,
}

impl Channel {
    /// A channel whose state is saved, and whose keys have never verified a request.
    pub fn new(state: State, lease: Range<u64>, policy: Policy) -> Result<Self, Error> {
        Ok(Self {
            context: Context::new(&state.material, 0..0)?,
            now: state.born,
            state,
            policy,
            retained: None,
            sequence: Sequence::new(lease),
            memory: Memory::Complete,
            revisions: Revisions::default(),
            observation_term: 0,
            holds_ids: false,
            has_drawn_id: false,
            peer_waits: false,
            unanswered: 0,
        })
    }

    /// A channel from its stored state, without a replay window. `lease` lies beyond every number
    /// that was ever leased to it.
    pub fn restore(state: State, lease: Range<u64>, policy: Policy) -> Result<Self, Error> {
        let mut channel = Self::new(state, lease, policy)?;
        channel.context.forget_window();
        channel.memory = Memory::Resumed;
        channel.note_if_settled();
        Ok(channel)
    }

    /// The channel of a device that has a pre-shared secret and can store nothing. It needs no
    /// lease and no saving, and its first messages run KUDOS without forward secrecy.
    pub fn stateless(
        material: Material,
        policy: Policy,
        now: u64,
        rng: &mut impl CryptoRng,
    ) -> Result<Self, Error> {
        // From a random start, a response from before the power cut is unlikely to fit a request.
        let lease = u64::from(rng.next_u32() >> 1)..PartialIv::MAX + 1;
        let mut channel =
            Self::new(State::pre_shared(material, Support::AnyMode, now), lease, policy)?;
        channel.memory = Memory::Blank;
        channel.start_key_update(rng)?;
        Ok(channel)
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    pub fn policy(&self) -> &Policy {
        &self.policy
    }

    /// For a policy that depends on what is known of the peer.
    pub fn set_policy(&mut self, policy: Policy) {
        self.policy = policy;
    }

    pub fn phase(&self) -> Phase {
        match self.state.offer {
            Some(_) if self.state.leading().is_none() => Phase::Busy,
            _ if self.state.candidates.is_empty() => Phase::Idle,
            _ => Phase::Pending,
        }
    }

    /// Grants more sequence numbers. The end of `block` must be durable first (invariant 2).
    pub fn lease(&mut self, block: Range<u64>) {
        self.sequence.lease(block);
    }

    /// The leased sequence numbers that are still unused.
    pub fn remaining(&self) -> Range<u64> {
        self.sequence.remaining()
    }

    /// The state, if it has changed since it was last saved.
    pub fn unsaved(&self) -> Option<Unsaved> {
        let Revisions { latest, saved, ended_observations, new_keys, new_ids, .. } = self.revisions;
        (latest > saved && !self.is_stateless()).then(|| Unsaved {
            state: self.state.clone(),
            ends_observations: ended_observations > saved,
            has_new_keys: new_keys > saved,
            has_new_ids: new_ids > saved,
            revision: latest,
        })
    }

    /// Notes that a state is durable. States must reach storage in the order they were taken.
    pub fn saved(&mut self, unsaved: &Unsaved) {
        self.revisions.saved = self.revisions.saved.max(unsaved.revision);
        self.has_drawn_id = false;
    }

    /// A number that changes whenever a key update ends the channel's observations.
    pub fn observation_term(&self) -> u32 {
        self.observation_term
    }

    /// Whether a client should send [`request`](super::request), if it has nothing else to send.
    pub fn wants_exchange(&self) -> bool {
        let updating_ids = self
            .state
            .id_update
            .as_ref()
            .is_some_and(|update| update.in_use || !(update.is_silent() || update.is_agreed()));
        self.state.is_updating_keys()
            || updating_ids
            || self.peer_waits
            || self.unanswered >= MAX_UNANSWERED
    }

    /// Tells the channel the time, on the clock of [`State::new`]. It forgets retained keys.
    pub fn set_time(&mut self, now: u64) {
        self.now = now;
        self.retained.take_if(|retained| now >= retained.until);
    }

    /// Sets the time, and starts a key update if one is due and the peer is known to support it.
    pub fn maintain(&mut self, now: u64, rng: &mut impl CryptoRng) -> Health {
        self.set_time(now);
        let wear = self.wear();
        if self.state.is_updating_keys() {
            return if self.is_kudos_exhausted() { Health::Expired } else { Health::Sound };
        }
        match wear {
            Wear::Sound => Health::Sound,
            _ if self.start_key_update(rng).is_ok() => Health::Sound,
            Wear::Due => Health::Worn,
            Wear::Expired => Health::Expired,
        }
    }

    /// Makes the next message, request or response, start KUDOS.
    ///
    /// An update with forward secrecy that is under way just goes on. One without starts afresh,
    /// which is the way back from any disagreement.
    pub fn start_key_update(&mut self, rng: &mut impl CryptoRng) -> Result<(), Error> {
        let stateless = self.prefers_stateless();
        let allowed = self.policy.update_keys && self.state.peer != Support::None;
        if !allowed || self.state.parent(stateless).is_err() {
            return Err(Error::NoKeyUpdate);
        }
        if stateless || !self.state.is_updating_keys() {
            self.state.offer = Some(KudosField::random(stateless, self.preserves(), rng));
            self.state.lead_with(None);
            self.state.usage.kudos_messages = 0;
            self.revisions.require();
        }
        Ok(())
    }

    /// Makes the next messages offer a new, random Recipient ID. To run it together with KUDOS,
    /// call [`Self::start_key_update`] too.
    pub fn start_id_update(&mut self, rng: &mut impl CryptoRng) -> Result<(), Error> {
        if !self.updates_ids() {
            return Err(Error::NoIdUpdate);
        }
        self.has_drawn_id |= self.state.id_update.is_none();
        self.state.offer_id(rng)?;
        self.revisions.require();
        Ok(())
    }

    /// Whether a new Recipient ID was drawn at random, and can still be replaced.
    pub fn has_drawn_id(&self) -> bool {
        self.has_drawn_id && self.state.id_update.is_some()
    }

    /// Replaces the drawn ID, unless `id` has been used under this secret.
    pub fn choose_id(&mut self, id: Id) {
        if self.has_drawn_id && self.state.replace_own_id(id) {
            self.has_drawn_id = false;
            self.revisions.require();
        }
    }

    /// While held, new IDs are agreed but not used first by this side. A device holds them until it
    /// has moved to another network.
    pub fn hold_new_ids(&mut self, hold: bool) {
        self.holds_ids = hold;
        self.use_agreed_ids();
    }

    /// New IDs wait for a key update to end, so that they never meet its old keys.
    pub(super) fn use_agreed_ids(&mut self) {
        let free = !self.holds_ids && !self.state.is_updating_keys();
        let update = self.state.id_update.as_mut();
        if let Some(update) = update.filter(|update| free && update.is_agreed() && !update.in_use) {
            update.in_use = true;
            self.revisions.require();
        }
    }

    /// Makes `context`, which is that of `nonces` and `ids`, the working one.
    pub(super) fn confirm(
        &mut self,
        nonces: Option<Nonces>,
        ids: Ids,
        context: Context,
    ) -> Result<(), Error> {
        let retain = self.wear() < Wear::Expired && self.policy.retention > 0;
        let until = self.now.saturating_add(self.policy.retention.into());
        let has_new_ids = ids != self.state.ids();
        self.state.confirm(nonces, ids, self.now)?;
        let context = core::mem::replace(&mut self.context, context);
        self.retained = retain.then(|| Box::new(Retained { context, until }));
        self.revisions.require();
        if nonces.is_some() {
            self.revisions.new_keys = self.revisions.latest;
        }
        if has_new_ids {
            self.revisions.new_ids = self.revisions.latest;
        }
        if nonces.is_some_and(|nonces| !nonces.preserve_observations()) {
            self.observation_term = self.observation_term.wrapping_add(1);
            self.revisions.ended_observations = self.revisions.latest;
        }
        if nonces.is_some() && self.memory == Memory::Blank {
            self.memory = Memory::Volatile;
        }
        self.note_if_settled();
        Ok(())
    }

    /// The context of an update that is not confirmed yet.
    pub(super) fn derive(&self, material: Material, ids: Ids) -> Result<Context, Error> {
        let mut context = Context::new(&ids.apply(material), 0..0)?;
        if self.memory == Memory::Resumed {
            context.forget_window();
        }
        Ok(context)
    }

    pub(super) fn wear(&self) -> Wear {
        let State { material, usage, born, .. } = &self.state;
        match self.memory {
            Memory::Blank => Wear::Expired,
            _ => self.policy.wear(material.aead, *usage, self.now.saturating_sub(*born)),
        }
    }

    /// By the algorithm's limit alone. A lower one would let a few unanswered messages close the
    /// only way to new keys.
    pub(super) fn is_kudos_exhausted(&self) -> bool {
        self.policy.limits.is_some()
            && self.state.usage.kudos_messages >= Limits::default().messages
    }

    pub(super) fn updates_ids(&self) -> bool {
        self.policy.update_ids && cfg!(not(keyfold_without = "id-update"))
    }

    pub(super) fn must_save(&self) -> bool {
        self.revisions.required > self.revisions.saved && !self.is_stateless()
    }

    pub(super) fn prefers_stateless(&self) -> bool {
        self.is_stateless() || self.state.peer == Support::Stateless
    }

    /// A device that has just started has no observations, whatever its peer remembers.
    pub(super) fn preserves(&self) -> bool {
        self.policy.preserve_observations && self.memory != Memory::Blank
    }

    fn is_stateless(&self) -> bool {
        matches!(self.memory, Memory::Blank | Memory::Volatile)
    }

    fn note_if_settled(&mut self) {
        let settled = self.phase() == Phase::Idle && self.state.id_update.is_none();
        if settled && self.memory == Memory::Resumed {
            self.memory = Memory::Complete;
        }
    }
}

impl Revisions {
    /// A change that is worth saving.
    pub(super) fn suggest(&mut self) {
        self.latest += 1;
    }

    /// A change that must be saved before anything is sent (invariant 1).
    pub(super) fn require(&mut self) {
        self.suggest();
        self.required = self.latest;
    }
}
