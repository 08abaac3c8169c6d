//! Groups and their epochs.

use keyfold_client::verifier::KEPT_EPOCHS;
use keyfold_protocol::cose::{AeadAlg, Curve, HkdfAlg, SignAlg};
use keyfold_protocol::credential::CredentialFormat;
use keyfold_protocol::group::{Epoch, Gid, GroupMode, KeyMaterial, PairwiseMode, Parameters};
use time::OffsetDateTime;

use super::seal::Slot;
use super::{Db, Error, MasterKey, Result, Store, Tx, column};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct GroupId(pub(crate) i64);

#[derive(Clone, Debug)]
pub(crate) struct Group {
    pub(crate) id: GroupId,
    pub(crate) name: String,
    pub(crate) active: bool,
    pub(crate) parameters: Parameters,
    pub(crate) policy: Policy,
    /// Where rekeys are announced by multicast.
    pub(crate) control_group_uri: Option<String>,
    pub(crate) epoch: Epoch,
    pub(crate) gid: Gid,
    pub(crate) keyed_at: OffsetDateTime,
    pub(crate) expires_at: OffsetDateTime,
    pub(crate) sender_ids_issued: u64,
    pub(crate) member_count: u32,
    pub(crate) revision: i64,
    pub(crate) created_at: OffsetDateTime,
    pub(crate) deleted: bool,
    sealed_secret: Option<Vec<u8>>,
}

/// What an operator may change in a running group. Durations are in seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, utoipa::ToSchema)]
pub(crate) struct Policy {
    pub(crate) rekey_on_join: bool,
    pub(crate) key_lifetime: u32,
    pub(crate) rekey_interval: Option<u32>,
    /// The "Key Update Check Interval" that members are told.
    pub(crate) check_interval: u32,
    /// The "Expiration Delta" that members are told.
    pub(crate) expiration_delta: u32,
    /// For how many epochs members can ask which Sender IDs went stale.
    pub(crate) stale_sets: u32,
}

/// A new epoch for `group`.
pub(crate) struct Keying<'a> {
    pub(crate) group: &'a mut Group,
    /// The group with its outgoing key.
    pub(crate) before: &'a Group,
    pub(crate) material: KeyMaterial,
    pub(crate) cause: &'static str,
    pub(crate) actor: &'a str,
}

/// The group, and the epoch of it, in which something happens.
#[derive(Clone, Copy)]
pub(crate) struct InEpoch {
    pub(crate) group: GroupId,
    pub(super) epoch: i64,
}

impl InEpoch {
    pub(crate) fn of(group: &Group) -> Self {
        Self { group: group.id, epoch: group.epoch.0 as i64 }
    }
}

impl Store {
    /// Unseals the key that `group` had when it was read.
    pub(crate) fn key_material(&self, group: &Group) -> Result<KeyMaterial> {
        group.material(&self.key)
    }
}

impl Group {
    pub(super) fn material(&self, key: &MasterKey) -> Result<KeyMaterial> {
        let sealed = self.sealed_secret.as_deref().ok_or(Error::Damaged("group secret"))?;
        Ok(KeyMaterial {
            epoch: self.epoch,
            gid: self.gid.clone(),
            master_secret: key.open(secret_slot(self), sealed)?,
            master_salt: Vec::new(),
        })
    }
}

impl Db {
    pub(crate) async fn group(&mut self, name: &str) -> Result<Option<Group>> {
        let query = sqlx::query_scalar!(
            r#"SELECT g AS "g!: GroupRow" FROM groups g WHERE name = $1 AND deleted_at IS NULL"#,
            name,
        );
        query.fetch_optional(self.sql()).await?.map(Group::try_from).transpose()
    }

    /// In order.
    pub(crate) async fn group_names(&mut self) -> Result<Vec<String>> {
        let query =
            sqlx::query_scalar!("SELECT name FROM groups WHERE deleted_at IS NULL ORDER BY name");
        Ok(query.fetch_all(self.sql()).await?)
    }

