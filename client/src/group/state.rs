//! What a member holds of one group. Every change is stored before it takes effect.

use std::time::{Duration, Instant};

use keyfold_protocol::ace::{KeyResponse, Peer, Policies, StaleIds};
use keyfold_protocol::credential::{Credential, Identity};
use keyfold_protocol::group::{
    Epoch, GroupContext, History, Policy, Roles, Sender, SenderId, Setup,
};
use keyfold_protocol::lkh::{MANAGER_SENDER_ID, Path};
use keyfold_protocol::oscon::Replays;
use keyfold_protocol::oscore::PartialIv;

use crate::{Ending, Error, Result, Store, unix_time};

/// Sequence numbers taken with one write. A restart skips what is left of them.
const LEASE: u64 = 256;
/// Leaves a million messages in which to reach the manager for a new Sender ID.
const RENEW_AT: u64 = PartialIv::MAX - (1 << 20);

pub(crate) enum State {
    Member(Box<Membership>),
    Ended(Ending),
}

/// What a join yields.
pub(crate) struct Admission {
    pub(crate) node: String,
    pub(crate) roles: Roles,
    pub(crate) identity: Option<Identity>,
    pub(crate) manager: Credential,
    pub(crate) control_uri: Option<String>,
    pub(crate) keys: KeyResponse,
    /// Whether the device was a member already, and so may have had this key before.
    pub(crate) again: bool,
}

pub(crate) struct Membership {
    pub(super) store: Store,
    pub(super) name: String,
    pub(super) node: String,
    pub(super) roles: Roles,
    pub(super) manager: Credential,
    pub(super) control_uri: Option<String>,
    pub(super) control_group_uri: Option<String>,
    pub(super) policies: Policies,
    pub(super) context: GroupContext,
    pub(super) path: Option<Path>,
    pub(super) progress: Progress,
    pub(super) active: bool,
    /// Set once the manager has shown another Sender ID. Nothing is sent until a join has given one.
    pub(super) displaced: bool,
    /// When the key expires, in seconds since 1970 on this device's clock.
    pub(super) expires: Option<u64>,
    /// Set while memory is ahead of the disk. Nothing is sent or delivered until it has caught up.
    unsaved: bool,
    started: Instant,
}

/// What has been done with the current epoch's keys.
#[derive(Default)]
pub(super) struct Progress {
    /// The first sequence number that no process has leased (invariant 2).
    pub(super) leased: u64,
    /// Whether a request may have been delivered, so that a restart loses replay windows.
    pub(super) heard: bool,
    pub(super) replays: Replays,
}

impl Admission {
    /// Takes over a newer key that reached the `outgoing` membership while this was on its way.
    /// Going back, and then forward again, would forget what was heard under that key.
    pub(crate) fn catch_up_with(&mut self, outgoing: &State, began_at: Epoch) {
        if let State::Member(old) = outgoing
            && old.epoch() > began_at.max(self.keys.material.epoch)
        {
            self.keys.material = old.context.material().clone();
            // Some of them may have gone since.
            self.keys.peers = None;
        }
    }
}

impl State {
    pub(crate) fn admitted(
        store: &Store,
        name: &str,
        admission: Admission,
        before: Option<Self>,
        policy: Policy,
    ) -> Result<Self> {
        let mut progress = Progress::default();
        if let Some(Self::Member(old)) = before {
            let same_id = old.sender_id() == admission.keys.sender_id.as_ref();
            // Invariant 2, also with a manager that hands out the same Sender ID again.
            let leased = if same_id { old.progress.leased } else { 0 };
            if old.context.material().gid == admission.keys.material.gid {
                progress = old.progress;
            }
            progress.leased = leased;
        } else {
            // A member that has lost its state has lost its replay windows.
            progress.heard = admission.again;
        }
        let mut membership = Membership::new(store, name, admission, progress, policy)?;
        membership.save()?;
        Ok(Self::Member(Box::new(membership)))
    }
}

impl Membership {
    pub(super) fn new(
        store: &Store,
        name: &str,
        admission: Admission,
        progress: Progress,
        policy: Policy,
    ) -> Result<Self> {
        let Admission { node, roles, identity, manager, control_uri, keys, .. } = admission;
        let sender = identity.map(|identity| match keys.sender_id.clone() {
            Some(id) => Ok(Sender { id, identity, roles }),
            None => Err(Error::Incomplete("a Sender ID")),
        });
        let setup = Setup {
            parameters: keys.parameters.ok_or(Error::Incomplete("the group's algorithms"))?,
            material: keys.material.clone(),
            manager: manager.clone(),
            sender: sender.transpose()?,
            history: if progress.heard { History::Unknown } else { History::Fresh },
            policy,
        };
        let context = GroupContext::new(setup, &mut rand::rng())?;
        let mut membership = Self {
            store: store.clone(),
            name: name.into(),
            node,
            roles,
            manager,
            control_uri,
            control_group_uri: None,
            policies: Policies::default(),
            context,
            path: None,
            progress,
            active: true,
            displaced: false,
            expires: None,
            unsaved: false,
            started: Instant::now(),
        };
        membership.absorb(keys);
        Ok(membership)
    }

