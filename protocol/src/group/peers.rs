//! The credentials and roles of the other members, which outlast epochs.

use alloc::boxed::Box;

use super::context::GroupContext;
use super::recipients::cached;
use super::{Parameters, Role, Roles, SenderId, SetupError, Wanted};
use crate::Secret;
use crate::cose::CryptoError;
use crate::credential::{Credential, Identity};

#[derive(Debug)]
pub(super) struct Peer {
    pub(super) credential: Credential,
    pub(super) roles: Roles,
    pub(super) is_manager: bool,
    /// Grows with each Sender ID learned. Of one member's two, the later has the higher.
    pub(super) serial: usize,
    /// The Diffie-Hellman secret. Keeping it spares a rekey, or a forgery, that cost.
    pub(super) shared: Option<Secret>,
}

impl Peer {
    /// The credential, and the secret shared with its holder.
    pub(super) fn agree(
        &mut self,
        own: &Identity,
        wanted: &mut Option<Box<Wanted>>,
    ) -> Result<(&Credential, &Secret), CryptoError> {
        let theirs = self.credential.public_key();
        let shared = cached(&mut self.shared, || {
            if own.key().is_external() {
                *wanted = Some(Box::new(Wanted::Agreement(theirs.clone())));
            }
            own.key().agree(theirs)
        })?;
        Ok((&self.credential, shared))
    }
}

impl GroupContext {
    /// Adds a member as the Group Manager describes it, or updates its credential and roles. Its
    /// replay window stays. This member's own entry, which a list of members has, is ignored.
    pub fn add_peer(
        &mut self,
        id: SenderId,
        credential: Credential,
        roles: Roles,
    ) -> Result<(), SetupError> {
        if self.sender().is_some_and(|own| own.id == id && *own.identity.credential() == credential)
        {
            return Ok(());
        }
        self.common.parameters.check_member(&id, &credential)?;
        self.insert_peer(id, credential, roles, false)
    }

    /// Accepts requests that the Group Manager sends under `id`, which no member has.
    ///
    /// They are never challenged or dropped as a baseline, so after a restart a replay of one is
    /// delivered: their content has to show whether it is new.
    pub fn add_manager(&mut self, id: SenderId) -> Result<(), SetupError> {
        let manager = self.common.manager.clone();
        // The manager's credential may have another format than the members' (section 2.4).
        Parameters { credential_format: manager.format(), ..self.common.parameters }
            .check_member(&id, &manager)?;
        self.insert_peer(id, manager, Role::Requester.into(), true)
    }

    /// Forgets a stale Sender ID, also in a retained epoch.
    ///
    /// If it has a Recipient Context in the current epoch, every context made later in that epoch
    /// starts without a replay window (section 2.6.1.2). So rekey first, and then remove.
    pub fn remove_peer(&mut self, id: &SenderId) {
        self.peers.remove(id);
        self.epochs_mut().for_each(|epoch| epoch.recipients.remove(id));
    }

    /// The credential and roles of a member.
    pub fn peer(&self, id: &SenderId) -> Option<(&Credential, Roles)> {
        self.peers.get(id).filter(|peer| !peer.is_manager).map(|p| (&p.credential, p.roles))
    }

    /// The members that were added, by Sender ID.
    pub fn peers(&self) -> impl Iterator<Item = (&SenderId, &Credential, Roles)> {
        let members = self.peers.iter().filter(|(_, peer)| !peer.is_manager);
        members.map(|(id, peer)| (id, &peer.credential, peer.roles))
    }

    fn insert_peer(
        &mut self,
        id: SenderId,
        credential: Credential,
        roles: Roles,
        is_manager: bool,
    ) -> Result<(), SetupError> {
        if self.is_own(&id) {
            return Err(SetupError::SenderIdTaken(id));
        }
        match self.peers.get_mut(&id) {
            Some(peer) if peer.is_manager != is_manager => {
                return Err(SetupError::SenderIdTaken(id));
            }
            Some(peer) if peer.credential == credential => peer.roles = roles,
            Some(peer) => {
                (peer.credential, peer.roles, peer.shared) = (credential, roles, None);
                self.epochs_mut().for_each(|e| e.recipients.forget_pairwise_keys(Some(&id)));
            }
            None => {
                self.peers_added = self.peers_added.saturating_add(1);
                let serial = self.peers_added;
                self.peers.insert(id, Peer { credential, roles, is_manager, serial, shared: None });
            }
        }
        Ok(())
    }
}

impl Parameters {
    pub(super) fn check_member(
        &self,
        id: &SenderId,
        credential: &Credential,
    ) -> Result<(), SetupError> {
        self.check_credential(credential)?;
        let max = self.max_sender_id_len();
        if id.as_bytes().len() > max {
            return Err(SetupError::SenderIdTooLong { id: id.clone(), max });
        }
        Ok(())
    }
}
