//! Enrolling and deleting devices.

use keyfold_protocol::credential::Credential;

use super::change::{Cause, GroupChange};
use super::{Error, Manager, Result, fingerprint, names};
use crate::bus::Hint;
use crate::store::{Actor, CredentialQuery, Device, Tx};

pub(crate) struct NewDevice {
    pub(crate) name: String,
    pub(crate) location: Option<String>,
    pub(crate) credential: Credential,
}

impl Manager {
    pub(crate) async fn enrol(&self, actor: &Actor, new: &NewDevice) -> Result<Device> {
        names::check_device_name(&new.name)?;
        let location = new.location.as_deref().filter(|location| !location.is_empty());
        location.map_or(Ok(()), |location| names::check_text("a location", location))?;
        let mut tx = self.store.begin().await?;
        let Some(device) = tx.insert_device(&new.name, location, Some(&new.credential)).await?
        else {
            return Err(conflict(&mut tx, new).await?);
        };
        let event = actor.did("device.enrolled").device(&device.name);
        tx.record(&[event.with("fingerprint", fingerprint(new.credential.as_bytes()))]).await?;
        tx.commit().await?;
        Ok(device)
    }

    pub(crate) async fn device(&self, name: &str) -> Result<Device> {
        self.db().await?.device(name).await?.ok_or_else(|| Error::no_device(name))
    }

    /// Takes away a device's channels, grants and memberships in one transaction. Each of its
    /// groups is rekeyed once.
    pub(crate) async fn delete_device(&self, actor: &Actor, name: &str) -> Result<()> {
        let mut tx = self.store.begin().await?;
        let device = lock(&mut tx, name).await?;
        let mut changes = Vec::new();
        for group in tx.groups_of(device.id).await? {
            let Some(mut change) = GroupChange::open(&mut tx, group, actor).await? else {
                continue;
            };
            tx.delete_grants(group, device.id).await?;
            if let Some(member) = tx.member(group, device.id).await? {
                change.remove(name, &member, Cause::DeviceDeleted);
                changes.push(change);
            }
        }
        tx.delete_device(device.id).await?;
        tx.record(&[actor.did("device.deleted").device(name)]).await?;
        self.commit(tx, changes).await?;
        self.bus.publish(Hint::Device(device.id));
        Ok(())
    }
}

pub(super) async fn lock(tx: &mut Tx, name: &str) -> Result<Device> {
    tx.lock_device(name).await?.ok_or_else(|| Error::no_device(name))
}

async fn conflict(tx: &mut Tx, new: &NewDevice) -> Result<Error> {
    let key = CredentialQuery::PublicKey(new.credential.public_key().agreement_coordinate());
    Ok(Error::Conflict(match tx.devices_by_credential(key, 1).await?.pop() {
        Some(other) if other.name != new.name => {
            format!("the device {:?} is already enrolled with this public key", other.name)
        }
        _ => format!("a device named {:?} exists already", new.name),
    }))
}
