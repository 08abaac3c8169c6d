//! What is kept of a revoked device: enough to recognise it, and to give its place to another.

use keyfold_protocol::group::Roles;
use keyfold_protocol::kudos::State;

use super::seal::Slot;
use super::{Db, DeviceId, Error, GroupId, Result, Tx};

pub(crate) struct RevokedChannel {
    pub(crate) device: DeviceId,
    pub(crate) device_name: String,
    pub(crate) state: State,
}

pub(crate) struct Inherited {
    pub(crate) group: GroupId,
    pub(crate) group_name: String,
    pub(crate) roles: Roles,
}

impl Db {
    /// The pre-shared contexts that had this Recipient ID, of the newest devices first.
    pub(crate) async fn revoked_channels(
        &mut self,
        recipient_id: &[u8],
        limit: i64,
    ) -> Result<Vec<RevokedChannel>> {
        let query = sqlx::query!(
            "SELECT d.id, d.name, c.sealed_context
             FROM revoked_channels c JOIN devices d ON d.id = c.device_id
             WHERE c.recipient_id = $1 ORDER BY d.id + 0 DESC LIMIT $2",
            recipient_id,
            limit,
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        rows.map(|row| {
            let device = DeviceId(row.id);
            let state = self.key.open(Slot::Channel(device), &row.sealed_context)?;
            let state = State::decode(state.expose()).map_err(|_| Error::Damaged("channel"))?;
            Ok(RevokedChannel { device, device_name: row.name, state })
        })
        .collect()
    }

    /// The revoked device that keeps this name, or else the one that held the token with `digest`.
    pub(crate) async fn revoked_holder(
        &mut self,
        name: &str,
        digest: &[u8],
    ) -> Result<Option<DeviceId>> {
        let query = sqlx::query_scalar!(
            "SELECT id FROM devices WHERE name = $1 AND revoked_at IS NOT NULL
               AND (retained OR id = (SELECT device_id FROM access_tokens WHERE digest = $2))
             ORDER BY id DESC LIMIT 1",
            name,
            digest,
        );
        Ok(query.fetch_optional(self.sql()).await?.map(DeviceId))
    }

    /// What operators have granted a device, or had when it was revoked, in groups that still exist.
    pub(crate) async fn grants_to_inherit(&mut self, device: DeviceId) -> Result<Vec<Inherited>> {
        let query = sqlx::query!(
            r#"SELECT g.id, g.name, r.roles AS "roles!"
               FROM (SELECT group_id, roles FROM grants WHERE device_id = $1 AND source = 'operator'
                     UNION ALL SELECT group_id, roles FROM revoked_grants WHERE device_id = $1) r
                    JOIN groups g ON g.id = r.group_id AND g.deleted_at IS NULL
               ORDER BY g.name"#,
            device.0,
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        rows.map(|row| {
            Ok(Inherited {
                group: GroupId(row.id),
                group_name: row.name,
                roles: super::roles(row.roles)?,
            })
        })
        .collect()
    }
}

impl Tx {
    /// Copies the grants and the pre-shared context of a locked device that is about to be revoked.
    pub(crate) async fn keep_for_revocation(&mut self, device: DeviceId) -> Result<()> {
        sqlx::query!(
            "WITH kept AS (
                 INSERT INTO revoked_grants
                 SELECT device_id, group_id, roles FROM grants
                 WHERE device_id = $1 AND source = 'operator')
             INSERT INTO revoked_channels
             SELECT device_id, id.recipient_id, sealed_context
             FROM channels c, LATERAL (
                 SELECT c.recipient_id
                 UNION SELECT recipient_id FROM channel_aliases WHERE channel_id = c.id) id
             WHERE device_id = $1 AND origin = 'psk'",
            device.0,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }
}
