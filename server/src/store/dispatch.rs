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
    Term, Tx,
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
    pub(crate) device_name: String,
    pub(crate) sender_id: Option<SenderId>,
    pub(crate) in_tree: bool,
    /// Whether the stay in the group is over, so that the member may be told nothing else.
    pub(crate) ended: bool,
    /// Whether no living server looks after it.
    pub(crate) orphaned: bool,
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
}

/// What there is to know about a group before its members are served.
pub(crate) struct Outlook {
    pub(crate) pace: Option<u32>,
    pub(crate) has_announcements: bool,
    /// How long until a wait for confirmations ends.
    pub(crate) next_deadline: Option<Duration>,
}

impl Db {
    pub(crate) async fn outlook(&mut self, group: GroupId) -> Result<Outlook> {
        let query = sqlx::query!(
            r#"SELECT (SELECT per_second FROM paces WHERE group_id = $1) AS pace,
                      EXISTS (SELECT FROM announcements WHERE group_id = $1) AS "announces!",
                      (SELECT extract(epoch FROM min(unicast_at) - now())::float8 FROM epochs
                       WHERE group_id = $1 AND unicast_at > now()) AS wait"#,
            group.0,
        );
        let row = query.fetch_one(self.sql()).await?;
        Ok(Outlook {
            pace: row.pace.map(|pace| pace as u32),
            has_announcements: row.announces,
            next_deadline: row.wait.and_then(|wait| Duration::try_from_secs_f64(wait).ok()),
        })
    }

    /// A group, with what `server` should send its members now. Those who answered last time come
    /// first.
    ///
    /// Invariant 4: one statement reads the key and the memberships, so one that is not `ended` was
    /// a member when this key was current.
    pub(crate) async fn due(
        &mut self,
        group: GroupId,
        server: ServerId,
    ) -> Result<Option<(Group, Vec<Due>)>> {
        let query = sqlx::query!(
            r#"SELECT (SELECT g FROM groups g WHERE id = $1 AND row = 1) AS "group: GroupRow", *
               FROM (SELECT row_number() OVER (ORDER BY o.ended, o.failures, o.version DESC, o.id)
                                AS "row",
                            o.id AS "id!", o.member_id AS "member!", o.resource AS "resource!",
                            o.via AS "channel!", o.peer AS "peer!", o.local AS "local!",
                            o.token AS "token!", o.request AS "request!", o.block, o.control_uri,
                            o.failures AS "failures!", d.name AS "name!", o.sender_id,
                            o.ended AS "ended!", o.term AS "term!", o.in_tree AS "in_tree!",
                            o.server IS DISTINCT FROM $2 AS "orphaned!"
                     FROM due_observations o JOIN devices d ON d.id = o.device_id
                     WHERE o.group_id = $1
                       AND (o.server = $2 OR NOT EXISTS (SELECT FROM servers WHERE id = o.server))
                    ) due
               ORDER BY row"#,
            group.0,
            server.0,
        );
        let (mut group, mut due) = (None, Vec::new());
        for mut row in query.fetch_all(self.sql()).await? {
            group = group.or(row.group.take());
            let read = || {
                let way = match &row.control_uri {
                    Some(uri) => Way::Control(Uri::parse(uri).ok()?),
                    None => Way::Observe(Observer {
                        resource: Observed::from_name(&row.resource)?,
                        token: Token::new(&row.token)?,
                        request: decode_binding(&row.request)?,
                        block: row.block.map(|block| block as u32),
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
                    device_name: row.name,
                    sender_id: row.sender_id.as_deref().map(super::sender_id).transpose().ok()?,
                    in_tree: row.in_tree,
                    ended: row.ended,
                    orphaned: row.orphaned,
                    failures: row.failures as u32,
                })
            };
            due.push(read().ok_or(Error::Damaged("observation"))?);
        }
        group.map(|group| Ok((group.try_into()?, due))).transpose()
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
