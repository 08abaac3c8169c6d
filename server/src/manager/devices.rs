//! Enrolling and deleting devices.

use keyfold_protocol::credential::Credential;
use keyfold_protocol::oscore::Material;

use super::change::{Cause, GroupChange};
use super::{Error, Manager, Result, fingerprint, names, pre_shared};
use crate::bus::Hint;
use crate::store::{Actor, CredentialQuery, Device, Tx};

pub(crate) struct NewDevice {
    pub(crate) name: String,
    pub(crate) location: Option<String>,
    pub(crate) authenticator: Authenticator,
}

/// How a device proves who it is.
pub(crate) enum Authenticator {
    Edhoc(Credential),
    /// The OSCORE context, as the manager holds it.
    PreShared(Material),
}

impl Authenticator {
    fn credential(&self) -> Option<&Credential> {
        match self {
            Self::Edhoc(credential) => Some(credential),
            Self::PreShared(_) => None,
        }
    }

    /// What no two devices may share.
    fn key(&self) -> [u8; 32] {
        match self {
            Self::Edhoc(credential) => credential.public_key().agreement_coordinate(),
            Self::PreShared(material) => pre_shared::digest(material),
        }
    }
}

impl Manager {
    pub(crate) async fn enrol(&self, actor: &Actor, new: &NewDevice) -> Result<Device> {
        let mut tx = self.store.begin().await?;
        let device = enrol(&mut tx, actor, new).await?;
        tx.commit().await?;
        if let Authenticator::PreShared(_) = new.authenticator {
            self.bus.publish(Hint::Device(device.id));
        }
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
        tx.cut_off_tokens(name, None).await?;
        tx.record(&[actor.did("device.deleted").device(name)]).await?;
        self.commit(tx, changes).await?;
        self.bus.publish(Hint::Device(device.id));
        Ok(())
    }
}

pub(super) async fn enrol(tx: &mut Tx, actor: &Actor, new: &NewDevice) -> Result<Device> {
    names::check_device_name(&new.name)?;
    let location = new.location.as_deref().filter(|location| !location.is_empty());
    location.map_or(Ok(()), |location| names::check_text("a location", location))?;
    if let Authenticator::PreShared(material) = &new.authenticator {
        pre_shared::check(material)?;
    }
    let (credential, key) = (new.authenticator.credential(), new.authenticator.key());
    let Some(device) = tx.insert_device(&new.name, location, credential, Some(key)).await? else {
        return Err(conflict(tx, new).await?);
    };
    if let Authenticator::PreShared(material) = &new.authenticator {
        pre_shared::open_channel(tx, device.id, material).await?;
    }
    let event = actor.did("device.enrolled").device(&device.name);
    tx.record(&[event.with("fingerprint", credential.map(|c| fingerprint(c.as_bytes())))]).await?;
    Ok(device)
}

pub(super) async fn lock(tx: &mut Tx, name: &str) -> Result<Device> {
    tx.lock_device(name).await?.ok_or_else(|| Error::no_device(name))
}

async fn conflict(tx: &mut Tx, new: &NewDevice) -> Result<Error> {
    let key = CredentialQuery::PublicKey(new.authenticator.key());
    Ok(Error::Conflict(match tx.devices_by_credential(key, 1).await?.pop() {
        Some(other) if other.name != new.name => {
            format!("the device {:?} is already enrolled with this key", other.name)
        }
        _ => format!("a device named {:?} exists already", new.name),
    }))
}
