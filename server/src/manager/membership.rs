//! What a member changes about itself: its Sender ID, its credential, and being a member.

use keyfold_protocol::ace::{CredentialUpdate, ErrorId, KeyResponse, RenewalResponse};
use keyfold_protocol::group::Epoch;

use super::admission::{self, Application};
use super::change::{Cause, GroupChange};
use super::join::{check_cnonce, eligible, invalid_proof};
use super::{Access, Manager, Refusal, identifiers};
use crate::store::{Member, Tx};

impl Manager {
    /// The grant stays, so the device can join again.
    pub(crate) async fn leave(&self, access: &Access) -> Result<(), Refusal> {
        let (tx, mut change, member) = self.open_as_member(access).await?;
        change.remove(&access.caller.name, &member, Cause::Leave);
        self.commit_one(tx, change).await?;
        Ok(())
    }

    /// The profile, section 9.2. The old Sender ID goes stale, and the group keeps its key, unless
    /// that is from before the start and the group's Sender IDs have one byte. `stated` is the epoch
    /// that the member says it has.
    pub(crate) async fn renew_sender_id(
        &self,
        access: &Access,
        stated: Option<Epoch>,
    ) -> Result<RenewalResponse, Refusal> {
        self.within_allowance(access, self.renew(access, stated)).await
    }

    /// The profile, section 9.4. The member keeps its Sender ID.
    pub(crate) async fn update_credential(
        &self,
        access: &Access,
        update: CredentialUpdate,
    ) -> Result<(), Refusal> {
        self.within_allowance(access, self.replace_credential(access, update)).await
    }

    async fn renew(
        &self,
        access: &Access,
        stated: Option<Epoch>,
    ) -> Result<RenewalResponse, Refusal> {
        let (mut tx, mut change, member) = self.open_as_member(access).await?;
        let mut profile = member.profile.clone();
        // The membership will rest on this channel, whose grants may have shrunk (invariant 6).
        let now = tx.grant_uses(&[(access.group.id, member.device)]).await?.pop();
        let granted = now.map(|now| now.grants.on_channel(access.caller.by_token));
        if !granted.unwrap_or_default().covers(profile.roles) {
            return Err(ErrorId::MembersOnly.into());
        }
        let sender = profile.sender.as_mut().ok_or(ErrorId::InconsistentRoles)?;
        let (start, group, epoch) = (self.start(), change.group.id, change.group.epoch);
        // Invariant 2: it would use the new Sender ID under the key that it has.
        if identifiers::are_few(&change.group)
            && start.found(group, tx.exchanged_epoch(member.id).await?)
            && stated.is_none_or(|stated| start.found(group, stated.min(epoch)))
        {
            let stale_ids = Some(tx.stale_ids(group, epoch, epoch).await?);
            change.rekey(Cause::Restart);
            let key = self.key_for(&self.commit_one(tx, change).await?.group, member.id).await?;
            return Ok(RenewalResponse::Rekeyed(KeyResponse { stale_ids, ..key }.into()));
        }
        sender.id = admission::new_sender_id(&mut change, &start)?;
        let id = sender.id.clone();
        let event = access.caller.actor().did("member.renewed").device(&access.caller.name);
        change.put(&access.caller, Some(&member), profile, event);
        self.commit_one(tx, change).await?;
        Ok(RenewalResponse::SenderId(id))
    }

    async fn replace_credential(
        &self,
        access: &Access,
        update: CredentialUpdate,
    ) -> Result<(), Refusal> {
        if access.challenge.is_none() {
            return Err(self.hint(access, Some("the device has no challenge yet".into())).await?);
        }
        let credential = eligible(access, &update.client_cred)?;
        let (cnonce, evidence) = (check_cnonce(&update.cnonce)?, &update.client_cred_verify);
        if evidence.is_empty() {
            return Err(invalid_proof("a new credential needs a proof that is not empty"));
        }
        let scope = &access.member()?.profile.scope;
        let proof = self.check_proof(access, &credential, scope, cnonce, evidence)?;

        let (mut tx, mut change, member) = self.open_as_member(access).await?;
        let sender_id = member.profile.sender_id().cloned().ok_or(ErrorId::InconsistentRoles)?;
        let application = Application {
            caller: access.caller.clone(),
            roles: member.profile.roles,
            offer: Some(credential.into()),
            proof: Some(proof),
            scope: member.profile.scope.clone(),
            cnonce: member.profile.cnonce.clone(),
            key_hierarchy: false,
            control_uri: None,
        };
        admission::clear(&mut tx, &[(access.group.id, &application)]).await?.pop().transpose()?;
        let event = access.caller.actor().did("member.credential_replaced");
        let profile = application.profile(Some(sender_id));
        change.put(&access.caller, Some(&member), profile, event.device(&access.caller.name));
        self.commit_one(tx, change).await?;
        Ok(())
    }

    /// Locks the group, and reads the membership again under the lock.
    async fn open_as_member(&self, access: &Access) -> Result<(Tx, GroupChange, Member), Refusal> {
        let (group, caller) = (access.group.id, &access.caller);
        let mut tx = self.store.begin().await?;
        let change = GroupChange::open(&mut tx, group, &caller.actor()).await?;
        let change = change.ok_or(Refusal::NoGroup)?;
        let member = tx.member(group, caller.device).await?.ok_or(ErrorId::MembersOnly)?;
        Ok((tx, change, member))
    }
}
