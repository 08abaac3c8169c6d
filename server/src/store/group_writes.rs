//! Locking groups, and writing them and their epochs.

use keyfold_client::verifier::KEPT_EPOCHS;
use keyfold_protocol::group::{KeyMaterial, Parameters};
use time::OffsetDateTime;

use super::groups::{GroupRow, secret_slot};
use super::{Group, GroupId, Policy, Result, Tx, column};

/// A new epoch for `group`.
pub(crate) struct Keying<'a> {
    pub(crate) group: &'a mut Group,
    /// The group with its outgoing key.
    pub(crate) before: &'a Group,
    pub(crate) material: KeyMaterial,
    pub(crate) cause: &'static str,
    pub(crate) actor: &'a str,
}

impl Tx {
    /// Takes the lock under which every change to a group is made. `None` if it is deleted.
    pub(crate) async fn lock_group(&mut self, id: GroupId) -> Result<Option<Group>> {
        let query = sqlx::query_scalar!(
            r#"SELECT g AS "g!: GroupRow" FROM groups g WHERE id = $1 AND deleted_at IS NULL
               FOR NO KEY UPDATE"#,
            id.0,
        );
        query.fetch_optional(self.sql()).await?.map(Group::try_from).transpose()
    }

    /// Locks those of the groups that exist and that no one else has locked.
    pub(crate) async fn lock_free_groups(&mut self, ids: &[GroupId]) -> Result<Vec<Group>> {
        let query = sqlx::query_scalar!(
            r#"SELECT g AS "g!: GroupRow" FROM groups g WHERE id = ANY($1) AND deleted_at IS NULL
               FOR NO KEY UPDATE SKIP LOCKED"#,
            &column(ids, |id| id.0),
        );
        query.fetch_all(self.sql()).await?.into_iter().map(Group::try_from).collect()
    }

