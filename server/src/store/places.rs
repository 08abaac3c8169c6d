//! What hangs on a device: its groups, its channels and the devices that had its name before.

use std::collections::HashMap;

use keyfold_protocol::group::{Epoch, Roles, SenderId};
use time::OffsetDateTime;

use super::{Db, DeviceId, Grants, Result};

pub(crate) type ByDevice<T> = HashMap<DeviceId, Vec<T>>;

/// A group in which a device has a grant, or is a member.
pub(crate) struct Place {
    pub(crate) group: String,
    pub(crate) epoch: Epoch,
    pub(crate) member_count: u32,
    pub(crate) grants: Grants,
    pub(crate) stay: Option<Stay>,
}

pub(crate) struct Stay {
    pub(crate) roles: Roles,
    pub(crate) sender_id: Option<SenderId>,
    pub(crate) joined_at: OffsetDateTime,
    pub(crate) delivered_epoch: Epoch,
    pub(crate) behind: bool,
    pub(crate) confirmed: bool,
}

#[derive(serde::Serialize, utoipa::ToSchema)]
pub(crate) struct ChannelSummary {
    /// `edhoc`, `psk` or `token`.
    pub(crate) origin: String,
    #[serde(with = "time::serde::rfc3339")]
    pub(crate) created_at: OffsetDateTime,
    pub(crate) observations: i64,
    /// The device's KUDOS: `none` as far as is known, `full`, `stateless` (only without forward
    /// secrecy), or `any` (one of the two).
    pub(crate) kudos: String,
    /// When KUDOS last gave the channel new keys.
    #[serde(with = "time::serde::rfc3339::option")]
    pub(crate) renewed_at: Option<OffsetDateTime>,
}

/// A revoked device whose name has passed to another.
pub(crate) struct Predecessor {
    pub(crate) credential: Option<Vec<u8>>,
    pub(crate) revoked_at: OffsetDateTime,
}

impl Db {
    /// In order of group name, and only in the groups of `scope`.
    pub(crate) async fn places(
        &mut self,
        devices: &[DeviceId],
        scope: Option<&[String]>,
    ) -> Result<ByDevice<Place>> {
        let query = sqlx::query!(
            r#"SELECT p.device_id AS "device!", g.name, g.epoch, g.member_count,
                      r.operator_roles, r.token_roles,
                      m.roles AS "roles?", m.sender_id, m.joined_at AS "joined_at?",
                      v.epoch AS delivered_epoch, v.behind, v.confirmed
               FROM (SELECT device_id, group_id FROM current_grants WHERE device_id = ANY($1)
                     UNION SELECT device_id, group_id FROM members
                           WHERE device_id = ANY($1) AND left_at IS NULL) p
                    JOIN groups g ON g.id = p.group_id
                    LEFT JOIN LATERAL (
                        SELECT operator_roles, token_roles FROM current_grants
                        WHERE group_id = g.id AND device_id = p.device_id LIMIT 1) r ON true
                    LEFT JOIN members m ON m.group_id = g.id AND m.device_id = p.device_id
                                       AND m.left_at IS NULL
                    LEFT JOIN LATERAL (
                        SELECT epoch, behind, confirmed FROM deliveries
                        WHERE member_id = m.id LIMIT 1) v ON true
               WHERE $2::text[] IS NULL OR g.name = ANY($2)
               ORDER BY g.name"#,
            devices as _,
            scope,
        );
        let mut places = ByDevice::<Place>::new();
        for row in query.fetch_all(self.sql()).await? {
            let stay = match row.roles.zip(row.joined_at) {
                None => None,
                Some((roles, joined_at)) => Some(Stay {
                    roles: super::roles(roles)?,
                    sender_id: row.sender_id.as_deref().map(super::sender_id).transpose()?,
                    joined_at,
                    delivered_epoch: super::epoch(row.delivered_epoch.unwrap_or(0)),
                    behind: row.behind == Some(true),
                    confirmed: row.confirmed == Some(true),
                }),
            };
            places.entry(DeviceId(row.device)).or_default().push(Place {
                group: row.name,
                epoch: super::epoch(row.epoch),
                member_count: row.member_count as u32,
                grants: Grants::read(row.operator_roles, row.token_roles)?,
                stay,
            });
        }
        Ok(places)
    }

    /// The oldest first. Only observations in the groups of `scope` are counted.
    pub(crate) async fn channel_summaries(
        &mut self,
        devices: &[DeviceId],
        scope: Option<&[String]>,
    ) -> Result<ByDevice<ChannelSummary>> {
        let query = sqlx::query!(
            r#"SELECT device_id, origin, created_at, kudos, renewed_at,
                      (SELECT count(*) FROM observations o JOIN groups g ON g.id = o.group_id
                       WHERE o.channel_id = c.id AND ($2::text[] IS NULL OR g.name = ANY($2))
                      ) AS "observations!"
               FROM channels c WHERE device_id = ANY($1) ORDER BY id"#,
            devices as _,
            scope,
        );
        Ok(by_device(query.fetch_all(self.sql()).await?.into_iter().map(|row| {
            let (origin, created_at, observations) = (row.origin, row.created_at, row.observations);
            let (kudos, renewed_at) = (row.kudos, row.renewed_at);
            (row.device_id, ChannelSummary { origin, created_at, observations, kudos, renewed_at })
        })))
    }

    /// The oldest first.
    pub(crate) async fn predecessors(
        &mut self,
        devices: &[DeviceId],
    ) -> Result<ByDevice<Predecessor>> {
        let query = sqlx::query!(
            r#"SELECT d.id, p.credential, p.revoked_at AS "revoked_at!"
               FROM devices d JOIN devices p ON p.name = d.name AND p.id <> d.id
               WHERE d.id = ANY($1) AND p.revoked_at IS NOT NULL ORDER BY p.id"#,
            devices as _,
        );
        Ok(by_device(query.fetch_all(self.sql()).await?.into_iter().map(|row| {
            (row.id, Predecessor { credential: row.credential, revoked_at: row.revoked_at })
        })))
    }

    /// How many other devices are members of a group of `scope` together with this one.
    pub(crate) async fn fellow_members(
        &mut self,
        device: DeviceId,
        scope: Option<&[String]>,
    ) -> Result<u64> {
        let query = sqlx::query_scalar!(
            r#"SELECT count(DISTINCT other.device_id) AS "count!"
               FROM members own JOIN groups g ON g.id = own.group_id
                    JOIN members other ON other.group_id = own.group_id AND other.left_at IS NULL
               WHERE own.device_id = $1 AND own.left_at IS NULL AND other.device_id <> $1
                 AND ($2::text[] IS NULL OR g.name = ANY($2))"#,
            device.0,
            scope,
        );
        Ok(query.fetch_one(self.sql()).await? as u64)
    }
}

fn by_device<T>(rows: impl Iterator<Item = (i64, T)>) -> ByDevice<T> {
    let mut gathered = ByDevice::<T>::new();
    rows.for_each(|(device, item)| gathered.entry(DeviceId(device)).or_default().push(item));
    gathered
}
