//! Observations, and what members have received.

use std::net::SocketAddr;

use keyfold_protocol::coap::Token;
use keyfold_protocol::group::Epoch;
use keyfold_protocol::oscore::{Binding, Id, PartialIv};

use super::{ChannelId, Db, Group, GroupId, MemberId, Result, ServerId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct ObservationId(pub(crate) i64);

/// A resource that can be observed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Observed {
    Group,
    Node,
    Active,
}

impl Observed {
    fn name(self) -> &'static str {
        match self {
            Self::Group => "group",
            Self::Node => "node",
            Self::Active => "active",
        }
    }

    pub(super) fn from_name(name: &str) -> Option<Self> {
        [Self::Group, Self::Node, Self::Active].into_iter().find(|known| known.name() == name)
    }

    /// A number that grows whenever the resource changes.
    pub(crate) fn version(self, group: &Group) -> u64 {
        match self {
            Self::Group | Self::Node => group.epoch.0,
            Self::Active => group.revision as u64,
        }
    }
}

/// A member's wish to be notified.
#[derive(Clone, Debug)]
pub(crate) struct Registration {
    pub(crate) member: MemberId,
    pub(crate) resource: Observed,
    pub(crate) channel: ChannelId,
    pub(crate) peer: SocketAddr,
    /// The address that was asked, and so the one to notify from.
    pub(crate) local: SocketAddr,
    pub(crate) token: Token,
    pub(crate) request: Binding,
    /// The Block2 option of the request.
    pub(crate) block: Option<u32>,
    /// Whether it wants to hear only of its removal.
    pub(crate) quiet: bool,
}

/// Evidence that a member has an epoch.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Receipt {
    pub(crate) acknowledged: Option<Epoch>,
    pub(crate) exchanged: Option<Epoch>,
}

