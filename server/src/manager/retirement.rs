//! Deleting, revoking and replacing a device. None of them needs the device to be reachable.

use super::change::{Cause, GroupChange};
use super::devices::{self, Authenticator, NewDevice};
use super::{Error, Expected, Manager, Result, fingerprint};
use crate::bus::Hint;
use crate::store::{Actor, DeviceId, DeviceRecord, Event, Tx};

impl Manager {
    /// Takes away a device's channels, grants and memberships in one transaction. Each group of
    /// which it is a member is rekeyed once. A revoked device's key stays barred.
    pub(crate) async fn delete_device(
        &self,
        actor: &Actor,
        name: &str,
        expected: &Expected,
    ) -> Result<()> {
        let mut tx = self.store.begin().await?;
        let device = devices::lock_record(&mut tx, name, expected).await?;
        let removal = remove(&mut tx, actor, &device, Cause::DeviceDeleted).await?;
        tx.release_name(device.id).await?;
        tx.record(&[actor.did("device.deleted").device(name)]).await?;
        self.finish(tx, removal, &[device.id]).await
    }

    /// As deleting, but the device stays listed and its key is barred. Harmless to repeat.
    pub(crate) async fn revoke_device(
        &self,
        actor: &Actor,
        name: &str,
        expected: &Expected,
    ) -> Result<()> {
        let mut tx = self.store.begin().await?;
        let device = devices::lock_record(&mut tx, name, expected).await?;
        let removal = revoke(&mut tx, actor, &device, Cause::DeviceRevoked).await?;
        self.finish(tx, removal, &[device.id]).await
    }

    /// Revokes a device, and enrols another with its name, description and operators' grants,
    /// also if it was revoked before. `reinstate` accepts a key that was revoked earlier.
    pub(crate) async fn replace_device(
        &self,
        actor: &Actor,
        name: &str,
        expected: &Expected,
        authenticator: Authenticator,
        reinstate: bool,
    ) -> Result<()> {
        let mut tx = self.store.begin().await?;
        let old = devices::lock_record(&mut tx, name, expected).await?;
        if reinstate {
            devices::reinstate(&mut tx, actor, &authenticator).await?;
        }
        let holder = tx.key_holders(&[authenticator.key()]).await?.pop();
        if holder.is_some_and(|holder| holder.name == name && !holder.revoked) {
            return Err(Error::Conflict(format!("{name:?} has this key already")));
        }
        let mut removal = revoke(&mut tx, actor, &old, Cause::DeviceReplaced).await?;
        tx.release_name(old.id).await?;
        let new = NewDevice { name: name.into(), location: None, authenticator };
        let new = devices::enrol(&mut tx, actor, &new).await?;
        tx.describe_devices(&[(new.id, name, &old.description)]).await?;
        let inherited = tx.grants_to_inherit(old.id).await?;
        if old.revoked_at.is_some() {
            let groups = tx.lock_groups(&Vec::from_iter(inherited.iter().map(|g| g.group))).await?;
            removal.extend(groups.into_iter().map(|group| GroupChange::of_locked(group, actor)));
        }
        for change in &mut removal {
            if let Some(grant) = inherited.iter().find(|grant| grant.group == change.group.id) {
                tx.put_grant(grant.group, new.id, grant.roles).await?;
                change.record(super::grants::granted(actor, name, grant.roles));
            }
        }
        let event = about(actor.did("device.replaced"), &old);
        tx.record(&[event.with("successor", new.credential.as_deref().map(fingerprint))]).await?;
        self.finish(tx, removal, &[old.id, new.id]).await
    }

    async fn finish(&self, tx: Tx, removal: Vec<GroupChange>, devices: &[DeviceId]) -> Result<()> {
        let outcome = self.commit(tx, removal).await;
        // A commit that reports a failure may still have happened.
        devices.iter().for_each(|device| self.bus.publish(Hint::Device(*device)));
        Ok(outcome.map(drop)?)
    }
}

async fn revoke(
    tx: &mut Tx,
    by: &Actor,
    device: &DeviceRecord,
    cause: Cause,
) -> Result<Vec<GroupChange>> {
    if device.revoked_at.is_some() {
        return Ok(Vec::new());
    }
    tx.keep_for_revocation(device.id).await?;
    let removal = remove(tx, by, device, cause).await?;
    tx.bar_key(device.id).await?;
    tx.record(&[about(by.did("device.revoked"), device).with("cause", cause.name())]).await?;
    Ok(removal)
}

/// Invariant 4: the device leaves all its groups, and they are rekeyed, in this one transaction.
async fn remove(
    tx: &mut Tx,
    by: &Actor,
    device: &DeviceRecord,
    cause: Cause,
) -> Result<Vec<GroupChange>> {
    if device.revoked_at.is_some() {
        return Ok(Vec::new());
    }
    let groups = tx.groups_of(device.id).await?;
    let groups = tx.lock_groups(&groups).await?;
    let mut removal = Vec::new();
    for group in groups {
        let mut change = GroupChange::of_locked(group, by);
        if tx.delete_grants(change.group.id, device.id).await? {
            let event = by.did("grant.withdrawn").device(&device.name);
            change.record(event.with("cause", cause.name()));
        }
        if let Some(member) = tx.member(change.group.id, device.id).await? {
            change.remove(&device.name, &member, cause);
        }
        removal.push(change);
    }
    tx.delete_device(device.id).await?;
    tx.cut_off_tokens(&device.name, None).await?;
    Ok(removal)
}

fn about(event: Event, device: &DeviceRecord) -> Event {
    event.device(&device.name).with("fingerprint", device.credential.as_deref().map(fingerprint))
}
