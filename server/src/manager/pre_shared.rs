//! The rules for a device that shares an OSCORE secret with the manager from the start.

use keyfold_protocol::kudos::{State, Support};
use keyfold_protocol::oscore::{Context, Material};
use sha2::{Digest, Sha256};

use super::{Error, Result};
use crate::channel::{self, MAX_CANDIDATES};
use crate::store::{DeviceId, NewChannel, Origin, Tx};

const SECRET_LEN: std::ops::RangeInclusive<usize> = 16..=64;
const MAX_SALT_LEN: usize = 64;
const MAX_ID_CONTEXT_LEN: usize = 32;

pub(super) fn check(material: &Material) -> Result<()> {
    let fault = if !SECRET_LEN.contains(&material.master_secret.expose().len()) {
        format!("master_secret must be {} to {} bytes long", SECRET_LEN.start(), SECRET_LEN.end())
    } else if material.master_salt.expose().len() > MAX_SALT_LEN {
        format!("master_salt cannot be longer than {MAX_SALT_LEN} bytes")
    } else if material.id_context.as_ref().is_some_and(|id| id.len() > MAX_ID_CONTEXT_LEN) {
        format!("id_context cannot be longer than {MAX_ID_CONTEXT_LEN} bytes")
    } else if material.sender_id == material.recipient_id {
        "device_id and manager_id must differ, or both sides would use the same nonces".into()
    } else {
        return Context::restore(material, 0..0)
            .map(drop)
            .map_err(|e| Error::Invalid(e.to_string()));
    };
    Err(Error::Invalid(fault))
}

/// Stands in for a public key. Devices for which it is equal could act as each other.
pub(super) fn digest(material: &Material) -> [u8; 32] {
    let id_context = material.id_context.as_deref().unwrap_or_default();
    // HMAC pads its key with zeros, so salts that differ only in those give the same keys.
    let salt = material.master_salt.expose();
    let salt = &salt[..salt.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1)];
    let mut hash = Sha256::new_with_prefix("keyfold pre-shared secret");
    for part in [material.master_secret.expose(), salt, id_context] {
        hash.update([part.len() as u8]);
        hash.update(part);
    }
    hash.finalize().into()
}

/// Stores the device's one lasting channel.
///
/// Invariant 2: the secret may have been in use before, so sequence numbers cannot start at zero.
/// They start past those of any deleted device that had it and, for a secret that comes from
/// another installation, at the ceiling that rises with the clock.
pub(super) async fn open_channel(
    tx: &mut Tx,
    device: DeviceId,
    material: &Material,
    kudos: Support,
) -> Result<()> {
    let (recipient_id, id_context) =
        (material.recipient_id.as_bytes(), material.id_context.as_deref());
    let sharing = tx.channels_by_recipient(recipient_id, id_context, MAX_CANDIDATES as i64).await?;
    if sharing.len() >= MAX_CANDIDATES {
        return Err(Error::Conflict(format!(
            "{MAX_CANDIDATES} devices already have this device_id; choose another, or an id_context"
        )));
    }
    let leased = tx.spent_sequence(&digest(material)).await?;
    let state = &State::pre_shared(material.clone(), kudos, channel::unix_time());
    let origin = Origin::PreShared;
    let new = NewChannel { device, origin, state, proven_key: None, leased, expires_at: None };
    tx.insert_channels(&[new]).await?;
    Ok(())
}
