//! What delivery owes each group's members, and how fast it may send.

use std::net::SocketAddr;
use std::time::Duration;

use keyfold_protocol::coap::{Token, Uri};
use keyfold_protocol::group::SenderId;
use keyfold_protocol::oscore::Binding;

use super::groups::GroupRow;
use super::observations::decode_binding;
use super::{
    ChannelId, Db, Error, Group, GroupId, MemberId, ObservationId, Observed, Result, ServerId,
    Store, Term, Tx, column,
};

/// An observation or a `control_uri` whose member is owed a message.
#[derive(Clone, Debug)]
pub(crate) struct Due {
    pub(crate) id: ObservationId,
    pub(crate) member: MemberId,
    pub(crate) way: Way,
    pub(crate) channel: ChannelId,
    pub(crate) term: Term,
    pub(crate) peer: SocketAddr,
    pub(crate) local: SocketAddr,
    /// Set for an observer of its node.
    pub(crate) node_name: Option<String>,
    pub(crate) sender_id: Option<SenderId>,
    pub(crate) in_tree: bool,
    /// Whether the stay in the group is over, so that the member may be told nothing else.
    pub(crate) ended: bool,
    /// Whether no living server looks after it.
    pub(crate) orphaned: bool,
    /// What it was sent last.
    pub(crate) version: u64,
    pub(crate) failures: u32,
}

#[derive(Clone, Debug)]
pub(crate) enum Way {
    Observe(Observer),
    Control(Uri),
}

/// What a notification needs of its [`Registration`](super::Registration).
#[derive(Clone, Copy, Debug)]
pub(crate) struct Observer {
    pub(crate) resource: Observed,
    pub(crate) token: Token,
    pub(crate) request: Binding,
    pub(crate) block: Option<u32>,
    /// The Partial IV of the last notification that it acknowledged.
    pub(crate) sequence: u64,
    /// What to add to a Partial IV to get the Observe value.
    pub(crate) offset: u32,
    /// For how long it may still take a notification for an old one.
    pub(crate) doubt: Option<Duration>,
}

/// What there is to do in a group.
pub(crate) struct Outlook {
    pub(crate) pace: Option<u32>,
    pub(crate) has_announcements: bool,
    /// How long until a wait for confirmations ends.
    pub(crate) next_deadline: Option<Duration>,
    /// The group, and what this server should send its members now, if anything. Those who answered
    /// last time come first.
    pub(crate) due: Option<(Group, Vec<Due>)>,
}

impl Store {
    pub(crate) async fn outlook(&self, group: GroupId) -> Result<Outlook> {
        let run = self.batch(|mut db, groups| async move { db.outlooks(groups).await });
        self.batchers.outlooks.submit(group, run).await?
    }
}

impl Db {
    pub(crate) async fn pace(&mut self, group: GroupId) -> Result<Option<u32>> {
        let query =
            sqlx::query_scalar!("SELECT per_second FROM paces WHERE group_id = $1", group.0);
        Ok(query.fetch_optional(self.sql()).await?.map(|pace| pace as u32))
    }

