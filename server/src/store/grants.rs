//! The roles that devices may take in groups.

use std::collections::{HashMap, HashSet};

use keyfold_protocol::ace::ScopeEntry;
use keyfold_protocol::group::Roles;

use super::{ChannelId, Db, DeviceId, GroupId, Result, Term, Tx, Window, column};

pub(crate) struct Grant {
    pub(crate) device: String,
    pub(crate) roles: Roles,
}

/// What a device is granted in a group at one moment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Grants {
    pub(crate) operator: Roles,
    pub(crate) token: Roles,
}

impl Grants {
    /// A token's rights count only on a channel that was made from the token. Any other channel
    /// shows that its holder has the device's name, and nothing more.
    pub(crate) fn on_channel(self, by_token: bool) -> Roles {
        if by_token { self.operator.union(self.token) } else { self.operator }
    }

    pub(super) fn read(operator: Option<i16>, token: Option<i16>) -> Result<Self> {
        let [operator, token] = [operator, token].map(|bits| super::roles(bits.unwrap_or(0)));
        Ok(Self { operator: operator?, token: token? })
    }
}

impl Db {
    /// The grants that operators made in a group, in order of device name.
    pub(crate) async fn grants(
        &mut self,
        group: GroupId,
        window: &Window<String>,
    ) -> Result<Vec<Grant>> {
        let query = sqlx::query!(
            "SELECT d.name, g.roles FROM grants g JOIN devices d ON d.id = g.device_id
             WHERE g.group_id = $1 AND g.source = 'operator' AND d.name > $2
             ORDER BY d.name LIMIT $3",
            group.0,
            window.after.as_deref().unwrap_or_default(),
            window.limit,
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        rows.map(|row| {
            let roles = super::roles(row.roles)?;
            Ok(Grant { device: row.name, roles })
        })
        .collect()
    }

    /// For each of the channels that still serves, its term and what counts on it, by group name.
    pub(crate) async fn grants_on(
        &mut self,
        channels: &[ChannelId],
    ) -> Result<HashMap<ChannelId, (Term, Vec<(GroupId, ScopeEntry)>)>> {
        let query = sqlx::query!(
            r#"SELECT c.id, c.term, c.origin = 'token' AS "by_token!", g.id AS "group?",
                      g.name AS "name?", g.operator_roles, g.token_roles
               FROM channels c LEFT JOIN LATERAL (
                   SELECT id, name, operator_roles, token_roles
                   FROM current_grants JOIN groups ON id = group_id
                   WHERE device_id = c.device_id AND deleted_at IS NULL OFFSET 0) g ON true
               WHERE c.id = ANY($1) AND (c.expires_at IS NULL OR c.expires_at > now())
               ORDER BY g.name"#,
            &column(channels, |channel| channel.0),
        );
        let mut all = HashMap::new();
        for row in query.fetch_all(self.sql()).await? {
            let (_, granted) = all.entry(ChannelId(row.id)).or_insert((Term(row.term), Vec::new()));
            let roles = Grants::read(row.operator_roles, row.token_roles)?.on_channel(row.by_token);
            if let Some((id, group)) = row.group.zip(row.name).filter(|_| roles != Roles::default())
            {
                granted.push((GroupId(id), ScopeEntry { group, roles }));
            }
        }
        Ok(all)
    }

    /// The devices that have a grant in any of the groups, from any source.
    pub(crate) async fn granted_devices(
        &mut self,
        groups: &[GroupId],
    ) -> Result<HashSet<DeviceId>> {
        let query = sqlx::query_scalar!(
            "SELECT device_id FROM grants WHERE group_id = ANY($1)",
            &column(groups, |group| group.0),
        );
        Ok(query.fetch_all(self.sql()).await?.into_iter().map(DeviceId).collect())
    }

    /// The groups in which a device has a grant or is a member, in the order for locking them.
    pub(crate) async fn groups_of(&mut self, device: DeviceId) -> Result<Vec<GroupId>> {
        let query = sqlx::query_scalar!(
            r#"SELECT group_id AS "id!" FROM grants WHERE device_id = $1
               UNION SELECT group_id FROM members WHERE device_id = $1 AND left_at IS NULL
               ORDER BY 1"#,
            device.0,
        );
        Ok(query.fetch_all(self.sql()).await?.into_iter().map(GroupId).collect())
    }
}

impl Tx {
    /// Sets an operator's grant. False if it already had these roles.
    pub(crate) async fn put_grant(
        &mut self,
        group: GroupId,
        device: DeviceId,
        roles: Roles,
    ) -> Result<bool> {
        let query = sqlx::query!(
            "INSERT INTO grants (group_id, device_id, source, roles) VALUES ($1, $2, 'operator', $3)
             ON CONFLICT (group_id, device_id, source) DO UPDATE SET roles = $3
             WHERE grants.roles <> $3",
            group.0,
            device.0,
            i16::from(roles.bits()),
        );
        Ok(query.execute(self.sql()).await?.rows_affected() > 0)
    }

    /// Withdraws a device's grants in a group, from every source. False if it had none.
    pub(crate) async fn delete_grants(&mut self, group: GroupId, device: DeviceId) -> Result<bool> {
        let query = sqlx::query!(
            "DELETE FROM grants WHERE group_id = $1 AND device_id = $2",
            group.0,
            device.0,
        );
        Ok(query.execute(self.sql()).await?.rows_affected() > 0)
    }

    pub(crate) async fn delete_all_grants(&mut self, group: GroupId) -> Result<()> {
        sqlx::query!("DELETE FROM grants WHERE group_id = $1", group.0).execute(self.sql()).await?;
        Ok(())
    }
}
