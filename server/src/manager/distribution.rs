//! What members and verifiers may read (the profile, section 9), and what a rekey tells them.

use std::sync::Arc;

use keyfold_protocol::ace::{
    CredsFilter, CredsResponse, ErrorId, GroupName, KeyResponse, ManagerProof, NamesResponse, Peer,
    Policies, StaleIds, VerificationData,
};
use keyfold_protocol::coap::Link;
use keyfold_protocol::cose::PublicKey;
use keyfold_protocol::credential::Credential;
use keyfold_protocol::group::{Epoch, Gid, Role, SenderId, signature_encryption_key};
use keyfold_protocol::lkh::{MANAGER_SENDER_ID, Tree};
use time::OffsetDateTime;

use super::paths::set_path;
use super::{Access, Manager, Refusal, stale};
use crate::store::{self, Group, MemberId};

/// Newcomers' credentials ride along with a rekey if they fit this, which saves each member a
/// request. More would cost more than it saves.
const MAX_NEWCOMER_BYTES: usize = 400;
const MAX_NEWCOMERS: usize = 4;
const MAX_GIDS: usize = 64;

/// The message by which members learn of an epoch (the profile, section 11.1).
pub(crate) struct Rekeying {
    message: KeyResponse,
    group: Group,
    tree: Option<Arc<Tree>>,
}

impl Rekeying {
    pub(crate) fn has_paths(&self) -> bool {
        self.tree.is_some()
    }

    /// For an observer of the group, or with `sender_id` for an observer of its node.
    pub(crate) fn notification(&mut self, to: MemberId, sender_id: Option<&SenderId>) -> Vec<u8> {
        self.message.sender_id = sender_id.cloned();
        self.message.parameters = Some(self.group.parameters);
        self.encode(to)
    }

    /// For a `control_uri`, which gets only what has changed.
    pub(crate) fn request(&mut self, to: MemberId) -> Vec<u8> {
        (self.message.sender_id, self.message.parameters) = (None, None);
        self.encode(to)
    }

    fn encode(&mut self, to: MemberId) -> Vec<u8> {
        set_path(&mut self.message, &self.group, self.tree.as_deref(), to);
        std::mem::take(&mut *self.message.encode())
    }
}

impl Manager {
    pub(crate) async fn group_key(&self, access: &Access) -> Result<KeyResponse, Refusal> {
        Ok(self.key_for(&access.group, access.member()?.id).await?)
    }

    /// The key, with the member's own Sender ID.
    pub(crate) async fn node_key(&self, access: &Access) -> Result<KeyResponse, Refusal> {
        let sender_id = access.member()?.profile.sender_id().cloned();
        Ok(KeyResponse { sender_id, ..self.group_key(access).await? })
    }

    /// The caller sends it only to those who were members when `group` was read (invariant 4).
    /// It has no paths if the tree has moved on to another epoch.
    pub(crate) async fn rekeying(&self, group: &Group, paths: bool) -> store::Result<Rekeying> {
        let tree = if paths { self.key_tree(group.id).await? } else { None };
        let tree = tree.filter(|(now, _)| now.epoch == group.epoch).map(|(_, tree)| tree);
        let (stale_ids, newcomers) = self.store.turnover(group, MAX_NEWCOMERS + 1).await?;
        let bytes: usize = newcomers.iter().map(|peer| peer.credential.len()).sum();
        let fit = (1..=MAX_NEWCOMERS).contains(&newcomers.len()) && bytes <= MAX_NEWCOMER_BYTES;
        let peers = fit.then_some(newcomers);
        let message =
            KeyResponse { stale_ids: Some(stale_ids), peers, ..self.key_response(group)? };
        Ok(Rekeying { message, group: group.clone(), tree })
    }

    pub(crate) fn policies(&self, access: &Access) -> Policies {
        policies(&access.group)
    }

    pub(crate) async fn creds(
        &self,
        access: &Access,
        filter: &CredsFilter,
    ) -> Result<CredsResponse, Refusal> {
        let peers = self.peers(&access.group, filter).await?;
        Ok(CredsResponse { epoch: access.group.epoch, peers })
    }

    /// For a member, over the N_C of its latest Join Request.
    pub(crate) fn manager_credential(&self, access: &Access) -> Result<ManagerProof, Refusal> {
        let profile = &access.member()?.profile;
        let credential = profile.sender.as_ref().map(|s| Credential::parse(&s.credential));
        let credential = credential.transpose().map_err(|_| store::Error::Damaged("credential"))?;
        self.prove(&access.group, &profile.cnonce, credential.as_ref().map(Credential::public_key))
    }

