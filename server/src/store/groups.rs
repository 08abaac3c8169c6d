//! Groups and their epochs.

use keyfold_client::verifier::KEPT_EPOCHS;
use keyfold_protocol::cose::{AeadAlg, Curve, HkdfAlg, SignAlg};
use keyfold_protocol::credential::CredentialFormat;
use keyfold_protocol::group::{Epoch, Gid, GroupMode, KeyMaterial, PairwiseMode, Parameters};
use time::OffsetDateTime;

use super::seal::Slot;
use super::{Db, Error, MasterKey, Result, Store, Tx};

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

/// A new epoch.
pub(crate) struct Keying<'a> {
    pub(crate) material: &'a KeyMaterial,
    /// The group with its outgoing key.
    pub(crate) before: &'a Group,
    pub(crate) cause: &'static str,
    pub(crate) actor: &'a str,
    pub(crate) time: OffsetDateTime,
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

    /// Adds a group that has no key yet. `None` if the name is taken.
    pub(crate) async fn insert_group(
        &mut self,
        name: &str,
        parameters: &Parameters,
        policy: &Policy,
    ) -> Result<Option<Group>> {
        let (group, pairwise) = (parameters.group_mode, parameters.pairwise_mode);
        let query = sqlx::query_scalar!(
            r#"INSERT INTO groups AS g (
                   name, active, hkdf, credential_format, group_encryption, signature,
                   pairwise_aead, pairwise_curve, rekey_on_join, key_lifetime, rekey_interval,
                   check_interval, expiration_delta, stale_sets, epoch, gid, keyed_at, expires_at)
               VALUES ($1, true, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13,
                       0, '', now(), now())
               ON CONFLICT DO NOTHING RETURNING g AS "g!: GroupRow""#,
            name,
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
        query.fetch_optional(self.sql()).await?.map(Group::try_from).transpose()
    }

    /// Takes a Gid prefix for ever. False if it was already taken.
    pub(crate) async fn take_gid_prefix(&mut self, prefix: &[u8]) -> Result<bool> {
        let query =
            sqlx::query!("INSERT INTO gid_prefixes VALUES ($1) ON CONFLICT DO NOTHING", prefix);
        Ok(query.execute(self.sql()).await?.rows_affected() > 0)
    }

    /// Records an epoch, whose Gid can then never be used again (invariant 3), and moves `group` to
    /// it. Saving the group overwrites the previous secret (invariant 7). Of that, only the
    /// Signature Encryption Key stays, in place of the oldest one.
    pub(crate) async fn add_epoch(&mut self, group: &mut Group, keying: Keying<'_>) -> Result<()> {
        group.epoch = keying.material.epoch;
        group.gid = keying.material.gid.clone();
        group.keyed_at = keying.time;
        group.expires_at = keying.time + time::Duration::seconds(group.policy.key_lifetime.into());
        group.sealed_secret =
            Some(self.key.seal(secret_slot(group), &keying.material.master_secret)?);
        let outgoing = self.seal_signature_key(keying.before);
        sqlx::query!(
            "WITH kept AS (
                 INSERT INTO signature_keys (group_id, epoch, sealed_key, ended_at)
                 SELECT $1, $7, $8, $6 WHERE $8::bytea IS NOT NULL
             ), erased AS (
                 DELETE FROM signature_keys WHERE group_id = $1 AND epoch <= (
                     SELECT epoch FROM signature_keys WHERE group_id = $1
                     ORDER BY epoch DESC OFFSET $9 LIMIT 1))
             INSERT INTO epochs (group_id, epoch, gid, cause, actor, created_at)
             VALUES ($1, $2, $3, $4, $5, $6)",
            group.id.0,
            group.epoch.0 as i64,
            group.gid.as_bytes(),
            keying.cause,
            keying.actor,
            keying.time,
            keying.before.epoch.0 as i64,
            outgoing,
            KEPT_EPOCHS as i64 - 1,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// Writes back a locked group. A deleted one loses its secret and its signature keys.
    pub(crate) async fn save_group(&mut self, group: &Group) -> Result<()> {
        sqlx::query!(
            "WITH erased AS (DELETE FROM signature_keys WHERE group_id = $1 AND $17)
             UPDATE groups SET
                 active = $2, rekey_on_join = $3, key_lifetime = $4, rekey_interval = $5,
                 check_interval = $6, expiration_delta = $7, stale_sets = $8, epoch = $9, gid = $10,
                 sealed_secret = $11, keyed_at = $12, expires_at = $13, sender_ids_issued = $14,
                 member_count = $15, revision = $16, deleted_at = CASE WHEN $17 THEN now() END,
                 control_group_uri = $18
             WHERE id = $1",
            group.id.0,
            group.active,
            group.policy.rekey_on_join,
            group.policy.key_lifetime as i32,
            group.policy.rekey_interval.map(|seconds| seconds as i32),
            group.policy.check_interval as i32,
            group.policy.expiration_delta as i32,
            group.policy.stale_sets as i32,
            group.epoch.0 as i64,
            group.gid.as_bytes(),
            group.sealed_secret.as_deref().filter(|_| !group.deleted),
            group.keyed_at,
            group.expires_at,
            group.sender_ids_issued as i64,
            group.member_count as i32,
            group.revision,
            group.deleted,
            group.control_group_uri,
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
