//! The access tokens that devices hold, and the grants and channels that rest on them.

use keyfold_protocol::group::Roles;
use time::OffsetDateTime;

use super::groups::GroupRow;
use super::{ChannelId, Db, DeviceId, Group, GroupId, Result, Tx};

pub(crate) struct HeldToken {
    pub(crate) digest: Vec<u8>,
    pub(crate) server_id: i64,
    pub(crate) material_id: Vec<u8>,
    pub(crate) issued_at: Option<OffsetDateTime>,
    pub(crate) expires_at: Option<OffsetDateTime>,
    pub(crate) in_force: bool,
    pub(crate) accepted_at: OffsetDateTime,
}

/// A time up to which tokens were issued in vain.
pub(crate) struct Cutoff {
    /// `None` for every group.
    pub(crate) group: Option<String>,
    pub(crate) time: OffsetDateTime,
}

impl Db {
    /// The tokens that were accepted for this device, and the one with `digest`, whoever held it.
    pub(crate) async fn tokens_of(&mut self, name: &str, digest: &[u8]) -> Result<Vec<HeldToken>> {
        let query = sqlx::query_as!(
            HeldToken,
            "SELECT digest, server_id, material_id, issued_at, expires_at, in_force, accepted_at
             FROM access_tokens
             WHERE digest = $2
                OR device_id = (SELECT id FROM devices WHERE name = $1 AND deleted_at IS NULL)",
            name,
            digest,
        );
        Ok(query.fetch_all(self.sql()).await?)
    }

    pub(crate) async fn token_cutoffs(&mut self, device_name: &str) -> Result<Vec<Cutoff>> {
        let query = sqlx::query_as!(
            Cutoff,
            r#"SELECT nullif(group_name, '') AS "group", time FROM token_cutoffs
               WHERE device_name = $1"#,
            device_name,
        );
        Ok(query.fetch_all(self.sql()).await?)
    }

    /// Those that exist, in the order for locking them.
    pub(crate) async fn groups_named(&mut self, names: &[&str]) -> Result<Vec<Group>> {
        let query = sqlx::query_scalar!(
            r#"SELECT g AS "group!: GroupRow" FROM groups g
               WHERE name = ANY($1) AND deleted_at IS NULL ORDER BY id"#,
            names as _,
        );
        query.fetch_all(self.sql()).await?.into_iter().map(Group::try_from).collect()
    }

    /// Devices whose token is still in force although it has expired, the earliest first.
    pub(crate) async fn holders_of_expired_tokens(&mut self, limit: i64) -> Result<Vec<DeviceId>> {
        let query = sqlx::query_scalar!(
            "SELECT device_id FROM access_tokens
             WHERE in_force AND expires_at <= statement_timestamp() ORDER BY expires_at LIMIT $1",
            limit,
        );
        Ok(query.fetch_all(self.sql()).await?.into_iter().map(DeviceId).collect())
    }

    pub(crate) async fn is_live_token_channel(&mut self, channel: ChannelId) -> Result<bool> {
        let query = sqlx::query_scalar!(
            "SELECT id FROM channels WHERE id = $1 AND origin = 'token'
               AND (expires_at IS NULL OR expires_at > statement_timestamp())",
            channel.0,
        );
        Ok(query.fetch_optional(self.sql()).await?.is_some())
    }

    pub(crate) async fn groups_granted_by_token(
        &mut self,
        devices: &[DeviceId],
    ) -> Result<Vec<GroupId>> {
        let query = sqlx::query_scalar!(
            "SELECT DISTINCT group_id FROM grants WHERE device_id = ANY($1) AND source = 'token'",
            &numbers(devices),
        );
        Ok(query.fetch_all(self.sql()).await?.into_iter().map(GroupId).collect())
    }

