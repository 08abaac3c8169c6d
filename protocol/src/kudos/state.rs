//! The durable part of a channel, and how a key update changes it.

use alloc::boxed::Box;
use alloc::vec::Vec;

use rand_core::CryptoRng;

use super::Support;
use super::id_update::{IdUpdate, Ids, MAX_USED_IDS};
use super::key_update::{Nonces, update};
use super::limits::Usage;
use crate::oscore::{Error, Id, KudosField, Material, ReplayWindow};

/// A peer that forgets its nonce, or a replay, can leave several key updates open.
const MAX_CANDIDATES: usize = 3;
const MAX_SPENT: usize = 16;

/// Everything about a channel that must survive a restart, apart from its lease.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct State {
    /// The working secret and IDs, which both peers are known to have: CTX_OLD during an update.
    pub(super) material: Material,
    /// The channel's sequence number that is Partial IV zero under these IDs.
    pub(super) origin: u64,
    /// When the Master Secret was agreed.
    pub(super) born: u64,
    /// Orders notifications across updates. It grows by two, to leave a place for CTX_TEMP.
    pub(super) generation: u64,
    pub(super) usage: Usage,
    pub(super) peer: Support,
    /// The pre-shared material, for as long as KUDOS may have to run without forward secrecy.
    pub(super) bootstrap: Option<Box<Material>>,
    /// The nonce of our divergent messages. With forward secrecy it never changes, not even in a
    /// crash: so only one CTX_NEW can arise, and the peers cannot confirm different ones.
    pub(super) offer: Option<KudosField>,
    pub(super) candidates: Vec<Candidate>,
    /// The peer's latest nonces under the pre-shared secret, for refusing replays.
    pub(super) spent: Vec<KudosField>,
    pub(super) id_update: Option<IdUpdate>,
    /// IDs that must not be taken again.
    pub(super) used_ids: Vec<Id>,
}

/// A CTX_NEW that waits for the peer's confirmation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Candidate {
    pub(super) nonces: Nonces,
    /// Whether it protects all that we send, and not only replies to divergent requests.
    pub(super) leads: bool,
    /// The window of the peer's CTX_TEMP. It is not stored: such requests are never acted on.
    pub(super) window: ReplayWindow,
}

impl State {
    /// For material from a handshake at `now`, in seconds on any clock that survives a restart.
    pub fn new(material: Material, peer: Support, now: u64) -> Self {
        Self {
            material,
            origin: 0,
            born: now,
            generation: 0,
            usage: Usage::default(),
            peer,
            bootstrap: None,
            offer: None,
            candidates: Vec::new(),
            spent: Vec::new(),
            id_update: None,
            used_ids: Vec::new(),
        }
    }

    /// For a pre-shared secret, to which a peer without storage returns after each power cut. It is
    /// erased by the first key update with forward secrecy.
    pub fn pre_shared(material: Material, peer: Support, now: u64) -> Self {
        let bootstrap = (peer != Support::Full).then(|| Box::new(material.clone()));
        Self { bootstrap, ..Self::new(material, peer, now) }
    }

    /// The working material.
    pub fn material(&self) -> &Material {
        &self.material
    }

    /// What is known of the peer.
    pub fn peer(&self) -> Support {
        self.peer
    }

    /// Every kid under which a request may come, the working one first. There are at most three.
    pub fn recipient_ids(&self) -> Vec<Id> {
        let offered = self.id_update.as_ref().map(|update| update.own);
        let pre_shared = self.bootstrap.as_ref().map(|material| material.recipient_id);
        let working = self.material.recipient_id;
        let others = [offered, pre_shared].into_iter().flatten().filter(|id| *id != working);
        [working].into_iter().chain(others).collect()
    }

    pub(super) fn ids(&self) -> Ids {
        Ids::of(&self.material, self.origin)
    }

    pub(super) fn next_ids(&self) -> Option<Ids> {
        self.id_update.as_ref().and_then(IdUpdate::ids)
    }

    pub(super) fn bootstrap_ids(&self) -> Option<Ids> {
        self.bootstrap.as_ref().map(|material| Ids::of(material, 0))
    }

    /// What KUDOS starts from in the given mode.
    pub(super) fn parent(&self, stateless: bool) -> Result<&Material, Error> {
        if stateless {
            self.bootstrap.as_deref().ok_or(Error::Downgrade)
        } else {
            Ok(&self.material)
        }
    }