    /// The groups whose current Gid is one of `gids`.
    pub(crate) async fn groups_by_gid(&mut self, gids: &[Gid]) -> Result<Vec<Group>> {
        let gids: Vec<_> = gids.iter().map(|gid| gid.as_bytes().to_vec()).collect();
        let query = sqlx::query_scalar!(
            r#"SELECT g AS "g!: GroupRow" FROM epochs e JOIN groups g ON g.id = e.group_id
               WHERE e.gid = ANY($1) AND e.epoch = g.epoch AND g.deleted_at IS NULL
               ORDER BY array_position($1, e.gid)"#,
            &gids,
        );
        query.fetch_all(self.sql()).await?.into_iter().map(Group::try_from).collect()
    }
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

fn secret_slot(group: &Group) -> Slot<'static> {
    Slot::GroupSecret(group.id, group.epoch.0 as i64)
}

/// A whole row as one value, so that any query can return a group. The fields follow the columns.
#[derive(Debug, sqlx::Type)]
#[sqlx(type_name = "groups")]
pub(super) struct GroupRow {
    id: i64,
    name: String,
    active: bool,
    hkdf: i32,
    credential_format: i32,
    group_encryption: Option<i32>,
    signature: Option<i32>,
    pairwise_aead: Option<i32>,
    pairwise_curve: Option<i32>,
    rekey_on_join: bool,
    key_lifetime: i32,
    rekey_interval: Option<i32>,
    check_interval: i32,
    expiration_delta: i32,
    stale_sets: i32,
    epoch: i64,
    gid: Vec<u8>,
    sealed_secret: Option<Vec<u8>>,
    keyed_at: OffsetDateTime,
    expires_at: OffsetDateTime,
    sender_ids_issued: i64,
    member_count: i32,
    revision: i64,
    created_at: OffsetDateTime,
    deleted_at: Option<OffsetDateTime>,
    control_group_uri: Option<String>,
}

impl GroupRow {
    fn parameters(&self) -> Option<Parameters> {
        let group_mode = match self.group_encryption.zip(self.signature) {
            None => None,
            Some((encryption, signature)) => Some(GroupMode {
                encryption: AeadAlg::from_id(encryption.into())?,
                signature: SignAlg::from_id(signature.into())?,
            }),
        };
        let pairwise_mode = match self.pairwise_aead.zip(self.pairwise_curve) {
            None => None,
            Some((aead, curve)) => Some(PairwiseMode {
                aead: AeadAlg::from_id(aead.into())?,
                curve: Curve::from_id(curve.into())?,
            }),
        };
        Some(Parameters {
            hkdf: HkdfAlg::from_id(self.hkdf.into())?,
            credential_format: CredentialFormat::from_id(self.credential_format.into())?,
            group_mode,
            pairwise_mode,
        })
    }
}

impl TryFrom<GroupRow> for Group {
    type Error = Error;

    fn try_from(row: GroupRow) -> Result<Self> {
        Ok(Self {
            id: GroupId(row.id),
            parameters: row.parameters().ok_or(Error::Damaged("algorithm"))?,
            name: row.name,
            active: row.active,
            policy: Policy {
                rekey_on_join: row.rekey_on_join,
                key_lifetime: row.key_lifetime as u32,
                rekey_interval: row.rekey_interval.map(|seconds| seconds as u32),
                check_interval: row.check_interval as u32,
                expiration_delta: row.expiration_delta as u32,
                stale_sets: row.stale_sets as u32,
            },
            control_group_uri: row.control_group_uri,
            epoch: super::epoch(row.epoch),
            gid: Gid::new(&row.gid).ok_or(Error::Damaged("Gid"))?,
            keyed_at: row.keyed_at,
            expires_at: row.expires_at,
            sender_ids_issued: row.sender_ids_issued as u64,
            member_count: row.member_count as u32,
            revision: row.revision,
            created_at: row.created_at,
            deleted: row.deleted_at.is_some(),
            sealed_secret: row.sealed_secret,
        })
    }
}
