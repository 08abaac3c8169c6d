//! The steps of evicting many devices at once.

use super::{DeviceId, GroupId, Result, Tx};

impl Tx {
    /// Locks those of the named devices that exist, in order of their IDs.
    pub(crate) async fn lock_named_devices(
        &mut self,
        names: &[String],
    ) -> Result<Vec<(DeviceId, String)>> {
        let query = sqlx::query!(
            "SELECT id, name FROM devices WHERE name = ANY($1) AND deleted_at IS NULL
             ORDER BY id FOR NO KEY UPDATE",
            names,
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        Ok(rows.map(|row| (DeviceId(row.id), row.name)).collect())
    }

    /// Withdraws the devices' grants in a group, from every source. Returns those that had one.
    pub(crate) async fn delete_grants_of(
        &mut self,
        group: GroupId,
        devices: &[DeviceId],
    ) -> Result<Vec<DeviceId>> {
        let devices: Vec<i64> = devices.iter().map(|device| device.0).collect();
        let query = sqlx::query_scalar!(
            "DELETE FROM grants WHERE group_id = $1 AND device_id = ANY($2) RETURNING device_id",
            group.0,
            &devices,
        );
        Ok(query.fetch_all(self.sql()).await?.into_iter().map(DeviceId).collect())
    }
}
