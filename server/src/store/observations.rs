//! Members' observations, and which server serves each.

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::time::Duration;

use keyfold_protocol::coap::Token;
use keyfold_protocol::group::Epoch;
use keyfold_protocol::oscore::{Binding, Id, PartialIv};

use super::{ChannelId, Db, Error, Group, GroupId, MemberId, Result, ServerId, Store, column};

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
    /// No notification will have a lower Partial IV.
    pub(crate) sequence: u64,
}

/// An observation to start, with what its observer was shown of the group.
pub(super) struct New {
    registration: Registration,
    group: GroupId,
    epoch: Epoch,
    revision: i64,
    version: u64,
    repeat: Duration,
    server: ServerId,
}

/// Whether the group has changed since. `None` if the channel is being deleted.
pub(super) type Started = Option<bool>;

impl Store {
    /// Starts an observation whose observer was shown `group`. It replaces the member's earlier one
    /// of the resource, and any other that used the token. A key that the member has not confirmed
    /// is due after `repeat`.
    ///
    /// Returns whether the group has changed since it was read. Such a change may not have seen the
    /// observation, and any later one does.
    pub(crate) async fn observe(
        &self,
        group: &Group,
        registration: &Registration,
        repeat: Duration,
        server: ServerId,
    ) -> Result<bool> {
        let new = New {
            version: registration.resource.version(group),
            registration: registration.clone(),
            group: group.id,
            epoch: group.epoch,
            revision: group.revision,
            repeat,
            server,
        };
        let run = self.batch(|mut db, new| async move { db.start_observations(&new).await });
        self.batchers.observations.submit(new, run).await?.ok_or(Error::Interrupted)
    }
}

impl Db {
    async fn start_observations(&mut self, all: &[New]) -> Result<Vec<Started>> {
        // A member's last registration counts, and rows are locked in order.
        let key = |new: &New| (new.registration.member, new.registration.resource.name());
        let last: BTreeMap<_, _> = all.iter().map(|new| (key(new), new)).collect();
        let channels = self.insert_observations(&Vec::from_iter(last.into_values())).await?;
        let groups: Vec<i64> = all.iter().map(|new| new.group.0).collect();
        let query = sqlx::query!(
            "SELECT id, epoch, revision FROM groups
             WHERE id = ANY($1::bigint[]) AND deleted_at IS NULL",
            &groups,
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        let now: HashMap<_, _> =
            rows.map(|g| (g.id, (super::epoch(g.epoch), g.revision))).collect();
        let started = |new: &New| {
            let has_changed = now.get(&new.group.0) != Some(&(new.epoch, new.revision));
            channels.contains(&new.registration.channel.0).then_some(has_changed)
        };
        Ok(all.iter().map(started).collect())
    }

    /// Returns the channels whose observations were stored.
    async fn insert_observations(&mut self, all: &[&New]) -> Result<Vec<i64>> {
        let registrations = &column(all, |new| &new.registration);
        let query = sqlx::query_scalar!(
            r#"WITH new AS MATERIALIZED (
                   SELECT n.* FROM unnest(
                       $1::bigint[], $2::text[], $3::bigint[], $4::bigint[], $5::text[], $6::text[],
                       $7::bytea[], $8::bytea[], $9::integer[], $10::boolean[], $11::bigint[],
                       $12::integer[], $13::bigint[], $14::float8[]
                   ) n (member_id, resource, group_id, channel_id, peer, local, token, request,
                        block, quiet, version, server, sequence, repeat),
                   LATERAL (SELECT FROM channels WHERE id = n.channel_id FOR KEY SHARE SKIP LOCKED) c),
               reused AS (
                   DELETE FROM observations WHERE id = ANY(ARRAY(
                       SELECT o.id FROM new n, LATERAL (
                           SELECT id, member_id, resource FROM observations
                           WHERE channel_id = n.channel_id AND peer = n.peer AND token = n.token
                           OFFSET 0) o
                       WHERE (o.member_id, o.resource) NOT IN (SELECT member_id, resource FROM new))))
               INSERT INTO observations (member_id, resource, group_id, channel_id, peer, local,
                                         token, request, block, quiet, version, server, sequence,
                                         repeat_at)
               SELECT member_id, resource, group_id, channel_id, peer, local, token, request, block,
                      quiet, version, server, sequence,
                      CASE WHEN resource <> 'active' AND NOT quiet AND version > (
                               SELECT settled_epoch FROM deliveries WHERE member_id = n.member_id)
                           THEN now() + repeat * interval '1 second' END
               FROM new n
               ON CONFLICT (member_id, resource) DO UPDATE SET
                   id = DEFAULT, channel_id = excluded.channel_id, peer = excluded.peer,
                   local = excluded.local, token = excluded.token, request = excluded.request,
                   block = excluded.block, quiet = excluded.quiet, version = excluded.version,
                   server = excluded.server, failures = 0, retry_at = NULL,
                   sequence = excluded.sequence, sequence_offset = 0, ordered_at = NULL,
                   repeat_at = excluded.repeat_at
               RETURNING channel_id AS "channel!""#,
            &column(registrations, |r| r.member.0),
            &column(registrations, |r| r.resource.name()) as _,
            &column(all, |new| new.group.0),
            &column(registrations, |r| r.channel.0),
            &column(registrations, |r| r.peer.to_string()),
            &column(registrations, |r| r.local.to_string()),
            &column(registrations, |r| r.token.as_bytes()) as _,
            &column(registrations, |r| encode_binding(r.request)),
            &column(registrations, |r| r.block.map(|block| block as i32)) as _,
            &column(registrations, |r| r.quiet),
            &column(all, |new| new.version as i64),
            &column(all, |new| new.server.0),
            &column(registrations, |r| r.sequence as i64),
            &column(all, |new| new.repeat.as_secs_f64()),
        );
        Ok(query.fetch_all(self.sql()).await?)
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
            "UPDATE observations SET server = $2 WHERE id = ANY(ARRAY(
                 SELECT id FROM observations o
                 WHERE id = ANY($1) AND NOT EXISTS (SELECT FROM servers WHERE id = o.server)
                 FOR NO KEY UPDATE SKIP LOCKED))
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
            "UPDATE observations SET server = NULL WHERE id = ANY(ARRAY(
                 SELECT id FROM observations WHERE id = ANY($1) FOR NO KEY UPDATE SKIP LOCKED))",
            &ids,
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