    /// For a verifier, over the N_C that it sent.
    pub(crate) fn manager_credential_over(
        &self,
        access: &Access,
        cnonce: &[u8],
    ) -> Result<ManagerProof, Refusal> {
        self.prove(&access.group, super::join::check_cnonce(cnonce)?, None)
    }

    pub(crate) fn verification_data(&self, access: &Access) -> Result<VerificationData, Refusal> {
        let KeyResponse { material, exp, exi, .. } = self.key_response(&access.group)?;
        let parameters = access.group.parameters;
        let key = signature_encryption_key(&parameters, &material).ok_or(ErrorId::NoSignatures)?;
        let (epoch, gid) = (material.epoch, material.gid);
        Ok(VerificationData { epoch, gid, parameters, signature_encryption_key: key, exp, exi })
    }

    /// The Sender IDs that went stale since a member got the key of `since` (section 11.3.1).
    pub(crate) async fn stale_ids(
        &self,
        access: &Access,
        since: Epoch,
    ) -> Result<StaleIds, Refusal> {
        let group = &access.group;
        if since >= group.epoch {
            let reason = format!("the version must be older than the current one, {}", group.epoch);
            return Err(Refusal::Malformed(reason));
        }
        if group.epoch.0 - since.0 >= group.policy.stale_sets.into() {
            return Ok(StaleIds::TooOld);
        }
        let ids = self.store.hot().db().await?.stale_ids(group.id, since, group.epoch).await?;
        let most = stale::most_told(since, group.epoch, group.member_count);
        let too_many = most.is_some_and(|most| ids.len() > most);
        Ok(if too_many { StaleIds::TooOld } else { StaleIds::Known(ids) })
    }

    /// The groups that have these Gids now. Any enrolled device may ask (section 8.5).
    pub(crate) async fn names(&self, gids: &[Gid]) -> Result<NamesResponse, Refusal> {
        if gids.len() > MAX_GIDS {
            return Err(Refusal::Malformed(format!("ask for at most {MAX_GIDS} Gids at once")));
        }
        let groups = self.db().await?.groups_by_gid(gids).await?.into_iter();
        let name = |group: Group| {
            let uri = Link::new(&["ace-group", &group.name]).to_string();
            let uri = Some(uri.trim_matches(['<', '>']).to_owned());
            GroupName { gid: group.gid, name: group.name, uri }
        };
        Ok(NamesResponse(groups.map(name).collect()))
    }

    pub(super) fn key_response(&self, group: &Group) -> store::Result<KeyResponse> {
        // A clock that was set back does not make a key last longer than its lifetime.
        let left = group.expires_at - OffsetDateTime::now_utc().max(group.keyed_at);
        Ok(KeyResponse {
            parameters: Some(group.parameters),
            exp: group.expires_at.unix_timestamp().try_into().ok(),
            exi: Some(left.whole_seconds().try_into().unwrap_or(0)),
            ..KeyResponse::new(self.store.key_material(group)?)
        })
    }

    pub(super) async fn peers(
        &self,
        group: &Group,
        filter: &CredsFilter,
    ) -> store::Result<Vec<Peer>> {
        // A member that meets an unknown sender asks for one ID, which should not read them all.
        let only: Option<Vec<_>> = match filter {
            CredsFilter::Select { include: true, roles, ids } if roles.is_empty() => {
                Some(ids.iter().filter_map(|id| SenderId::new(id)).collect())
            }
            _ => None,
        };
        let mut peers = self.store.hot().db().await?.peers(group.id, only.as_deref()).await?;
        // Whoever checks an announcement may look up its sender like any other.
        if let Some(sender_id) =
            only.into_iter().flatten().find(|id| id.as_bytes() == MANAGER_SENDER_ID)
            && group.control_group_uri.is_some()
        {
            let credential = self.identities.of_group(&group.parameters).credential().as_bytes();
            let roles = Role::Requester.into();
            peers.push(Peer { sender_id, roles, credential: credential.into() });
        }
        peers.retain(|peer| filter.matches(&peer.sender_id, peer.roles));
        Ok(peers)
    }

    pub(super) fn prove(
        &self,
        group: &Group,
        cnonce: &[u8],
        member: Option<&PublicKey>,
    ) -> Result<ManagerProof, Refusal> {
        let identity = self.identities.of_group(&group.parameters);
        ManagerProof::new(identity, &group.parameters, cnonce, member, &mut rand::rng())
            .map_err(|_| store::Error::Damaged("manager key").into())
    }
}

pub(super) fn policies(group: &Group) -> Policies {
    Policies {
        key_update_check_interval: group.policy.check_interval.into(),
        expiration_delta: group.policy.expiration_delta.into(),
    }
}
