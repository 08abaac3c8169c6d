//! All that is needed to judge one request, read at one moment (invariant 6).

use keyfold_protocol::group::Roles;

use super::groups::GroupRow;
use super::members::MemberRow;
use super::{ChannelId, Db, Group, Member, Result, Term};

/// Where a channel's device stands towards a group. The group's key and the membership come from
/// one snapshot, so a removed device never sees the key that followed it (invariant 4).
pub(crate) struct Standing {
    pub(crate) term: Term,
    pub(crate) group: Option<Group>,
    pub(crate) granted: Roles,
    pub(crate) member: Option<Member>,
    pub(crate) challenge: Option<Vec<u8>>,
}

impl Db {
    /// `None` if the channel is gone, or has expired.
    pub(crate) async fn standing(
        &mut self,
        channel: ChannelId,
        group: Option<&str>,
    ) -> Result<Option<Standing>> {
        let query = sqlx::query!(
            r#"SELECT c.term, g AS "group: GroupRow",
                      (SELECT roles FROM current_grants
                       WHERE group_id = g.id AND device_id = c.device_id) AS granted,
                      (SELECT m FROM members m WHERE group_id = g.id AND device_id = c.device_id
                                                 AND left_at IS NULL) AS "member: MemberRow",
                      (SELECT challenge FROM challenges WHERE device_id = c.device_id) AS challenge
               FROM channels c LEFT JOIN groups g ON g.name = $2 AND g.deleted_at IS NULL
               WHERE c.id = $1 AND (c.expires_at IS NULL OR c.expires_at > statement_timestamp())"#,
            channel.0,
            group,
        );
        let Some(row) = query.fetch_optional(self.sql()).await? else { return Ok(None) };
        Ok(Some(Standing {
            term: Term(row.term),
            group: row.group.map(Group::try_from).transpose()?,
            granted: super::roles(row.granted.unwrap_or(0))?,
            member: row.member.map(Member::try_from).transpose()?,
            challenge: row.challenge,
        }))
    }
}
