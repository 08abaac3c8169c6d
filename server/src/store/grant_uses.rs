//! What devices are granted in groups, together with the use that they make of it.

use keyfold_protocol::group::Roles;

use super::members::MemberRow;
use super::{Db, DeviceId, Grants, GroupId, Member, Result, column};

pub(crate) struct GrantUse {
    pub(crate) group: GroupId,
    pub(crate) group_name: String,
    pub(crate) device: DeviceId,
    pub(crate) device_name: String,
    pub(crate) grants: Grants,
    pub(crate) member: Option<Member>,
    /// Whether its latest join or renewal came over a token's channel.
    pub(crate) by_token: bool,
    /// Whether it has an EDHOC or a pre-shared channel.
    pub(crate) has_own_channel: bool,
    /// Those of its Sender IDs that went stale under the current key. Peers accept these IDs until
    /// the next rekey.
    pub(crate) former_roles: Roles,
}

impl Db {
    /// One for each pair, in order.
    pub(crate) async fn grant_uses(
        &mut self,
        pairs: &[(GroupId, DeviceId)],
    ) -> Result<Vec<GrantUse>> {
        if pairs.is_empty() {
            return Ok(Vec::new());
        }
        let query = sqlx::query!(
            r#"SELECT g.id AS "group!", g.name AS "group_name!", d.id AS "device!",
                      d.name AS "device_name!", r.operator_roles, r.token_roles,
                      m.whole AS "member?: MemberRow", m.by_token AS "by_token?",
                      EXISTS (SELECT FROM channels WHERE device_id = d.id AND origin <> 'token')
                          AS "has_own_channel!",
                      (SELECT bit_or(roles) FROM sender_ids
                       WHERE member_id = m.id AND stale_epoch >= g.epoch) AS former_roles
               FROM unnest($1::bigint[], $2::bigint[]) WITH ORDINALITY a (group_id, device_id, n)
                    JOIN groups g ON g.id = a.group_id
                    JOIN devices d ON d.id = a.device_id
                    LEFT JOIN LATERAL (
                        SELECT operator_roles, token_roles FROM current_grants
                        WHERE group_id = g.id AND device_id = d.id LIMIT 1) r ON true
                    LEFT JOIN LATERAL (
                        SELECT id, by_token, m AS whole FROM members m
                        WHERE group_id = g.id AND device_id = d.id AND left_at IS NULL LIMIT 1) m ON true
               ORDER BY a.n"#,
            &column(pairs, |(group, _)| group.0),
            &column(pairs, |(_, device)| device.0),
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        rows.map(|row| {
            Ok(GrantUse {
                group: GroupId(row.group),
                group_name: row.group_name,
                device: DeviceId(row.device),
                device_name: row.device_name,
                grants: Grants::read(row.operator_roles, row.token_roles)?,
                member: row.member.map(Member::try_from).transpose()?,
                by_token: row.by_token == Some(true),
                has_own_channel: row.has_own_channel,
                former_roles: super::roles(row.former_roles.unwrap_or(0))?,
            })
        })
        .collect()
    }

    /// Each group of which one of these devices is a member, with that device.
    pub(crate) async fn memberships_of(
        &mut self,
        devices: &[DeviceId],
    ) -> Result<Vec<(GroupId, DeviceId)>> {
        let query = sqlx::query!(
            "SELECT group_id, device_id FROM members WHERE device_id = ANY($1) AND left_at IS NULL",
            devices as _,
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        Ok(rows.map(|row| (GroupId(row.group_id), DeviceId(row.device_id))).collect())
    }

    /// How many devices are members of these groups, not counting the memberships `without`.
    pub(crate) async fn count_members_without(
        &mut self,
        groups: &[GroupId],
        without: &[(GroupId, DeviceId)],
    ) -> Result<u64> {
        let query = sqlx::query_scalar!(
            r#"SELECT count(DISTINCT device_id) AS "count!"
               FROM (SELECT group_id, device_id FROM members
                     WHERE group_id = ANY($1) AND left_at IS NULL
                     EXCEPT SELECT * FROM unnest($2::bigint[], $3::bigint[])) staying"#,
            &column(groups, |group| group.0),
            &column(without, |(group, _)| group.0),
            &column(without, |(_, device)| device.0),
        );
        Ok(query.fetch_one(self.sql()).await? as u64)
    }
}
