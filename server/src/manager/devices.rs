//! Enrolling and describing devices.

use keyfold_protocol::credential::Credential;
use keyfold_protocol::kudos::Support;
use keyfold_protocol::oscore::Material;

use super::{
    DescriptionEdit, Error, Expected, Manager, Result, device_version, fingerprint, names,
    pre_shared,
};
use crate::bus::Hint;
use crate::store::{Actor, Db, Description, Device, DeviceId, DeviceRecord, Event, Tx};

pub(crate) struct NewDevice {
    pub(crate) name: String,
    pub(crate) location: Option<String>,
    pub(crate) authenticator: Authenticator,
}

/// How a device proves who it is.
pub(crate) enum Authenticator {
    Edhoc(Credential),
    /// The OSCORE context, as the manager holds it, and what is known of the device's KUDOS.
    PreShared(Material, Support),
}

impl Authenticator {
    fn credential(&self) -> Option<&Credential> {
        match self {
            Self::Edhoc(credential) => Some(credential),
            Self::PreShared(..) => None,
        }
    }

    /// What no two devices may share.
    pub(super) fn key(&self) -> [u8; 32] {
        match self {
            Self::Edhoc(credential) => credential.public_key().agreement_coordinate(),
            Self::PreShared(material, _) => pre_shared::digest(material),
        }
    }
}

impl Manager {
    /// `reinstate` accepts a key that was revoked.
    pub(crate) async fn enrol(
        &self,
        actor: &Actor,
        new: &NewDevice,
        description: &DescriptionEdit,
        reinstate: bool,
    ) -> Result<Device> {
        let mut tx = self.store.begin().await?;
        if reinstate {
            self::reinstate(&mut tx, actor, &new.authenticator).await?;
        }
        let device = enrol(&mut tx, actor, new).await?;
        let bare = Description { location: device.location.clone(), ..Description::default() };
        let description = description.apply(&bare)?;
        if description != bare {
            tx.describe_devices(&[(device.id, &device.name, &description)]).await?;
        }
        tx.commit().await?;
        if let Authenticator::PreShared(..) = new.authenticator {
            self.bus.publish(Hint::Device(device.id));
        }
        Ok(device)
    }

    pub(crate) async fn edit_device(
        &self,
        actor: &Actor,
        name: &str,
        expected: &Expected,
        edit: &DescriptionEdit,
    ) -> Result<DeviceRecord> {
        let mut tx = self.store.begin().await?;
        let device = lock_record(&mut tx, name, expected).await?;
        let description = edit.apply(&device.description)?;
        if description == device.description {
            return Ok(device);
        }
        tx.describe_devices(&[(device.id, name, &description)]).await?;
        tx.record(&[changed(actor, &device, &description)]).await?;
        tx.commit().await?;
        Ok(DeviceRecord { description, revision: device.revision + 1, ..device })
    }
}

pub(super) async fn enrol(tx: &mut Tx, actor: &Actor, new: &NewDevice) -> Result<Device> {
    names::check_device_name(&new.name)?;
    let location = names::free_text("a location", new.location.as_deref().unwrap_or_default())?;
    let location = location.as_deref();
    if let Authenticator::PreShared(material, _) = &new.authenticator {
        pre_shared::check(material)?;
    }
    let (credential, key) = (new.authenticator.credential(), new.authenticator.key());
    let Some(device) = tx.insert_device(&new.name, location, credential, Some(key)).await? else {
        return Err(conflict(tx, new).await?);
    };
    if let Authenticator::PreShared(material, kudos) = &new.authenticator {
        pre_shared::open_channel(tx, device.id, material, *kudos).await?;
    }
    tx.record(&[enrolled(actor, &device.name, credential)]).await?;
    Ok(device)
}

/// Lets a revoked key be enrolled again.
pub(super) async fn reinstate(tx: &mut Tx, actor: &Actor, key: &Authenticator) -> Result<()> {
    if let Some(name) = tx.release_key(key.key()).await? {
        tx.record(&[actor.did("device.reinstated").device(&name)]).await?;
    }
    Ok(())
}

/// Locks a device that is not revoked.
pub(super) async fn lock(tx: &mut Tx, name: &str) -> Result<Device> {
    match tx.lock_device(name).await? {
        Some(device) => Ok(device),
        None => Err(enrolled_id(tx, name).await.err().unwrap_or_else(|| Error::no_device(name))),
    }
}

/// Finds a device that is not revoked.
pub(super) async fn enrolled_id(db: &mut Db, name: &str) -> Result<DeviceId> {
    match db.devices_named(&[name]).await?.pop() {
        Some(device) if device.revoked_at.is_none() => Ok(device.id),
        Some(_) => Err(Error::Conflict(format!("{name:?} is revoked"))),
        None => Err(Error::no_device(name)),
    }
}

/// Locks a device, revoked or not, that is at the expected version.
pub(super) async fn lock_record(tx: &mut Tx, name: &str, at: &Expected) -> Result<DeviceRecord> {
    let device = match tx.lock_device_record(name).await? {
        Some(device) => device,
        // A replacement that we waited for has passed the name on to a row that we could not see.
        None => tx.lock_device_record(name).await?.ok_or_else(|| Error::no_device(name))?,
    };
    at.check(name, &device_version(&device))?;
    Ok(device)
}

pub(super) fn enrolled(actor: &Actor, name: &str, credential: Option<&Credential>) -> Event {
    let fingerprint = credential.map(|credential| fingerprint(credential.as_bytes()));
    actor.did("device.enrolled").device(name).with("fingerprint", fingerprint)
}

pub(super) fn changed(actor: &Actor, device: &DeviceRecord, to: &Description) -> Event {
    let (from, to) = (serde_json::json!(device.description), serde_json::json!(to));
    actor.did("device.changed").device(&device.name).with("from", from).with("to", to)
}

async fn is_revoked(tx: &mut Tx, name: &str) -> Result<bool> {
    Ok(tx.devices_named(&[name]).await?.iter().any(|device| device.revoked_at.is_some()))
}

async fn conflict(tx: &mut Tx, new: &NewDevice) -> Result<Error> {
    let name = &new.name;
    Ok(Error::Conflict(match tx.key_holders(&[new.authenticator.key()]).await?.pop() {
        Some(holder) if holder.revoked || holder.name != *name => holder.to_string(),
        _ if is_revoked(tx, name).await? => {
            format!("a revoked device is named {name:?}; replace it, or delete it first")
        }
        _ => format!("a device named {name:?} exists already"),
    }))
}
