use alloc::boxed::Box;
use alloc::collections::VecDeque;
use core::ops::Range;
use core::time::Duration;

use rand_core::CryptoRng;

use super::keys::EpochKeys;
use super::object::Common;
use super::peers::Peer;
use super::recipients::Recipients;
use super::window::Challenger;
use super::{
    Epoch, Gid, History, KeyMaterial, Parameters, Policy, Sender, SenderId, Setup, SetupError,
    Wanted,
};
use crate::collections::Map;
use crate::cose::AeadKey;
use crate::oscore::Sequence;

/// How many past Gids are remembered, to tell an old epoch from another group.
const PAST_EPOCHS: usize = 16;

/// One endpoint's Security Context for one group, through all its epochs.
///
/// Every `now` is the time since any one fixed moment, on a clock that does not go back. The
/// context cannot be cloned, because a copy would repeat its nonces (invariant 2).
#[derive(Debug)]
pub struct GroupContext {
    pub(super) common: Common,
    pub(super) policy: Policy,
    /// `None` for a silent server.
    pub(super) own: Option<Own>,
    /// Changes with the Sender Key, and differs between contexts.
    pub(super) generation: u64,
    pub(super) current: EpochState,
    /// The epoch before, and when its retention ends.
    pub(super) retained: Option<(EpochState, Duration)>,
    pub(super) past: VecDeque<(Gid, Epoch)>,
    pub(super) peers: Map<SenderId, Peer>,
    pub(super) peers_added: usize,
    pub(super) challenger: Challenger,
    pub(super) wanted: Option<Box<Wanted>>,
}

/// The Sender Context.
#[derive(Debug)]
pub(super) struct Own {
    pub(super) sender: Sender,
    pub(super) group_key: Option<AeadKey>,
    pub(super) sequence: Sequence,
    /// Where the first lease began. Above zero, an earlier process has used the Sender Key.
    pub(super) first_leased: Option<u64>,
}

#[derive(Debug)]
pub(super) struct EpochState {
    pub(super) keys: EpochKeys,
    pub(super) recipients: Recipients,
}

impl GroupContext {
    /// A context with no peers, and no sequence numbers until [`Self::lease`].
    pub fn new(setup: Setup, rng: &mut impl CryptoRng) -> Result<Self, SetupError> {
        let Setup { parameters, material, manager, sender, history, policy } = setup;
        match &sender {
            Some(sender) => parameters.check_member(&sender.id, sender.identity.credential())?,
            None if parameters.group_mode.is_none() => return Err(SetupError::NeedsGroupMode),
            None => {}
        }
        Ok(Self {
            common: Common { parameters, manager },
            policy,
            own: sender.map(Own::new),
            generation: rng.next_u64(),
            current: EpochState {
                keys: EpochKeys::derive(parameters, material)?,
                recipients: Recipients::new(policy.max_recipients, history),
            },
            retained: None,
            past: VecDeque::new(),
            peers: Map::new(),
            peers_added: 0,
            challenger: Challenger::new(rng),
            wanted: None,
        })
    }

    pub fn parameters(&self) -> &Parameters {
        &self.common.parameters
    }

    /// The keys of the current epoch.
    pub fn material(&self) -> &KeyMaterial {
        &self.current.keys.material
    }

    /// `None` for a silent server.
    pub fn sender(&self) -> Option<&Sender> {
        self.own.as_ref().map(|own| &own.sender)
    }

    /// Grants sequence numbers for the current epoch and Sender ID. The end of `block` must be
    /// durable first, and a restart must go on from there (invariant 2).
    ///
    /// A block that follows the last directly extends it. No number is handed out twice.
    pub fn lease(&mut self, block: Range<u64>) {
        if let Some(own) = &mut self.own {
            own.first_leased.get_or_insert(block.start);
            own.sequence.lease(block);
        }
    }

    /// The leased sequence numbers that are still unused. The last that can ever be used is
    /// [`PartialIv::MAX`](crate::oscore::PartialIv::MAX).
    pub fn remaining(&self) -> Range<u64> {
        self.own.as_ref().map_or(0..0, |own| own.sequence.remaining())
    }

    /// Moves to a later epoch (section 2.6.3.2). Peers and exchanges stay, replay windows start
    /// empty, and the lease ends: the next may start at zero.
    ///
    /// Store `material` first. Installed again after a crash, it would admit replays.
    pub fn rekey(&mut self, material: KeyMaterial, now: Duration) -> Result<(), SetupError> {
        let (offered, current) = (material.epoch, self.material().epoch);
        if offered <= current {
            return Err(SetupError::NotNewer { offered, current });
        }
        if material.gid == self.material().gid || self.past_epoch(&material.gid).is_some() {
            return Err(SetupError::GidReused(material.gid));
        }
        let next = EpochState {
            keys: EpochKeys::derive(self.common.parameters, material)?,
            recipients: Recipients::new(self.policy.max_recipients, History::Fresh),
        };
        let old = core::mem::replace(&mut self.current, next);
        self.past.truncate(PAST_EPOCHS - 1);
        self.past.push_front((old.keys.material.gid.clone(), current));
        self.retained = Some((old, now.saturating_add(self.policy.retention)));
        self.expire(now);
        self.own = self.own.take().map(|own| Own::new(own.sender));
        self.generation = self.generation.wrapping_add(1);
        Ok(())
    }

    /// Takes a new Sender ID, credential or set of roles (section 2.6.3.1). Replay windows and
    /// exchanges stay. A new Sender ID ends the lease: the next may start at zero.
    pub fn set_sender(&mut self, sender: Sender) -> Result<(), SetupError> {
        self.common.parameters.check_member(&sender.id, sender.identity.credential())?;
        if self.peers.contains_key(&sender.id) {
            return Err(SetupError::SenderIdTaken(sender.id));
        }
        if self.sender().is_none_or(|old| old.identity.credential() != sender.identity.credential())
        {
            self.peers.values_mut().for_each(|peer| peer.shared = None);
        }
        self.epochs_mut().for_each(|epoch| epoch.recipients.forget_pairwise_keys(None));
        match &mut self.own {
            Some(own) if own.sender.id == sender.id => own.sender = sender,
            own => *own = Some(Own::new(sender)),
        }
        self.generation = self.generation.wrapping_add(1);
        Ok(())
    }

    /// Erases the epoch before if its retention is over (invariant 7). Receiving does this too.
    pub fn expire(&mut self, now: Duration) {
        if self.retained.as_ref().is_some_and(|(_, end)| now >= *end) {
            self.retained = None;
        }
    }

    pub(super) fn is_own(&self, id: &SenderId) -> bool {
        self.sender().is_some_and(|own| own.id == *id)
    }

    pub(super) fn past_epoch(&self, gid: &Gid) -> Option<Epoch> {
        self.past.iter().find(|(past, _)| past == gid).map(|(_, epoch)| *epoch)
    }

    pub(super) fn epochs_mut(&mut self) -> impl Iterator<Item = &mut EpochState> {
        core::iter::once(&mut self.current).chain(self.retained.as_mut().map(|(epoch, _)| epoch))
    }
}

impl Own {
    fn new(sender: Sender) -> Self {
        Self { sender, group_key: None, sequence: Sequence::default(), first_leased: None }
    }
}
