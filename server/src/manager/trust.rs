//! Which credentials a handshake may be checked against.

use keyfold_protocol::credential::Credential;
use keyfold_protocol::edhoc::IdCred;

use super::Manager;
use crate::store::{self, CredentialQuery, Device};

/// How many devices may share a kid. Each costs a public-key operation; any more must send their
/// credentials by value.
const MAX_CANDIDATES: i64 = 32;

impl Manager {
    /// The enrolled devices that an initiator may be, each with its credential.
    pub(crate) async fn candidates(
        &self,
        claimed: &IdCred,
    ) -> store::Result<Vec<(Device, Credential)>> {
        let query = match claimed {
            IdCred::Kid(kid) => CredentialQuery::Kid(kid),
            IdCred::Thumbprint(hash) => CredentialQuery::Thumbprint(hash),
            IdCred::Value(sent) => {
                CredentialQuery::PublicKey(sent.public_key().agreement_coordinate())
            }
        };
        let devices = self.db().await?.devices_by_credential(query, MAX_CANDIDATES).await?;
        let with_credential = |device: Device| {
            let enrolled = device.credential.as_deref()?;
            let credential = match claimed {
                IdCred::Value(sent) if sent.as_bytes() == enrolled => sent.clone(),
                _ => Credential::parse(enrolled).ok()?,
            };
            Some((device, credential))
        };
        Ok(devices.into_iter().filter_map(with_credential).collect())
    }
}