    /// A damaged row fails only its own group.
    async fn outlooks(&mut self, groups: Vec<GroupId>) -> Result<Vec<Result<Outlook>>> {
        let groups = column(&groups, |group| group.0);
        let query = sqlx::query!(
            r#"SELECT (SELECT per_second FROM paces WHERE group_id = a.id) AS pace,
                      (SELECT true FROM announcements WHERE group_id = a.id LIMIT 1) AS announces,
                      (SELECT extract(epoch FROM min(unicast_at) - now())::float8 FROM epochs
                       WHERE group_id = a.id AND unicast_at > now()) AS wait
               FROM unnest($1::bigint[]) WITH ORDINALITY a (id, n) ORDER BY a.n"#,
            &groups,
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        let outlooks = rows.zip(self.due(&groups).await?).map(|(row, due)| {
            Ok(Outlook {
                pace: row.pace.map(|pace| pace as u32),
                has_announcements: row.announces.is_some(),
                next_deadline: row.wait.and_then(|wait| Duration::try_from_secs_f64(wait).ok()),
                due: due.transpose()?,
            })
        });
        Ok(outlooks.collect())
    }

    /// Invariant 4: one statement reads the key and the memberships, so one that is not `ended` was
    /// a member when this key was current.
    async fn due(&mut self, groups: &[i64]) -> Result<Vec<Option<Result<(Group, Vec<Due>)>>>> {
        let query = sqlx::query!(
            r#"SELECT a.n AS "n!", due.*,
                      (SELECT g FROM groups g WHERE id = a.id AND row = 1) AS "group: GroupRow"
               FROM unnest($1::bigint[]) WITH ORDINALITY a (id, n), LATERAL (
                   SELECT row_number() OVER (ORDER BY o.ended, o.failures, o.version DESC, o.id)
                              AS "row",
                          o.id AS "id!", o.member_id AS "member!", o.resource AS "resource!",
                          o.via AS "channel!", o.peer AS "peer!", o.local AS "local!",
                          o.token AS "token!", o.request AS "request!", o.block, o.control_uri,
                          o.failures AS "failures!", o.sender_id, o.ended AS "ended!",
                          o.term AS "term!", o.in_tree AS "in_tree!", o.version AS "version!",
                          o.sequence AS "sequence!", o.sequence_offset AS "offset!",
                          extract(epoch FROM o.ordered_at - now())::float8 AS doubt,
                          o.server IS DISTINCT FROM $2 AS "orphaned!",
                          (SELECT name FROM devices WHERE id = o.device_id AND o.resource = 'node')
                              AS name
                   FROM due_observations o
                   WHERE o.group_id = a.id
                     AND (o.server = $2 OR NOT EXISTS (SELECT FROM servers WHERE id = o.server))) due
               ORDER BY a.n, row"#,
            groups,
            ServerId::own().0,
        );
        let mut found = Vec::from_iter(groups.iter().map(|_| (None, Vec::new())));
        for mut row in query.fetch_all(self.sql()).await? {
            let Some((group, due)) = found.get_mut(row.n as usize - 1) else { continue };
            *group = group.take().or(row.group.take());
            let read = || {
                let way = match &row.control_uri {
                    Some(uri) => Way::Control(Uri::parse(uri).ok()?),
                    None => Way::Observe(Observer {
                        resource: Observed::from_name(&row.resource)?,
                        token: Token::new(&row.token)?,
                        request: decode_binding(&row.request)?,
                        block: row.block.map(|block| block as u32),
                        sequence: row.sequence as u64,
                        offset: row.offset as u32,
                        doubt: row.doubt.and_then(|left| Duration::try_from_secs_f64(left).ok()),
                    }),
                };
                Some(Due {
                    id: ObservationId(row.id),
                    member: MemberId(row.member),
                    way,
                    channel: ChannelId(row.channel),
                    term: Term(row.term),
                    peer: row.peer.parse().ok()?,
                    local: row.local.parse().ok()?,
                    node_name: row.name,
                    sender_id: row.sender_id.as_deref().map(super::sender_id).transpose().ok()?,
                    in_tree: row.in_tree,
                    ended: row.ended,
                    orphaned: row.orphaned,
                    version: row.version as u64,
                    failures: row.failures as u32,
                })
            };
            due.push(read());
        }
        let whole = |group: GroupRow, due: Vec<Option<Due>>| {
            let due =
                due.into_iter().collect::<Option<_>>().ok_or(Error::Damaged("observation"))?;
            Ok((group.try_into()?, due))
        };
        Ok(found.into_iter().map(|(group, due)| Some(whole(group?, due))).collect())
    }

    /// The groups for which there is something to send, now or when a wait for confirmations ends.
    pub(crate) async fn groups_with_work(&mut self, server: ServerId) -> Result<Vec<GroupId>> {
        let query = sqlx::query_scalar!(
            r#"SELECT group_id AS "id!" FROM due_observations o
               WHERE o.server = $1 OR NOT EXISTS (SELECT FROM servers WHERE id = o.server)
               UNION SELECT group_id FROM announcements
               UNION SELECT group_id FROM epochs WHERE completed_at IS NULL AND unicast_at > now()"#,
            server.0,
        );
        Ok(query.fetch_all(self.sql()).await?.into_iter().map(GroupId).collect())
    }
}

impl Tx {
    /// `None` lifts the limit.
    pub(crate) async fn set_pace(&mut self, group: GroupId, per_second: Option<u32>) -> Result<()> {
        sqlx::query!(
            "WITH lifted AS (DELETE FROM paces WHERE group_id = $1 AND $2::integer IS NULL)
             INSERT INTO paces SELECT $1, $2 WHERE $2 IS NOT NULL
             ON CONFLICT (group_id) DO UPDATE SET per_second = $2",
            group.0,
            per_second.map(|pace| pace as i32),
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }
}