    /// The material of CTX_NEW or, without nonces, the working material.
    pub(super) fn material_after(&self, nonces: Option<Nonces>) -> Result<Material, Error> {
        let Some(nonces) = nonces else { return Ok(self.material.clone()) };
        update(self.parent(nonces.is_stateless())?, nonces.own.as_bytes(), nonces.peer.as_bytes())
    }

    pub(super) fn leading(&self) -> Option<Nonces> {
        self.candidates.iter().find(|candidate| candidate.leads).map(|candidate| candidate.nonces)
    }

    /// Whether all that we send is KUDOS messages.
    pub(super) fn is_updating_keys(&self) -> bool {
        self.offer.is_some() || self.leading().is_some()
    }

    pub(super) fn candidate(&mut self, peer: KudosField) -> Option<&mut Candidate> {
        self.candidates.iter_mut().find(|candidate| candidate.nonces.peer == peer)
    }

    /// Pairs the nonce of a divergent message with one of ours.
    pub(super) fn add_candidate(
        &mut self,
        peer: KudosField,
        stateless: bool,
        preserve: bool,
        rng: &mut impl CryptoRng,
    ) -> Nonces {
        let preserve = preserve && peer.preserves_observations();
        let offer = self.offer.filter(|offer| offer.is_stateless() == stateless);
        let own =
            offer.unwrap_or_else(|| KudosField::random(stateless, preserve, rng).convergent());
        let nonces = Nonces { own, peer };
        if stateless && !self.is_updating_keys() {
            // Replays can draw replies without end, and must not use up the way back.
            self.usage.kudos_messages = 0;
        }
        self.candidates.push(Candidate { nonces, leads: false, window: ReplayWindow::default() });
        keep_last(&mut self.candidates, MAX_CANDIDATES);
        nonces
    }

    pub(super) fn lead_with(&mut self, nonces: Option<Nonces>) {
        self.candidates.iter_mut().for_each(|c| c.leads = Some(c.nonces) == nonces);
    }

    /// Moves to the secret and the IDs that the peer has been seen to use. The old secret is gone
    /// afterwards (invariant 7).
    pub(super) fn confirm(
        &mut self,
        nonces: Option<Nonces>,
        ids: Ids,
        now: u64,
    ) -> Result<(), Error> {
        let old = self.ids();
        self.material = ids.apply(self.material_after(nonces)?);
        self.origin = ids.origin;
        self.generation = self.generation.saturating_add(2);
        self.usage = Usage::default();
        self.id_update.take_if(|update| update.ids() == Some(ids));
        if let Some(nonces) = nonces {
            self.born = now;
            self.end_key_update(nonces);
        }
        // Invariant 2: our convergent messages have used the old IDs under the new secret too.
        if ids != old {
            self.used_ids.extend([old.sender, old.recipient]);
        }
        Ok(())
    }

    fn end_key_update(&mut self, nonces: Nonces) {
        let candidates = core::mem::take(&mut self.candidates);
        self.offer = None;
        // A new secret frees the IDs, but preserved observations still name recent ones.
        let kept = if nonces.preserve_observations() { MAX_USED_IDS / 2 } else { 0 };
        keep_last(&mut self.used_ids, kept);
        if nonces.is_stateless() {
            self.peer = Support::Stateless;
            self.spent.extend(candidates.iter().map(|candidate| candidate.nonces.peer));
            if !nonces.peer.is_convergent() && !self.spent.contains(&nonces.peer) {
                self.spent.push(nonces.peer);
            }
            keep_last(&mut self.spent, MAX_SPENT);
            self.id_update.iter_mut().for_each(IdUpdate::distrust_acks);
        } else {
            self.peer = Support::Full;
            self.bootstrap = None;
            self.spent = Vec::new();
        }
    }
}

fn keep_last<T>(items: &mut Vec<T>, count: usize) {
    items.drain(..items.len().saturating_sub(count));
}

#[cfg(test)]
mod tests {
    use rand_chacha::ChaCha8Rng;
    use rand_core::SeedableRng;

    use super::*;

    #[test]
    fn invariant_2_ids_that_end_with_a_key_update_stay_used() {
        let [a, b, sender, recipient] = [0, 1, 2, 3].map(|id| Id::new(&[id]).unwrap());
        let mut state = State::new(Material::new([7; 16][..].into(), a, b), Support::Full, 0);
        let rng = &mut ChaCha8Rng::seed_from_u64(1);
        let nonces = state.add_candidate(KudosField::random(false, false, rng), false, false, rng);
        state.confirm(Some(nonces), Ids { sender, recipient, origin: 0 }, 0).unwrap();
        assert_eq!(state.used_ids, [a, b]);
    }
}
