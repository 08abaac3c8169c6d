//! What a member holds of one group, and the rules for using it.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;
use core::ops::Range;

use keyfold_protocol::Secret;
use keyfold_protocol::ace::{KeyResponse, Peer, Policies};
use keyfold_protocol::credential::Credential;
use keyfold_protocol::group::{Epoch, GroupContext, History, Roles, Sender, SenderId, Setup};
use keyfold_protocol::lkh::MANAGER_SENDER_ID;
use keyfold_protocol::oscore::PartialIv;

use crate::io::Io;
use crate::time::{HOUR, Millis, NEVER, duration, of_seconds};
use crate::{Config, Error, Result, Saved};

/// Sequence numbers taken with one write. A restart skips what is left of them.
const LEASE: u64 = 256;
/// Leaves a million messages in which to reach the manager for a new Sender ID.
const RENEW_AT: u64 = PartialIv::MAX - (1 << 20);

/// What has changed in a membership, as bits.
pub(crate) mod changes {
    /// What a join settles.
    pub(crate) const TERMS: u8 = 1;
    /// The key, and what has been done with it.
    pub(crate) const KEY: u8 = 2;
    pub(crate) const PEERS: u8 = 4;
    pub(crate) const STORED: u8 = TERMS | KEY | PEERS;
    pub(crate) const STATUS: u8 = 8;
}

pub(crate) struct Membership {
    pub(crate) node: String,
    pub(crate) roles: Roles,
    pub(crate) manager: Credential,
    pub(crate) control_uri: Option<String>,
    pub(crate) key_hierarchy: bool,
    pub(crate) control_group_uri: Option<String>,
    pub(crate) path: Option<Secret>,
    pub(crate) policies: Policies,
    pub(crate) context: GroupContext,
    /// The first sequence number that no life has leased (invariant 2).
    pub(crate) leased: u64,
    /// Whether a request may have been delivered, so that a restart loses replay windows.
    pub(crate) heard: bool,
    /// The OSCON objects that were opened in this epoch.
    pub(crate) replays: Vec<u8>,
    pub(crate) active: bool,
    /// Set once the manager has, or may have, another Sender ID or credential for this member.
    pub(crate) displaced: bool,
    /// Whether messages under earlier keys are still accepted for a while.
    pub(crate) retains: bool,
    /// Set if some peers may have gone since this epoch. None is heard until it is known which.
    pub(crate) unvetted: Option<Epoch>,
    pub(crate) expires_at: Millis,
    /// The same by the manager's clock.
    pub(crate) exp: Option<u64>,
    pub(crate) changes: u8,
}

impl Membership {
    pub(crate) fn new(saved: Saved, config: &Config, io: &mut Io) -> Result<Box<Self>> {
        let Saved { roles, identity, manager, keys, heard, .. } = saved;
        let sender = identity.map(|identity| match keys.sender_id.clone() {
            Some(id) => Ok(Sender { id, identity, roles }),
            None => Err(Error::Incomplete("a Sender ID")),
        });
        let setup = Setup {
            parameters: keys.parameters.ok_or(Error::Incomplete("the group's algorithms"))?,
            material: keys.material.clone(),
            manager: manager.clone(),
            sender: sender.transpose()?,
            history: if heard { History::Unknown } else { History::Fresh },
            policy: config.policy,
        };
        let mut membership = Box::new(Self {
            node: saved.node,
            roles,
            manager,
            control_uri: saved.control_uri,
            key_hierarchy: saved.key_hierarchy,
            control_group_uri: None,
            path: None,
            policies: Policies::default(),
            context: GroupContext::new(setup, &mut io.rng)?,
            leased: saved.leased,
            heard,
            retains: !config.policy.retention.is_zero(),
            replays: saved.replays,
            active: saved.active,
            displaced: saved.displaced,
            unvetted: saved.unvetted,
            expires_at: NEVER,
            exp: None,
            changes: 0,
        });
        membership.absorb(keys, config, io);
        Ok(membership)
    }

    pub(crate) fn epoch(&self) -> Epoch {
        self.context.material().epoch
    }

    pub(crate) fn sender_id(&self) -> Option<&SenderId> {
        self.context.sender().map(|sender| &sender.id)
    }

    pub(crate) fn is_worn(&self) -> bool {
        self.leased >= RENEW_AT
    }

    /// Whether messages from `id` can be verified now.
    pub(crate) fn hears(&self, id: &SenderId) -> bool {
        self.unvetted.is_none() && self.context.peer(id).is_some()
    }

    /// Takes keys from the manager, unless they are older than those held. The new key serves at
    /// once, also if it does not say who has gone (the profile, section 11.2).
    pub(crate) fn install(
        &mut self,
        mut keys: KeyResponse,
        config: &Config,
        io: &Io,
    ) -> Result<()> {
        let (held, offered) = (self.epoch(), keys.material.epoch);
        if offered > held {
            if keys.keeps_salt {
                keys.material.master_salt.clone_from(&self.context.material().master_salt);
            }
            self.context.rekey(keys.material.clone(), duration(io.now))?;
            (self.leased, self.heard, self.replays) = (0, false, Vec::new());
            (self.expires_at, self.exp) = (NEVER, None);
            self.changes |= changes::KEY | changes::PEERS | changes::STATUS;
            match keys.stale_ids.take().filter(|_| offered.0 - held.0 == 1) {
                Some(stale) => self.remove_peers(&stale),
                None if self.context.peers().next().is_none() => {}
                None => _ = self.unvetted.get_or_insert(held),
            }
        } else if keys.material.gid != self.context.material().gid {
            return Ok(());
        }
        self.absorb(keys, config, io);
        Ok(())
    }

