//! The update of Sender and Recipient IDs, with message counts in place of the draft's timers.
//!
//! It is independent of a key update: the options ride on whatever is sent, KUDOS or not.

use rand_core::CryptoRng;

use super::State;
use crate::coap::{Code, Message, OptionNumber};
use crate::oscore::{Error, Id, Material, Nonce};
use crate::provisional::{OPTION_RECIPIENT_ID, OPTION_RECIPIENT_ID_ACK};

const RECIPIENT_ID: OptionNumber = OptionNumber(OPTION_RECIPIENT_ID);
const ACK: OptionNumber = OptionNumber(OPTION_RECIPIENT_ID_ACK);

// "Successful Confirmation".
const ACKS_TO_RECEIVE: u8 = 3;
const ACKS_TO_SEND: u8 = 2;
// The repeat counter and the ending counter.
const REPEAT_EVERY: u8 = 8;
const END_AFTER: u8 = 3 * REPEAT_EVERY;

/// With this many used IDs, a key update must come before the next ID update.
pub(super) const MAX_USED_IDS: usize = 64;
/// Long enough that random IDs rarely meet among a million channels. If two do, a server tries both.
const NEW_ID_LEN: usize = 5;

/// The IDs of a context.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Ids {
    pub(super) sender: Id,
    pub(super) recipient: Id,
    /// The channel's sequence number that is Partial IV zero, so that counting links no old ID to
    /// a new one. Invariant 2: a Sender ID is never taken twice under one secret, so has one origin.
    pub(super) origin: u64,
}

impl Ids {
    pub(super) fn of(material: &Material, origin: u64) -> Self {
        Self { sender: material.sender_id, recipient: material.recipient_id, origin }
    }

    pub(super) fn apply(self, material: Material) -> Material {
        Material { sender_id: self.sender, recipient_id: self.recipient, ..material }
    }
}

/// Where a message stands among the peer's: the generation of its keys, then its Partial IV.
pub(super) type Place = (u64, u64);

