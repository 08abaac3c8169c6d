//! Members' `control_uri`s. They are rows of `observations`, and are served like those.

use std::net::SocketAddr;
use std::time::Duration;

use keyfold_protocol::group::Epoch;

use super::{ChannelId, Db, GroupId, MemberId, Result, ServerId, Store, column};

/// Where a member takes requests from the manager.
pub(crate) struct Control {
    pub(crate) uri: String,
    pub(crate) peer: SocketAddr,
}

pub(crate) struct NewControl<'a> {
    pub(crate) group: GroupId,
    pub(crate) member: MemberId,
    pub(crate) control: &'a Control,
    /// The channel and the address that the Join Request came to.
    pub(crate) channel: ChannelId,
    pub(crate) local: SocketAddr,
    /// What the Join Response holds, and when that is due if the member has not confirmed it.
    pub(crate) epoch: Epoch,
    pub(crate) repeat: Duration,
}

impl Store {
    /// False if the member had none.
    pub(crate) async fn delete_control(&self, member: MemberId) -> Result<bool> {
        let run = self.batch(|mut db, members| async move { db.delete_controls(&members).await });
        self.batchers.controls.submit(member, run).await
    }
}

impl Db {
    /// Replaces the member's earlier one.
    pub(crate) async fn put_control(
        &mut self,
        new: NewControl<'_>,
        server: ServerId,
    ) -> Result<()> {
        sqlx::query!(
            "INSERT INTO observations (member_id, group_id, control_uri, control_channel, peer, local,
                                       version, server, resource, token, request, quiet, repeat_at)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, 'control', '', '', false,
                     (SELECT now() + make_interval(secs => $9) FROM deliveries
                      WHERE member_id = $1 AND settled_epoch < $7))
             ON CONFLICT (member_id, resource) DO UPDATE SET
                 id = DEFAULT, control_uri = $3, control_channel = $4, peer = $5, local = $6,
                 version = $7, server = $8, failures = 0, retry_at = NULL,
                 repeat_at = excluded.repeat_at",
            new.member.0,
            new.group.0,
            new.control.uri,
            new.channel.0,
            new.control.peer.to_string(),
            new.local.to_string(),
            new.epoch.0 as i64,
            server.0,
            new.repeat.as_secs_f64(),
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// For each, whether it had one.
    async fn delete_controls(&mut self, members: &[MemberId]) -> Result<Vec<bool>> {
        let query = sqlx::query_scalar!(
            "DELETE FROM observations
             WHERE member_id = ANY($1::bigint[]) AND resource = 'control'
             RETURNING member_id",
            &column(members, |member| member.0),
        );
        let deleted = query.fetch_all(self.sql()).await?;
        Ok(column(members, |member| deleted.contains(&member.0)))
    }

    /// Forgets those of former members that cannot be told, for want of a channel, or must not be,
    /// because they have joined again.
    pub(crate) async fn prune_controls(&mut self) -> Result<()> {
        sqlx::query!(
            "DELETE FROM observations WHERE id IN (
                 SELECT o.id FROM observations o JOIN members m ON m.id = o.member_id
                 WHERE o.resource = 'control' AND m.left_at IS NOT NULL
                   AND (NOT EXISTS (SELECT FROM channels WHERE device_id = m.device_id)
                        OR EXISTS (SELECT FROM outdated_controls WHERE id = o.id))
                 FOR UPDATE OF o SKIP LOCKED)"
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }
}