    /// Adds groups that have no key yet. One whose name is taken is left out.
    pub(crate) async fn insert_groups(
        &mut self,
        names: &[&str],
        parameters: &Parameters,
        policy: &Policy,
    ) -> Result<Vec<Group>> {
        let (group, pairwise) = (parameters.group_mode, parameters.pairwise_mode);
        let query = sqlx::query_scalar!(
            r#"INSERT INTO groups AS g (
                   name, active, hkdf, credential_format, group_encryption, signature,
                   pairwise_aead, pairwise_curve, rekey_on_join, key_lifetime, rekey_interval,
                   check_interval, expiration_delta, stale_sets, epoch, gid, keyed_at, expires_at)
               SELECT unnest($1::text[]), true, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13,
                      0, '', now(), now()
               ON CONFLICT DO NOTHING RETURNING g AS "g!: GroupRow""#,
            names as _,
            parameters.hkdf.id() as i32,
            parameters.credential_format.id() as i32,
            group.map(|mode| mode.encryption.id() as i32),
            group.map(|mode| mode.signature.id() as i32),
            pairwise.map(|mode| mode.aead.id() as i32),
            pairwise.map(|mode| mode.curve.id() as i32),
            policy.rekey_on_join,
            policy.key_lifetime as i32,
            policy.rekey_interval.map(|seconds| seconds as i32),
            policy.check_interval as i32,
            policy.expiration_delta as i32,
            policy.stale_sets as i32,
        );
        query.fetch_all(self.sql()).await?.into_iter().map(Group::try_from).collect()
    }

    /// Takes a Gid prefix for ever. False if it was already taken.
    pub(crate) async fn take_gid_prefix(&mut self, prefix: &[u8]) -> Result<bool> {
        let query =
            sqlx::query!("INSERT INTO gid_prefixes VALUES ($1) ON CONFLICT DO NOTHING", prefix);
        Ok(query.execute(self.sql()).await?.rows_affected() > 0)
    }

    /// Records epochs, whose Gids can then never be used again (invariant 3), and moves each group to
    /// its own. Saving a group overwrites the previous secret (invariant 7). Of that, only the
    /// Signature Encryption Key stays, in place of the oldest one.
    pub(crate) async fn add_epochs(
        &mut self,
        mut keyings: Vec<Keying<'_>>,
        time: OffsetDateTime,
    ) -> Result<()> {
        if keyings.is_empty() {
            return Ok(());
        }
        for Keying { group, material, .. } in &mut keyings {
            (group.epoch, group.gid, group.keyed_at) = (material.epoch, material.gid.clone(), time);
            group.expires_at = time + time::Duration::seconds(group.policy.key_lifetime.into());
            group.sealed_secret = Some(self.key.seal(secret_slot(group), &material.master_secret)?);
        }
        let outgoing = column(&keyings, |new| self.seal_signature_key(new.before));
        sqlx::query!(
            "WITH new AS (
                 SELECT * FROM unnest($1::bigint[], $2::bigint[], $3::bytea[], $4::text[], $5::text[],
                                      $6::bigint[], $7::bytea[])
                               n (group_id, epoch, gid, cause, actor, old_epoch, old_key)
             ), kept AS (
                 INSERT INTO signature_keys (group_id, epoch, sealed_key, ended_at)
                 SELECT group_id, old_epoch, old_key, $8 FROM new WHERE old_key IS NOT NULL
             ), erased AS (
                 DELETE FROM signature_keys k USING new n, LATERAL (
                     SELECT epoch FROM signature_keys WHERE group_id = n.group_id
                     ORDER BY epoch DESC OFFSET $9) old
                 WHERE k.group_id = n.group_id AND k.epoch = old.epoch)
             INSERT INTO epochs (group_id, epoch, gid, cause, actor, created_at)
             SELECT group_id, epoch, gid, cause, actor, $8 FROM new",
            &column(&keyings, |new| new.group.id.0),
            &column(&keyings, |new| new.group.epoch.0 as i64),
            &column(&keyings, |new| new.group.gid.as_bytes()) as _,
            &column(&keyings, |new| new.cause) as _,
            &column(&keyings, |new| new.actor) as _,
            &column(&keyings, |new| new.before.epoch.0 as i64),
            &outgoing as _,
            time,
            KEPT_EPOCHS as i64 - 1,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// Writes back locked groups. A deleted one loses its secret and its signature keys.
    pub(crate) async fn save_groups(&mut self, groups: &[&Group]) -> Result<()> {
        if groups.is_empty() {
            return Ok(());
        }
        let deleted = Vec::from_iter(groups.iter().filter(|g| g.deleted).map(|g| g.id.0));
        sqlx::query!(
            "WITH erased AS (DELETE FROM signature_keys WHERE group_id = ANY($18))
             UPDATE groups g SET
                 active = n.active, rekey_on_join = n.rekey_on_join, key_lifetime = n.key_lifetime,
                 rekey_interval = n.rekey_interval, check_interval = n.check_interval,
                 expiration_delta = n.expiration_delta, stale_sets = n.stale_sets, epoch = n.epoch,
                 gid = n.gid, sealed_secret = n.sealed_secret, keyed_at = n.keyed_at,
                 expires_at = n.expires_at, sender_ids_issued = n.sender_ids_issued,
                 member_count = n.member_count, revision = n.revision,
                 control_group_uri = n.control_group_uri,
                 deleted_at = CASE WHEN n.id = ANY($18) THEN now() END
             FROM unnest($1::bigint[], $2::boolean[], $3::boolean[], $4::integer[], $5::integer[],
                         $6::integer[], $7::integer[], $8::integer[], $9::bigint[], $10::bytea[],
                         $11::bytea[], $12::timestamptz[], $13::timestamptz[], $14::bigint[],
                         $15::integer[], $16::bigint[], $17::text[])
                  n (id, active, rekey_on_join, key_lifetime, rekey_interval, check_interval,
                     expiration_delta, stale_sets, epoch, gid, sealed_secret, keyed_at, expires_at,
                     sender_ids_issued, member_count, revision, control_group_uri)
             WHERE g.id = n.id",
            &column(groups, |g| g.id.0),
            &column(groups, |g| g.active),
            &column(groups, |g| g.policy.rekey_on_join),
            &column(groups, |g| g.policy.key_lifetime as i32),
            &column(groups, |g| g.policy.rekey_interval.map(|seconds| seconds as i32)) as _,
            &column(groups, |g| g.policy.check_interval as i32),
            &column(groups, |g| g.policy.expiration_delta as i32),
            &column(groups, |g| g.policy.stale_sets as i32),
            &column(groups, |g| g.epoch.0 as i64),
            &column(groups, |g| g.gid.as_bytes()) as _,
            &column(groups, |g| g.sealed_secret.as_deref().filter(|_| !g.deleted)) as _,
            &column(groups, |g| g.keyed_at),
            &column(groups, |g| g.expires_at),
            &column(groups, |g| g.sender_ids_issued as i64),
            &column(groups, |g| g.member_count as i32),
            &column(groups, |g| g.revision),
            &column(groups, |g| g.control_group_uri.as_deref()) as _,
            &deleted,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }
}
