//! Groups, and reading them.

use keyfold_protocol::cose::{AeadAlg, Curve, HkdfAlg, SignAlg};
use keyfold_protocol::credential::CredentialFormat;
use keyfold_protocol::group::{Epoch, Gid, GroupMode, KeyMaterial, PairwiseMode, Parameters};
use time::OffsetDateTime;

use super::seal::Slot;
use super::{Db, Error, MasterKey, Result, Store};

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
    pub(super) sealed_secret: Option<Vec<u8>>,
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

pub(super) fn secret_slot(group: &Group) -> Slot<'static> {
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
