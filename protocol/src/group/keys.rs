//! What is derived from the Master Secret (sections 2.1.9 and 2.3).

use super::{KeyMaterial, Parameters};
use crate::{Secret, cbor};

/// The key that hides countersignatures, which signature checkers are given instead of the Master
/// Secret (section 2.1.9). `None` in a pairwise-only group.
pub fn signature_encryption_key(parameters: &Parameters, material: &KeyMaterial) -> Option<Secret> {
    let alg = parameters.group_mode?.encryption;
    let info = cbor::encode(|e| {
        e.array(5)?.bytes(&[])?.bytes(material.gid.as_bytes())?.i64(alg.id())?;
        e.str("SEKey")?.u64(alg.key_len() as u64)
    });
    let secret = material.master_secret.expose();
    parameters.hkdf.derive(&material.master_salt, secret, &info, alg.key_len()).ok()
}