    pub(crate) fn remove_peers(&mut self, stale: &[SenderId]) {
        stale.iter().for_each(|id| self.context.remove_peer(id));
        self.changes |= changes::PEERS | changes::STATUS;
    }

    /// Adds those that there is room for. One with an unusable credential is passed over.
    pub(crate) fn add_peers(&mut self, peers: Vec<Peer>, io: &Io) {
        let mut count = self.context.peers().count();
        for Peer { sender_id, roles, credential } in peers {
            let is_new = match self.context.peer(&sender_id) {
                Some((known, was)) if known.as_bytes() == credential && was == roles => continue,
                known => known.is_none(),
            };
            if (!is_new || count < io.limits.peers)
                && let Ok(credential) = Credential::parse(&credential)
                && self.context.add_peer(sender_id, credential, roles).is_ok()
            {
                count += usize::from(is_new);
                self.changes |= changes::PEERS | changes::STATUS;
            }
        }
    }

    /// Takes a Sender ID that answered this member's own renewal, or a new identity.
    pub(crate) fn change_sender(&mut self, change: impl FnOnce(&mut Sender)) -> Result<()> {
        let Some(mut sender) = self.context.sender().cloned() else { return Ok(()) };
        change(&mut sender);
        let is_new = self.sender_id() != Some(&sender.id);
        self.context.set_sender(sender)?;
        if is_new {
            self.leased = 0;
        }
        self.changes |= changes::TERMS | changes::KEY | changes::STATUS;
        Ok(())
    }

    pub(crate) fn set_displaced(&mut self, displaced: bool) {
        if core::mem::replace(&mut self.displaced, displaced) != displaced {
            self.changes |= changes::KEY | changes::STATUS;
        }
    }

    /// The context, with a sequence number ready if it can send at all.
    pub(crate) fn for_sending(&mut self, now: Millis) -> Result<&mut GroupContext> {
        self.check_sending(now)?;
        if self.context.remaining().is_empty() && self.sender_id().is_some() {
            let block = self.lease(LEASE);
            self.context.lease(block);
        }
        Ok(&mut self.context)
    }

    /// Invariant 2: no datagram leaves before the end of the block is stored.
    pub(crate) fn lease(&mut self, count: u64) -> Range<u64> {
        let start = self.leased;
        self.leased = start.saturating_add(count);
        self.changes |= changes::KEY;
        start..self.leased
    }

    pub(crate) fn check_sending(&self, now: Millis) -> Result<()> {
        self.check(now, 0)?;
        if self.displaced { Err(Error::Displaced) } else { Ok(()) }
    }

    pub(crate) fn check_receiving(&self, now: Millis) -> Result<()> {
        self.check(now, of_seconds(self.policies.expiration_delta))
    }

    fn check(&self, now: Millis, grace: Millis) -> Result<()> {
        match self.active {
            false => Err(Error::Inactive),
            true if now >= self.expires_at.saturating_add(grace) => Err(Error::Expired),
            true => Ok(()),
        }
    }

    /// Takes what comes with a key of the current epoch. What is as it was causes no write.
    fn absorb(&mut self, keys: KeyResponse, config: &Config, io: &Io) {
        // `exi` does not depend on this device knowing the date.
        let by_date = keys.exp.filter(|_| config.clock_is_date).map(of_seconds);
        let expires_at = keys.exi.map(|left| io.now + of_seconds(left)).or(by_date);
        let expires_at = expires_at.unwrap_or(self.expires_at);
        let policies = keys.policies.unwrap_or(self.policies);
        // A key that comes without a path takes the member out of the hierarchy.
        let has_left = self.path.is_some() && keys.mgt_key_material.is_none();
        let kept = self.control_group_uri.clone().filter(|_| !has_left);
        let uri = keys.control_group_uri.or(kept).filter(|_| cfg!(feature = "key-hierarchy"));
        if expires_at.abs_diff(self.expires_at) > 24 * HOUR
            || (io.now < expires_at) != (io.now < self.expires_at)
            || policies != self.policies
            || keys.mgt_key_material != self.path
            || uri != self.control_group_uri
        {
            self.changes |= changes::KEY | changes::STATUS;
        }
        if uri.is_some()
            && let Some(id) = SenderId::new(&MANAGER_SENDER_ID)
        {
            // If this fails no announcement is confirmed, and keys come point to point.
            _ = self.context.add_manager(id);
        }
        (self.expires_at, self.exp) = (expires_at, keys.exp.or(self.exp));
        (self.policies, self.path, self.control_group_uri) = (policies, keys.mgt_key_material, uri);
        self.add_peers(keys.peers.unwrap_or_default(), io);
    }
}