    pub(crate) async fn token_grants(&mut self, device: DeviceId) -> Result<Vec<(GroupId, Roles)>> {
        let query = sqlx::query!(
            "SELECT group_id, roles FROM grants WHERE device_id = $1 AND source = 'token'
             ORDER BY group_id",
            device.0,
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        rows.map(|row| Ok((GroupId(row.group_id), super::roles(row.roles)?))).collect()
    }

    /// Those of `names` that a group had which was deleted at `since` or later.
    pub(crate) async fn names_deleted_since(
        &mut self,
        names: &[&str],
        since: OffsetDateTime,
    ) -> Result<Vec<String>> {
        let query = sqlx::query_scalar!(
            "SELECT name FROM groups WHERE name = ANY($1) AND deleted_at >= $2",
            names as _,
            since,
        );
        Ok(query.fetch_all(self.sql()).await?)
    }

    /// The devices whose token in force is from the Authorization Server of this name.
    pub(crate) async fn holders_of_tokens_from(&mut self, server: &str) -> Result<Vec<DeviceId>> {
        let query = sqlx::query_scalar!(
            "SELECT device_id FROM access_tokens
             WHERE in_force AND server_id = (SELECT id FROM authorization_servers WHERE name = $1)",
            server,
        );
        Ok(query.fetch_all(self.sql()).await?.into_iter().map(DeviceId).collect())
    }
}

impl Tx {
    /// Makes worthless the tokens issued so far, in one group or in all. The device is locked.
    /// The clock may be behind, so the cutoff is no earlier than any time that is known to have come.
    pub(crate) async fn cut_off_tokens(&mut self, device: &str, group: Option<&str>) -> Result<()> {
        let query = sqlx::query!(
            "INSERT INTO token_cutoffs VALUES ($1, $2, greatest(
                 clock_timestamp(), (SELECT trusted_at FROM clock),
                 (SELECT max(issued_at) FROM access_tokens WHERE device_id IN (
                      SELECT id FROM devices WHERE name = $1 AND deleted_at IS NULL
                      UNION ALL SELECT id FROM devices WHERE name = $1 AND deleted_at IS NOT NULL))))
             ON CONFLICT (device_name, group_name)
             DO UPDATE SET time = greatest(excluded.time, token_cutoffs.time)",
            device,
            group.unwrap_or_default(),
        );
        query.execute(self.sql()).await?;
        Ok(())
    }

    /// Makes every token that was accepted count as older than this transaction, even if the clock
    /// has gone back since.
    pub(crate) async fn date_tokens_before_now(&mut self) -> Result<()> {
        let query =
            sqlx::query!("UPDATE access_tokens SET accepted_at = now() WHERE accepted_at > now()");
        query.execute(self.sql()).await?;
        Ok(())
    }

    /// Puts a token in the place of the device's last, and forgets those that have expired.
    pub(crate) async fn put_token(&mut self, device: DeviceId, token: &HeldToken) -> Result<()> {
        let forget = sqlx::query!(
            "DELETE FROM access_tokens WHERE device_id = $1 AND expires_at <= now()",
            device.0
        );
        forget.execute(self.sql()).await?;
        let replace = sqlx::query!(
            "UPDATE access_tokens SET in_force = false WHERE device_id = $1 AND in_force",
            device.0
        );
        replace.execute(self.sql()).await?;
        let insert = sqlx::query!(
            "INSERT INTO access_tokens VALUES ($1, $2, $3, $4, $5, $6, true, $7)",
            token.digest,
            device.0,
            token.server_id,
            token.material_id,
            token.issued_at,
            token.expires_at,
            token.accepted_at,
        );
        insert.execute(self.sql()).await?;
        Ok(())
    }

    /// Locks `devices`, then ends those of their tokens that have expired or are from `server`.
    /// Returns the holders, with their names.
    pub(crate) async fn end_tokens(
        &mut self,
        devices: &[DeviceId],
        server: Option<i64>,
    ) -> Result<Vec<(DeviceId, String)>> {
        let devices = numbers(devices);
        let lock = sqlx::query!(
            "SELECT id FROM devices WHERE id = ANY($1) ORDER BY id FOR NO KEY UPDATE",
            &devices
        );
        lock.fetch_all(self.sql()).await?;
        let query = sqlx::query!(
            "UPDATE access_tokens t SET in_force = false FROM devices d
             WHERE t.device_id = ANY($1) AND d.id = t.device_id AND t.in_force
               AND coalesce(t.server_id = $2, t.expires_at <= statement_timestamp())
             RETURNING d.id, d.name",
            &devices,
            server,
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        Ok(rows.map(|row| (DeviceId(row.id), row.name)).collect())
    }

    /// Sets the end of the devices' token channels that have not ended yet.
    pub(crate) async fn set_token_channels_expiry(
        &mut self,
        devices: &[DeviceId],
        expires_at: Option<OffsetDateTime>,
    ) -> Result<()> {
        let query = sqlx::query!(
            "UPDATE channels SET expires_at = $2 WHERE id IN (
                 SELECT id FROM channels WHERE device_id = ANY($1) AND origin = 'token'
                   AND (expires_at IS NULL OR expires_at > now()) ORDER BY id FOR NO KEY UPDATE)",
            &numbers(devices),
            expires_at,
        );
        query.execute(self.sql()).await?;
        Ok(())
    }

    /// Ends the devices' token channels, by the clock that judges them.
    pub(crate) async fn end_token_channels(&mut self, devices: &[DeviceId]) -> Result<()> {
        let now = sqlx::query_scalar!(r#"SELECT now() AS "now!""#).fetch_one(self.sql()).await?;
        self.set_token_channels_expiry(devices, Some(now)).await
    }

    pub(crate) async fn delete_token_grants(&mut self, devices: &[DeviceId]) -> Result<()> {
        let query = sqlx::query!(
            "DELETE FROM grants WHERE device_id = ANY($1) AND source = 'token'",
            &numbers(devices),
        );
        query.execute(self.sql()).await?;
        Ok(())
    }

    pub(crate) async fn insert_token_grants(
        &mut self,
        device: DeviceId,
        grants: &[(GroupId, Roles)],
        expires_at: Option<OffsetDateTime>,
    ) -> Result<()> {
        let (groups, roles): (Vec<i64>, Vec<i16>) =
            grants.iter().map(|(group, roles)| (group.0, i16::from(roles.bits()))).unzip();
        let query = sqlx::query!(
            "INSERT INTO grants (group_id, device_id, source, roles, expires_at)
             SELECT id, $1, 'token', roles, $4 FROM unnest($2::bigint[], $3::smallint[]) g (id, roles)",
            device.0,
            &groups,
            &roles,
            expires_at,
        );
        query.execute(self.sql()).await?;
        Ok(())
    }
}

fn numbers(devices: &[DeviceId]) -> Vec<i64> {
    devices.iter().map(|device| device.0).collect()
}