impl Db {
    /// Starts an observation whose observer has `version`. It replaces the member's earlier one of
    /// the resource, and any other that used the token.
    pub(crate) async fn observe(
        &mut self,
        group: GroupId,
        new: &Registration,
        version: u64,
        server: ServerId,
    ) -> Result<()> {
        sqlx::query!(
            "WITH reused AS (DELETE FROM observations WHERE channel_id = $4 AND peer = $5
                               AND token = $7 AND (member_id, resource) <> ($1, $2))
             INSERT INTO observations (member_id, resource, group_id, channel_id, peer, local, token,
                                       request, block, quiet, version, server)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)
             ON CONFLICT (member_id, resource) DO UPDATE SET
                 id = DEFAULT, channel_id = $4, peer = $5, local = $6, token = $7, request = $8,
                 block = $9, quiet = $10, version = $11, server = $12, failures = 0,
                 retry_at = NULL",
            new.member.0,
            new.resource.name(),
            group.0,
            new.channel.0,
            new.peer.to_string(),
            new.local.to_string(),
            new.token.as_bytes(),
            encode_binding(new.request),
            new.block.map(|block| block as i32),
            new.quiet,
            version as i64,
            server.0,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// Cancels a member's observation, if it has this token.
    pub(crate) async fn unobserve(
        &mut self,
        member: MemberId,
        resource: Observed,
        token: Token,
    ) -> Result<()> {
        sqlx::query!(
            "DELETE FROM observations WHERE member_id = $1 AND resource = $2 AND token = $3",
            member.0,
            resource.name(),
            token.as_bytes(),
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// Moves observations from no living server to `server`. Returns those that it got.
    pub(crate) async fn adopt_observations(
        &mut self,
        ids: &[ObservationId],
        server: ServerId,
    ) -> Result<Vec<ObservationId>> {
        let ids: Vec<i64> = ids.iter().map(|id| id.0).collect();
        let query = sqlx::query_scalar!(
            "UPDATE observations SET server = $2 WHERE id IN (
                 SELECT id FROM observations o
                 WHERE id = ANY($1) AND NOT EXISTS (SELECT FROM servers WHERE id = o.server)
                 FOR NO KEY UPDATE SKIP LOCKED)
             RETURNING id",
            &ids,
            server.0,
        );
        Ok(query.fetch_all(self.sql()).await?.into_iter().map(ObservationId).collect())
    }

    /// Leaves observations for another server to adopt.
    pub(crate) async fn release_observations(&mut self, ids: &[ObservationId]) -> Result<()> {
        let ids: Vec<i64> = ids.iter().map(|id| id.0).collect();
        sqlx::query!(
            "UPDATE observations SET server = NULL WHERE id IN (
                 SELECT id FROM observations WHERE id = ANY($1) FOR NO KEY UPDATE SKIP LOCKED)",
            &ids,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// Notes the version that each observer has acknowledged. Here and below, a row that someone
    /// else has locked is being replaced or deleted, and is passed over.
    pub(crate) async fn mark_notified(&mut self, done: &[(ObservationId, u64)]) -> Result<()> {
        let (ids, versions): (Vec<i64>, Vec<i64>) =
            done.iter().map(|(id, version)| (id.0, *version as i64)).unzip();
        sqlx::query!(
            "UPDATE observations o SET version = n.version, failures = 0, retry_at = NULL
             FROM unnest($1::bigint[], $2::bigint[]) n (id, version)
             WHERE o.id = n.id AND o.id IN (SELECT id FROM observations WHERE id = ANY($1)
                                            FOR NO KEY UPDATE SKIP LOCKED)",
            &ids,
            &versions,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// Notes that observers did not answer, each with the seconds to wait before the next attempt.
    /// A `control_uri` is then tried on the device's newest channel.
    pub(crate) async fn mark_silent(&mut self, silent: &[(ObservationId, f64)]) -> Result<()> {
        let (ids, waits): (Vec<i64>, Vec<f64>) =
            silent.iter().map(|(id, wait)| (id.0, *wait)).unzip();
        sqlx::query!(
            "UPDATE observations o
             SET failures = failures + 1, retry_at = now() + n.wait * interval '1 second',
                 control_channel = NULL
             FROM unnest($1::bigint[], $2::float8[]) n (id, wait)
             WHERE o.id = n.id AND o.id IN (SELECT id FROM observations WHERE id = ANY($1)
                                            FOR NO KEY UPDATE SKIP LOCKED)",
            &ids,
            &waits,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    pub(crate) async fn end_observations(&mut self, ids: &[ObservationId]) -> Result<()> {
        let ids: Vec<i64> = ids.iter().map(|id| id.0).collect();
        sqlx::query!(
            "DELETE FROM observations WHERE id IN (SELECT id FROM observations WHERE id = ANY($1)
                                                   FOR UPDATE SKIP LOCKED)",
            &ids,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// Adds evidence of delivery, at most one receipt for each member. It only ever moves forward.
    pub(crate) async fn add_receipts(&mut self, receipts: &[(MemberId, Receipt)]) -> Result<()> {
        let members: Vec<i64> = receipts.iter().map(|(member, _)| member.0).collect();
        let number = |epoch: Option<Epoch>| epoch.map(|epoch| epoch.0 as i64);
        let (acknowledged, exchanged): (Vec<_>, Vec<_>) =
            receipts.iter().map(|(_, r)| (number(r.acknowledged), number(r.exchanged))).unzip();
        sqlx::query!(
            "INSERT INTO receipts AS r
             SELECT id, acknowledged, CASE WHEN acknowledged IS NOT NULL THEN now() END,
                    exchanged, CASE WHEN exchanged IS NOT NULL THEN now() END
             FROM unnest($1::bigint[], $2::bigint[], $3::bigint[]) n (id, acknowledged, exchanged)
             ORDER BY id
             ON CONFLICT (member_id) DO UPDATE SET
                 acknowledged_epoch = greatest(r.acknowledged_epoch, excluded.acknowledged_epoch),
                 acknowledged_at = CASE
                     WHEN excluded.acknowledged_epoch > coalesce(r.acknowledged_epoch, -1)
                     THEN now() ELSE r.acknowledged_at END,
                 exchanged_epoch = greatest(r.exchanged_epoch, excluded.exchanged_epoch),
                 exchanged_at = CASE
                     WHEN excluded.exchanged_epoch > coalesce(r.exchanged_epoch, -1)
                     THEN now() ELSE r.exchanged_at END",
            &members,
            &acknowledged as _,
            &exchanged as _,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }
}

/// The length of the kid, the kid, then the Partial IV as it was sent.
fn encode_binding(binding: Binding) -> Vec<u8> {
    let kid = binding.kid.as_bytes();
    [&[kid.len() as u8], kid, binding.partial_iv.as_bytes()].concat()
}

pub(super) fn decode_binding(bytes: &[u8]) -> Option<Binding> {
    let (len, rest) = bytes.split_first()?;
    let (kid, partial_iv) = rest.split_at_checked((*len).into())?;
    Some(Binding { kid: Id::new(kid)?, partial_iv: PartialIv::from_bytes(partial_iv)? })
}
