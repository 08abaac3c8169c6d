//! All that is needed to judge one request, read at one moment (invariant 6).

use super::groups::GroupRow;
use super::members::MemberRow;
use super::{ChannelId, Db, Grants, Group, Member, Result, Store, Term};

/// Where a channel's device stands towards a group. The group's key and the membership come from
/// one snapshot, so a removed device never sees the key that followed it (invariant 4).
pub(crate) struct Standing {
    pub(crate) term: Term,
    pub(crate) group: Option<Group>,
    pub(crate) grants: Grants,
    pub(crate) member: Option<Member>,
    pub(crate) challenge: Option<Vec<u8>>,
}

/// A channel, and the name of a group.
pub(super) type Question = (ChannelId, Option<String>);
/// A damaged row fails only the request that needs it.
pub(super) type Answer = Result<Option<Standing>>;

impl Store {
    /// `None` if the channel is gone, or has expired.
    pub(crate) async fn standing(&self, channel: ChannelId, group: Option<&str>) -> Answer {
        let run = self.batch(|mut db, asked| async move { db.standings(asked).await });
        self.batchers.standings.submit((channel, group.map(String::from)), run).await?
    }
}

impl Db {
    async fn standings(&mut self, asked: Vec<Question>) -> Result<Vec<Answer>> {
        let (channels, groups): (Vec<_>, Vec<_>) =
            asked.into_iter().map(|(channel, group)| (channel.0, group)).unzip();
        let query = sqlx::query!(
            r#"SELECT c.term AS "term?", g.whole AS "group: GroupRow",
                      r.operator_roles, r.token_roles,
                      (SELECT m FROM members m WHERE group_id = g.id AND device_id = c.device_id
                                                 AND left_at IS NULL) AS "member: MemberRow",
                      (SELECT challenge FROM challenges WHERE device_id = c.device_id) AS challenge
               FROM unnest($1::bigint[], $2::text[])
                    WITH ORDINALITY a (channel, name, n)
                    LEFT JOIN LATERAL (
                        SELECT term, device_id FROM channels WHERE id = a.channel
                           AND (expires_at IS NULL OR expires_at > statement_timestamp())
                        LIMIT 1) c ON true
                    LEFT JOIN LATERAL (
                        SELECT id, g AS whole FROM groups g
                        WHERE name = a.name AND deleted_at IS NULL LIMIT 1) g ON true
                    LEFT JOIN LATERAL (
                        SELECT operator_roles, token_roles FROM current_grants
                        WHERE group_id = g.id AND device_id = c.device_id LIMIT 1) r ON true
               ORDER BY a.n"#,
            &channels,
            &groups as _,
        );
        let answers = query.fetch_all(self.sql()).await?.into_iter().map(|row| {
            let Some(term) = row.term else { return Ok(None) };
            Ok(Some(Standing {
                term: Term(term),
                group: row.group.map(Group::try_from).transpose()?,
                grants: Grants::read(row.operator_roles, row.token_roles)?,
                member: row.member.map(Member::try_from).transpose()?,
                challenge: row.challenge,
            }))
        });
        Ok(answers.collect())
    }
}
