//! Finding the device that a handshake names.

use super::{Db, DeviceId, Result, Store};

/// How many devices may share a kid. Each costs a public-key operation; any more must send their
/// credentials by value. As many revoked ones are tried after them.
const MAX_CANDIDATES: i64 = 32;

/// How an initiator named its credential.
pub(crate) enum CredentialQuery<'a> {
    Kid(&'a [u8]),
    /// A SHA-256 hash of the credential, whole or cut to eight bytes.
    Thumbprint(&'a [u8]),
    /// The coordinate of its key that key agreement uses.
    PublicKey([u8; 32]),
}

/// A device that an initiator may be.
pub(crate) struct Candidate {
    pub(crate) id: DeviceId,
    pub(crate) name: String,
    pub(crate) credential: Option<Vec<u8>>,
    pub(crate) revoked: bool,
}

impl Store {
    /// The devices that may be meant: the enrolled before the revoked, and the newest first.
    pub(crate) async fn devices_by_credential(
        &self,
        query: CredentialQuery<'_>,
    ) -> Result<Vec<Candidate>> {
        let devices = match query {
            CredentialQuery::Kid(kid) => {
                let run = self.batch(|mut db, kids| async move { db.devices_by_kid(&kids).await });
                self.batchers.kids.submit(kid.into(), run).await?
            }
            CredentialQuery::Thumbprint(hash) => sqlx::query_as!(
                Candidate,
                r#"SELECT id, name, credential, revoked_at IS NOT NULL AS "revoked!" FROM devices
                       WHERE substring(thumbprint FOR 8) = substring($1::bytea FOR 8)
                         AND (deleted_at IS NULL OR revoked_at IS NOT NULL)
                       ORDER BY 4 LIMIT $2"#,
                hash,
                MAX_CANDIDATES,
            )
            .fetch_all(self.db().await?.sql())
            .await?,
            CredentialQuery::PublicKey(key) => {
                sqlx::query_as!(
                    Candidate,
                    r#"SELECT id, name, credential, false AS "revoked!" FROM devices
                       WHERE public_key = $1 AND deleted_at IS NULL"#,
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
    async fn devices_by_kid(&mut self, kids: &[Vec<u8>]) -> Result<Vec<Vec<Candidate>>> {
        let query = sqlx::query!(
            r#"SELECT k.n AS "n!", d.id AS "id!", d.name AS "name!", d.credential,
                      d.revoked AS "revoked!"
               FROM unnest($1::bytea[]) WITH ORDINALITY k (kid, n), LATERAL (
                   (SELECT id, name, credential, false AS revoked FROM devices
                    WHERE kid = k.kid AND deleted_at IS NULL ORDER BY id + 0 DESC LIMIT $2)
                   UNION ALL
                   (SELECT id, name, credential, true FROM devices
                    WHERE kid = k.kid AND revoked_at IS NOT NULL ORDER BY id + 0 DESC LIMIT $2)) d
               ORDER BY d.revoked, d.id DESC"#,
            kids,
            MAX_CANDIDATES,
        );
        let mut found: Vec<_> = kids.iter().map(|_| Vec::new()).collect();
        for row in query.fetch_all(self.sql()).await? {
            let (id, name, revoked) = (DeviceId(row.id), row.name, row.revoked);
            if let Some(devices) = found.get_mut(row.n as usize - 1) {
                devices.push(Candidate { id, name, revoked, credential: row.credential });
            }
        }
        Ok(found)
    }
}
