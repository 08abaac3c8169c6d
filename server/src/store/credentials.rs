//! Finding the device that a handshake names.

use super::{Db, Device, DeviceId, Result, Store};

/// How many devices may share a kid. Each costs a public-key operation; any more must send their
/// credentials by value.
const MAX_CANDIDATES: i64 = 32;

/// How an initiator named its credential.
pub(crate) enum CredentialQuery<'a> {
    Kid(&'a [u8]),
    /// A SHA-256 hash of the credential, whole or cut to eight bytes.
    Thumbprint(&'a [u8]),
    /// The coordinate of its key that key agreement uses.
    PublicKey([u8; 32]),
}

impl Store {
    /// The devices that may be meant, the newest first.
    pub(crate) async fn devices_by_credential(
        &self,
        query: CredentialQuery<'_>,
    ) -> Result<Vec<Device>> {
        let devices = match query {
            CredentialQuery::Kid(kid) => {
                let run = self.batch(|mut db, kids| async move { db.devices_by_kid(&kids).await });
                self.batchers.kids.submit(kid.into(), run).await?
            }
            CredentialQuery::Thumbprint(hash) => {
                sqlx::query_as!(
                    Device,
                    "SELECT id, name, location, credential FROM devices
                     WHERE substring(thumbprint FOR 8) = substring($1::bytea FOR 8)
                       AND deleted_at IS NULL LIMIT $2",
                    hash,
                    MAX_CANDIDATES,
                )
                .fetch_all(self.db().await?.sql())
                .await?
            }
            CredentialQuery::PublicKey(key) => {
                sqlx::query_as!(
                    Device,
                    "SELECT id, name, location, credential FROM devices
                     WHERE public_key = $1 AND deleted_at IS NULL",
                    &key,
                )
                .fetch_all(self.db().await?.sql())
                .await?
            }
        };
        Ok(devices)
    }
}

impl Db {
    async fn devices_by_kid(&mut self, kids: &[Vec<u8>]) -> Result<Vec<Vec<Device>>> {
        let query = sqlx::query!(
            r#"SELECT k.n AS "n!", d.id, d.name, d.location, d.credential
               FROM unnest($1::bytea[]) WITH ORDINALITY k (kid, n), LATERAL (
                   SELECT id, name, location, credential FROM devices
                   WHERE kid = k.kid AND deleted_at IS NULL ORDER BY id + 0 DESC LIMIT $2) d
               ORDER BY d.id DESC"#,
            kids,
            MAX_CANDIDATES,
        );
        let mut found: Vec<_> = kids.iter().map(|_| Vec::new()).collect();
        for row in query.fetch_all(self.sql()).await? {
            let (id, name, location) = (DeviceId(row.id), row.name, row.location);
            if let Some(devices) = found.get_mut(row.n as usize - 1) {
                devices.push(Device { id, name, location, credential: row.credential });
            }
        }
        Ok(found)
    }
}