    pub(super) fn epoch(&self) -> Epoch {
        self.context.material().epoch
    }

    pub(super) fn sender_id(&self) -> Option<&SenderId> {
        self.context.sender().map(|sender| &sender.id)
    }

    /// The engine's clock.
    pub(super) fn now(&self) -> Duration {
        self.started.elapsed()
    }

    pub(super) fn is_worn(&self) -> bool {
        self.progress.leased >= RENEW_AT
    }

    /// Takes keys from the manager, unless they are older than those held. `stale` covers the
    /// epochs in between.
    pub(super) fn install(&mut self, mut keys: KeyResponse, stale: &StaleIds) -> Result<()> {
        if keys.material.epoch < self.epoch() {
            return Ok(());
        }
        // A key that comes without a path takes the member out of the hierarchy.
        if self.path.is_some() && keys.mgt_key_material.is_none() {
            (self.path, self.control_group_uri) = (None, None);
        }
        if keys.material.epoch > self.epoch() {
            if keys.keeps_salt {
                keys.material.master_salt.clone_from(&self.context.material().master_salt);
            }
            self.context.rekey(keys.material.clone(), self.now())?;
            (self.progress, self.path, self.expires) = Default::default();
            let stale = match stale {
                StaleIds::Known(ids) => ids.clone(),
                StaleIds::TooOld => self.context.peers().map(|(id, ..)| id.clone()).collect(),
            };
            stale.iter().for_each(|id| self.context.remove_peer(id));
        }
        self.absorb(keys);
        self.save()
    }

    pub(super) fn add_peers(&mut self, peers: Vec<Peer>) {
        for Peer { sender_id, roles, credential } in peers {
            let added =
                Credential::parse(&credential).map_err(Error::from).and_then(|credential| {
                    Ok(self.context.add_peer(sender_id.clone(), credential, roles)?)
                });
            if let Err(reason) = added {
                tracing::warn!(group = self.name, %sender_id, %reason, "passed over a credential");
            }
        }
    }

    /// Takes a new Sender ID or identity. Only an ID that was issued just now counts from zero.
    pub(super) fn change_sender(
        &mut self,
        change: impl FnOnce(&mut Sender),
        new: bool,
    ) -> Result<()> {
        let Some(mut sender) = self.context.sender().cloned() else { return Ok(()) };
        change(&mut sender);
        let restarts = new && self.sender_id() != Some(&sender.id);
        self.context.set_sender(sender)?;
        if restarts {
            self.progress.leased = 0;
        }
        self.save()
    }

    /// The context, with a sequence number ready if it can send at all.
    pub(super) fn for_sending(&mut self) -> Result<&mut GroupContext> {
        self.check_sending()?;
        if self.context.remaining().is_empty() && self.sender_id().is_some() {
            let block = self.lease(LEASE)?;
            self.context.lease(block);
        }
        Ok(&mut self.context)
    }

    /// Invariant 2: the end of the block is durable before any number in it is used.
    pub(super) fn lease(&mut self, count: u64) -> Result<std::ops::Range<u64>> {
        let start = self.progress.leased;
        self.progress.leased = start.saturating_add(count);
        self.save()?;
        Ok(start..self.progress.leased)
    }

    /// Whether the keys may be used, with `grace` seconds past their expiry.
    pub(super) fn check(&mut self, grace: u64) -> Result<()> {
        if self.unsaved {
            self.save()?;
        }
        match self.expires {
            _ if !self.active => Err(Error::Inactive),
            Some(end) if unix_time() >= end.saturating_add(grace) => Err(Error::Expired),
            _ => Ok(()),
        }
    }

    pub(super) fn check_sending(&mut self) -> Result<()> {
        self.check(0)?;
        if self.displaced { Err(Error::Displaced) } else { Ok(()) }
    }

    pub(super) fn check_receiving(&mut self) -> Result<()> {
        self.check(self.policies.expiration_delta)
    }

    pub(super) fn save(&mut self) -> Result<()> {
        let written = self.write();
        self.unsaved = written.is_err();
        written
    }

    /// Takes what comes with a key of the current epoch.
    fn absorb(&mut self, keys: KeyResponse) {
        self.policies = keys.policies.unwrap_or(self.policies);
        // `exi` does not depend on this device knowing the date.
        let relative = keys.exi.map(|left| unix_time().saturating_add(left));
        self.expires = relative.or(keys.exp).or(self.expires);
        if let Some(path) = keys.mgt_key_material {
            self.path = Path::decode(path.expose()).ok();
        }
        if let Some(uri) = keys.control_group_uri {
            let added = SenderId::new(&MANAGER_SENDER_ID).map(|id| self.context.add_manager(id));
            if let Some(Err(reason)) = added {
                tracing::warn!(group = self.name, %reason, "no multicast rekeys");
            }
            self.control_group_uri = Some(uri);
        }
        self.add_peers(keys.peers.unwrap_or_default());
    }
}