/// An ID update that is under way.
///
/// Once both IDs are known, the peer may move to them at any time. So they stay acceptable even
/// after the ending counter has silenced the options.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct IdUpdate {
    pub(super) own: Id,
    pub(super) peer: Option<PeerOffer>,
    /// Whether our requests use the new IDs. Responses follow once the peer has used them.
    pub(super) in_use: bool,
    pub(super) progress: Progress,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct PeerOffer {
    pub(super) id: Id,
    pub(super) origin: u64,
    pub(super) place: Place,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Progress {
    pub(super) sent: u8,
    pub(super) acks_sent: u8,
    pub(super) acks_received: u8,
}

impl IdUpdate {
    pub(super) fn ids(&self) -> Option<Ids> {
        self.peer.map(|peer| Ids { sender: peer.id, recipient: self.own, origin: peer.origin })
    }

    pub(super) fn is_agreed(&self) -> bool {
        self.progress.acks_received >= ACKS_TO_RECEIVE && self.progress.acks_sent >= ACKS_TO_SEND
    }

    pub(super) fn is_silent(&self) -> bool {
        self.progress.sent >= END_AFTER
    }

    /// For when the peer may have lost its memory.
    pub(super) fn distrust_acks(&mut self) {
        (self.in_use, self.progress) = (false, Progress::default());
    }
}

/// The two options of a message that was received.
pub(super) struct IdOptions {
    /// `Some(None)` is an offer too long for any algorithm.
    offer: Option<Option<Id>>,
    ack: Option<Id>,
    /// Whether this is the 5.03 by which a peer refuses.
    refusal: bool,
}

impl IdOptions {
    /// Removes the options from a message.
    pub(super) fn take(message: &mut Message) -> Self {
        let offer = message.options.get(RECIPIENT_ID).map(Id::new);
        let ack = message.options.get(ACK).and_then(Id::new);
        message.options.retain(|number, _| number != RECIPIENT_ID && number != ACK);
        let refusal = message.code == Code::SERVICE_UNAVAILABLE && offer.is_none() && ack.is_none();
        Self { offer, ack, refusal }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.offer.is_none() && self.ack.is_none()
    }
}

impl State {
    /// Starts an ID update, or wakes one that has gone silent.
    pub(super) fn offer_id(&mut self, rng: &mut impl CryptoRng) -> Result<(), Error> {
        match &mut self.id_update {
            Some(update) if update.is_silent() => update.progress = Progress::default(),
            Some(_) => {}
            None => {
                let own = self.unused_id(None, rng).ok_or(Error::NoIdUpdate)?;
                self.begin_id_update(own);
            }
        }
        Ok(())
    }

    /// Offers `id` in place of one that was drawn and never sent. False if it has been used.
    pub(super) fn replace_own_id(&mut self, id: Id) -> bool {
        let unused = self.is_unused(id);
        let suits = |update: &&mut IdUpdate| unused && update.peer.is_none_or(|peer| peer.id != id);
        let Some(update) = self.id_update.as_mut().filter(suits) else { return false };
        let drawn = core::mem::replace(&mut update.own, id);
        self.used_ids.retain(|used| *used != drawn);
        self.used_ids.push(id);
        true
    }

    pub(super) fn own_id(&self) -> Option<Id> {
        self.id_update.as_ref().map(|update| update.own)
    }

    /// A copy of `message` with the options that the update calls for, if it calls for any.
    pub(super) fn with_id_options(&mut self, message: &Message) -> Option<Message> {
        if cfg!(keyfold_without = "id-update") {
            return None;
        }
        self.id_update.take_if(|update| update.is_silent() && update.peer.is_none());
        let update = self.id_update.as_mut().filter(|update| !update.is_silent())?;
        let (mut message, progress) = (message.clone(), &mut update.progress);
        progress.sent += 1;
        let repeat = progress.acks_received < ACKS_TO_RECEIVE && progress.sent % REPEAT_EVERY == 0;
        if progress.acks_received == 0 || repeat {
            message.options.set(RECIPIENT_ID, update.own.as_bytes());
        }
        if let Some(peer) = update.peer {
            message.options.set(ACK, peer.id.as_bytes());
            progress.acks_sent = progress.acks_sent.saturating_add(1);
        }
        Some(message)
    }

    /// Takes in the options of an authentic message. One that has no `place` can start an update,
    /// but not overturn it. `origin` is the channel's next sequence number.
    pub(super) fn read_id_options(
        &mut self,
        options: &IdOptions,
        place: Option<Place>,
        origin: u64,
        rng: &mut impl CryptoRng,
    ) -> Result<(), Error> {
        let known = self.id_update.as_ref().and_then(|update| update.peer);
        let in_use = self.id_update.as_ref().is_some_and(|update| update.in_use);
        let may_overturn = !in_use && known.is_none_or(|known| place > Some(known.place));
        match (options.offer, &mut self.id_update) {
            (Some(Some(id)), Some(update)) if known.is_some_and(|known| known.id == id) => {
                update.progress.sent = 0;
            }
            (Some(id), _) if may_overturn => {
                let place = place.unwrap_or((self.generation.saturating_add(1), 0));
                if self.accept_id(id.map(|id| PeerOffer { id, origin, place }), rng).is_none() {
                    self.id_update = None;
                    return Err(Error::NoIdUpdate);
                }
            }
            (None, update) if options.refusal && may_overturn => {
                update.take_if(|update| update.progress.acks_received == 0);
            }
            _ => {}
        }
        // An acknowledgement says nothing of the pair of IDs while the peer's own is unknown, or
        // if it comes beside another than the one we know.
        let acked = |update: &&mut IdUpdate| {
            let agrees = |peer: PeerOffer| options.offer.is_none_or(|id| id == Some(peer.id));
            options.ack == Some(update.own) && update.peer.is_some_and(agrees)
        };
        if let Some(update) = self.id_update.as_mut().filter(acked) {
            update.progress.acks_received = update.progress.acks_received.saturating_add(1);
        }
        Ok(())
    }

    fn accept_id(&mut self, offer: Option<PeerOffer>, rng: &mut impl CryptoRng) -> Option<()> {
        let offer = offer.filter(|offer| self.is_unused(offer.id))?;
        if self.id_update.is_none() {
            let own = self.unused_id(Some(offer.id), rng)?;
            self.begin_id_update(own);
        }
        let update = self.id_update.as_mut()?;
        (update.peer, update.progress) = (Some(offer), Progress::default());
        Some(())
    }

    fn begin_id_update(&mut self, own: Id) {
        self.used_ids.push(own);
        let progress = Progress::default();
        self.id_update = Some(IdUpdate { own, peer: None, in_use: false, progress });
    }

    fn unused_id(&self, taken: Option<Id>, rng: &mut impl CryptoRng) -> Option<Id> {
        if self.used_ids.len() >= MAX_USED_IDS {
            return None;
        }
        let len = NEW_ID_LEN.min(Nonce::max_id_len(self.material.aead));
        // Even of one-byte IDs, most are free.
        (0..32)
            .filter_map(|_| Id::new(&rng.next_u64().to_be_bytes()[..len]))
            .find(|id| self.is_unused(*id) && Some(*id) != taken)
    }

    /// Both directions count: an ID gives the same key whichever peer sends under it.
    fn is_unused(&self, id: Id) -> bool {
        let mut live = [Some(self.ids()), self.bootstrap_ids()].into_iter().flatten();
        id.as_bytes().len() <= Nonce::max_id_len(self.material.aead)
            && !self.used_ids.contains(&id)
            && live.all(|ids| id != ids.sender && id != ids.recipient)
            && self.id_update.as_ref().is_none_or(|update| id != update.own)
    }
}
