//! What checking a signature needs of the past: keys that decrypt nothing, and credentials.

use keyfold_client::verifier::{KEPT_FOR, Signer};
use keyfold_protocol::Secret;
use keyfold_protocol::credential::Credential;
use keyfold_protocol::group::{Epoch, Gid, SenderId, signature_encryption_key};

use super::groups::GroupRow;
use super::seal::Slot;
use super::{Db, Error, Group, GroupId, Result};

/// How many replaced credentials of one Sender ID are tried.
const MAX_FORMER_CREDENTIALS: i64 = 8;

/// The Signature Encryption Key of one epoch.
pub(crate) struct SignatureKey {
    pub(crate) epoch: Epoch,
    pub(crate) gid: Gid,
    pub(crate) key: Secret,
}

impl Db {
    /// The group, deleted or not, that has or had this Gid, and the epoch in which it did.
    pub(crate) async fn epoch_of(&mut self, gid: &Gid) -> Result<Option<(Group, Epoch)>> {
        let query = sqlx::query!(
            r#"SELECT g AS "group!: GroupRow", e.epoch
               FROM epochs e JOIN groups g ON g.id = e.group_id WHERE e.gid = $1"#,
            gid.as_bytes(),
        );
        let row = query.fetch_optional(self.sql()).await?;
        row.map(|row| Ok((row.group.try_into()?, super::epoch(row.epoch)))).transpose()
    }

    /// The keys that are kept of the epochs from `since` on, in order. The current one is the last.
    pub(crate) async fn signature_keys(
        &mut self,
        group: &Group,
        since: Epoch,
    ) -> Result<Vec<SignatureKey>> {
        if group.deleted {
            return Ok(Vec::new());
        }
        let query = sqlx::query!(
            "SELECT epoch, e.gid, k.sealed_key
             FROM signature_keys k JOIN epochs e USING (group_id, epoch)
             WHERE group_id = $1 AND epoch >= $2 AND k.ended_at > now() - make_interval(secs => $3)
             ORDER BY epoch",
            group.id.0,
            since.0 as i64,
            KEPT_FOR.as_secs_f64(),
        );
        let mut keys = Vec::new();
        for row in query.fetch_all(self.sql()).await? {
            keys.push(SignatureKey {
                epoch: super::epoch(row.epoch),
                gid: Gid::new(&row.gid).ok_or(Error::Damaged("Gid"))?,
                key: self.key.open(Slot::SignatureKey(group.id, row.epoch), &row.sealed_key)?,
            });
        }
        let current = signature_encryption_key(&group.parameters, &group.material(&self.key)?);
        let (epoch, gid) = (group.epoch, group.gid.clone());
        keys.extend(current.map(|key| SignatureKey { epoch, gid, key }));
        Ok(keys)
    }

    /// The device that was given a Sender ID, and the credentials that it had, the latest first.
    pub(crate) async fn signers(
        &mut self,
        group: GroupId,
        id: &SenderId,
    ) -> Result<Option<(String, Vec<Signer>)>> {
        let query = sqlx::query!(
            r#"SELECT d.name, s.roles, c.credential AS "credential!",
                      c.last_epoch, m.left_at IS NOT NULL AS "removed!"
               FROM sender_ids s JOIN members m ON m.id = s.member_id
                    JOIN devices d ON d.id = m.device_id,
                    LATERAL (SELECT NULL AS id, s.credential, s.stale_epoch AS last_epoch
                             UNION ALL
                             (SELECT id, credential, last_epoch FROM former_credentials
                              WHERE group_id = $1 AND sender_id = $2 ORDER BY id DESC LIMIT $3)) c
               WHERE s.group_id = $1 AND s.sender_id = $2
               ORDER BY c.id DESC NULLS FIRST"#,
            group.0,
            id.as_bytes(),
            MAX_FORMER_CREDENTIALS,
        );
        let rows = query.fetch_all(self.sql()).await?;
        let Some(device) = rows.first().map(|row| row.name.clone()) else { return Ok(None) };
        let signers = rows.into_iter().map(|row| {
            let credential = Credential::parse(&row.credential);
            Ok(Signer {
                credential: credential.map_err(|_| Error::Damaged("credential"))?,
                roles: super::roles(row.roles)?,
                last_epoch: row.last_epoch.map(super::epoch),
                removed: row.removed,
            })
        });
        Ok(Some((device, signers.collect::<Result<_>>()?)))
    }

    /// Invariant 7. It passes over rows that a rekey is deleting, and so never waits for one.
    pub(crate) async fn erase_old_signature_keys(&mut self) -> Result<()> {
        sqlx::query!(
            "DELETE FROM signature_keys WHERE (group_id, epoch) IN (
                 SELECT group_id, epoch FROM signature_keys
                 WHERE ended_at <= now() - make_interval(secs => $1) FOR UPDATE SKIP LOCKED)",
            KEPT_FOR.as_secs_f64(),
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// What is kept of the key that `group` has. A damaged key must not stop its own replacement.
    pub(super) fn seal_signature_key(&self, group: &Group) -> Option<Vec<u8>> {
        let key = signature_encryption_key(&group.parameters, &group.material(&self.key).ok()?)?;
        self.key.seal(Slot::SignatureKey(group.id, group.epoch.0 as i64), &key).ok()
    }
}
