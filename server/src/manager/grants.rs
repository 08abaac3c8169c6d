//! Granting roles, and taking them away. Grants change under the group's lock, so a join is judged
//! either wholly before or wholly after (invariant 6).

use keyfold_protocol::group::{Role, Roles};

use super::change::Cause;
use super::narrowing::Narrowing;
use super::{Error, GrantImpact, Manager, Result, devices, groups};
use crate::store::{Actor, Event};

impl Manager {
    /// Sets the roles that a device may take. A member that holds any other is evicted, and may
    /// join again with those it has left.
    pub(crate) async fn grant(
        &self,
        actor: &Actor,
        group: &str,
        device: &str,
        roles: Roles,
    ) -> Result<()> {
        check_roles(roles)?;
        let mut tx = self.store.begin().await?;
        let device = devices::lock(&mut tx, device).await?;
        let mut change = groups::open(&mut tx, group, actor).await?;
        let group = change.group.id;
        let narrowing = Narrowing::of_grants(&mut tx, &[(group, device.id, roles)]).await?;
        if !tx.put_grant(group, device.id, roles).await? {
            return Ok(());
        }
        change.record(granted(actor, &device.name, roles));
        narrowing.stage(&mut change, Cause::GrantWithdrawn);
        self.commit_one(tx, change).await?;
        Ok(())
    }

    /// What [`Self::grant`] would cause now.
    pub(crate) async fn grant_impact(
        &self,
        group: &str,
        device: &str,
        roles: Roles,
    ) -> Result<GrantImpact> {
        check_roles(roles)?;
        let db = &mut self.store.snapshot().await?;
        let device = devices::enrolled_id(db, device).await?;
        let group = db.group(group).await?.ok_or_else(|| Error::no_group(group))?;
        Ok(Narrowing::of_grants(db, &[(group.id, device, roles)]).await?.impact(db).await?)
    }

    /// Withdraws a device's grant and, if it is a member, evicts it and rekeys the group. A device
    /// that is about to join is stopped as well, so having a grant is enough.
    pub(crate) async fn evict(&self, actor: &Actor, group: &str, device: &str) -> Result<()> {
        let mut tx = self.store.begin().await?;
        let device = devices::lock(&mut tx, device).await?;
        let mut change = groups::open(&mut tx, group, actor).await?;
        tx.cut_off_tokens(&device.name, Some(group)).await?;
        let had_grant = tx.delete_grants(change.group.id, device.id).await?;
        if had_grant {
            change.record(actor.did("grant.withdrawn").device(&device.name));
        }
        match tx.member(change.group.id, device.id).await? {
            Some(member) => change.remove(&device.name, &member, Cause::Eviction),
            None if had_grant => {}
            None => {
                return Err(Error::NotFound(format!(
                    "{:?} is not a member of {group:?}, and has no grant there",
                    device.name
                )));
            }
        }
        self.commit_one(tx, change).await?;
        Ok(())
    }
}

pub(super) fn check_roles(roles: Roles) -> Result<()> {
    match roles.is_empty() {
        true => Err(Error::Invalid("a grant needs at least one role".into())),
        false => Ok(()),
    }
}

pub(super) fn granted(actor: &Actor, device: &str, roles: Roles) -> Event {
    actor.did("grant.set").device(device).with("roles", role_names(roles))
}

pub(super) fn role_names(roles: Roles) -> Vec<&'static str> {
    roles.iter().map(Role::name).collect()
}
