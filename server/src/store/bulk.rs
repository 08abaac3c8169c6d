//! The reads and writes of an import, each for thousands of rows at once.

use std::collections::HashMap;

use keyfold_protocol::credential::Credential;
use keyfold_protocol::group::Roles;

use super::catalogue::TextColumns;
use super::groups::GroupRow;
use super::{Db, Description, DeviceId, Group, GroupId, Result, Tx};

/// An operator's grant.
pub(crate) type GrantRow = (GroupId, DeviceId, Roles);

impl Db {
    pub(crate) async fn group_ids(&mut self, names: &[&str]) -> Result<HashMap<String, GroupId>> {
        let query = sqlx::query!(
            "SELECT name, id FROM groups
             WHERE name = ANY(SELECT unnest($1::text[])) AND deleted_at IS NULL",
            names as _,
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        Ok(rows.map(|row| (row.name, GroupId(row.id))).collect())
    }

    pub(crate) async fn operator_grants(&mut self, devices: &[DeviceId]) -> Result<Vec<GrantRow>> {
        let query = sqlx::query!(
            "SELECT group_id, device_id, roles FROM grants
             WHERE device_id = ANY(SELECT unnest($1::bigint[])) AND source = 'operator'",
            devices as _,
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        rows.map(|row| {
            Ok((GroupId(row.group_id), DeviceId(row.device_id), super::roles(row.roles)?))
        })
        .collect()
    }
}

impl Tx {
    /// Waits for any other server's import, with whose rows ours could deadlock.
    pub(crate) async fn lock_imports(&mut self) -> Result<()> {
        sqlx::query!("SELECT FROM pg_advisory_xact_lock(hashtextextended('keyfold import', 0))")
            .execute(self.sql())
            .await?;
        Ok(())
    }

    /// Plans that were made for a small table, those for foreign keys among them, would scan it
    /// once for each row now that it has grown.
    pub(crate) async fn forget_plans(&mut self) -> Result<()> {
        sqlx::query!("DISCARD PLANS").execute(self.sql()).await?;
        Ok(())
    }

    /// Locks, in order, those of the devices that are still enrolled. Returns their revisions.
    pub(crate) async fn lock_devices(
        &mut self,
        ids: &[DeviceId],
    ) -> Result<HashMap<DeviceId, i64>> {
        let query = sqlx::query!(
            "SELECT id, revision FROM devices
             WHERE id = ANY(SELECT unnest($1::bigint[])) AND deleted_at IS NULL
             ORDER BY id FOR NO KEY UPDATE",
            ids as _,
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        Ok(rows.map(|row| (DeviceId(row.id), row.revision)).collect())
    }

    /// Locks, in order, those of the groups that still exist.
    pub(crate) async fn lock_groups(&mut self, ids: &[GroupId]) -> Result<Vec<Group>> {
        let ids: Vec<_> = ids.iter().map(|id| id.0).collect();
        let query = sqlx::query_scalar!(
            r#"SELECT g AS "g!: GroupRow" FROM groups g
               WHERE id = ANY(SELECT unnest($1::bigint[])) AND deleted_at IS NULL
               ORDER BY id FOR NO KEY UPDATE"#,
            &ids,
        );
        query.fetch_all(self.sql()).await?.into_iter().map(Group::try_from).collect()
    }

    /// Returns the IDs by name. A device whose name or key is taken is left out.
    pub(crate) async fn insert_devices(
        &mut self,
        devices: &[(&str, &Credential, &Description)],
    ) -> Result<Vec<(String, DeviceId)>> {
        let names: Vec<_> = devices.iter().map(|(name, ..)| *name).collect();
        let text = TextColumns::new(devices.iter().map(|(name, _, text)| (*name, *text)));
        let credentials = || devices.iter().map(|(_, credential, _)| *credential);
        let bytes: Vec<_> = credentials().map(Credential::as_bytes).collect();
        let kids: Vec<_> = credentials().map(Credential::kid).collect();
        let thumbprints: Vec<_> = credentials().map(Credential::fingerprint).collect();
        let keys: Vec<_> = credentials().map(|c| c.public_key().agreement_coordinate()).collect();
        let query = sqlx::query!(
            r"INSERT INTO devices (name, title, location, labels, search, credential, kid,
                                   thumbprint, public_key)
              SELECT name, title, location, string_to_array(labels, E'\n'), search, credential, kid,
                     thumbprint, public_key
              FROM unnest($1::text[], $2::text[], $3::text[], $4::text[], $5::text[], $6::bytea[],
                          $7::bytea[], $8::bytea[], $9::bytea[])
                   n (name, title, location, labels, search, credential, kid, thumbprint, public_key)
              ON CONFLICT DO NOTHING RETURNING name, id",
            &names as _,
            &text.titles as _,
            &text.locations as _,
            &text.labels,
            &text.searches,
            &bytes as _,
            &kids as _,
            &thumbprints as _,
            &keys as _,
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        Ok(rows.map(|row| (row.name, DeviceId(row.id))).collect())
    }

    /// False if any of them existed.
    pub(crate) async fn insert_grants(&mut self, grants: &[GrantRow]) -> Result<bool> {
        let (groups, devices, roles) = columns(grants);
        let query = sqlx::query!(
            "INSERT INTO grants (source, group_id, device_id, roles)
             SELECT 'operator', * FROM unnest($1::bigint[], $2::bigint[], $3::smallint[])
             ON CONFLICT DO NOTHING",
            &groups,
            &devices,
            &roles,
        );
        Ok(query.execute(self.sql()).await?.rows_affected() == grants.len() as u64)
    }

    /// False if any of them is gone.
    pub(crate) async fn update_grants(&mut self, grants: &[GrantRow]) -> Result<bool> {
        let (groups, devices, roles) = columns(grants);
        let query = sqlx::query!(
            "UPDATE grants g SET roles = n.roles
             FROM unnest($1::bigint[], $2::bigint[], $3::smallint[]) n (group_id, device_id, roles)
             WHERE g.group_id = n.group_id AND g.device_id = n.device_id AND g.source = 'operator'",
            &groups,
            &devices,
            &roles,
        );
        Ok(query.execute(self.sql()).await?.rows_affected() == grants.len() as u64)
    }
}

fn columns(grants: &[GrantRow]) -> (Vec<i64>, Vec<i64>, Vec<i16>) {
    grants
        .iter()
        .map(|(group, device, roles)| (group.0, device.0, i16::from(roles.bits())))
        .collect()
}
