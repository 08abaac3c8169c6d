//! Finding the device that a handshake names.

use super::{Db, Device, Result};

/// How an initiator named its credential.
pub(crate) enum CredentialQuery<'a> {
    Kid(&'a [u8]),
    /// A SHA-256 hash of the credential, whole or cut to eight bytes.
    Thumbprint(&'a [u8]),
    /// The coordinate of its key that key agreement uses.
    PublicKey([u8; 32]),
}

impl Db {
    /// The devices that may be meant, the newest first.
    pub(crate) async fn devices_by_credential(
        &mut self,
        query: CredentialQuery<'_>,
        limit: i64,
    ) -> Result<Vec<Device>> {
        let devices = match query {
            CredentialQuery::Kid(kid) => {
                sqlx::query_as!(
                    Device,
                    "SELECT id, name, location, credential FROM devices
                     WHERE kid = $1 AND deleted_at IS NULL ORDER BY id DESC LIMIT $2",
                    kid,
                    limit,
                )
                .fetch_all(self.sql())
                .await?
            }
            CredentialQuery::Thumbprint(hash) => {
                sqlx::query_as!(
                    Device,
                    "SELECT id, name, location, credential FROM devices
                     WHERE substring(thumbprint FOR 8) = substring($1::bytea FOR 8)
                       AND deleted_at IS NULL LIMIT $2",
                    hash,
                    limit,
                )
                .fetch_all(self.sql())
                .await?
            }
            CredentialQuery::PublicKey(key) => {
                sqlx::query_as!(
                    Device,
                    "SELECT id, name, location, credential FROM devices
                     WHERE public_key = $1 AND deleted_at IS NULL",
                    &key,
                )
                .fetch_all(self.sql())
                .await?
            }
        };
        Ok(devices)
    }
}
