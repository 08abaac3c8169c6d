//! Every Sender ID that a group has ever assigned. The primary key upholds invariant 3.

use keyfold_protocol::ace::Peer;
use keyfold_protocol::group::{Epoch, Roles, SenderId};

use super::{Db, Group, GroupId, InEpoch, MemberId, Result, Sender, Store, Tx, column};

struct PeerRow {
    sender_id: Vec<u8>,
    roles: i16,
    credential: Vec<u8>,
}

/// The Sender IDs that went stale in the epoch before one, and the senders whose joining began it.
pub(super) type Turnover = (Vec<SenderId>, Vec<Peer>);

impl Store {
    /// Of the group's epoch, with at most `limit` newcomers.
    pub(crate) async fn turnover(&self, group: &Group, limit: usize) -> Result<Turnover> {
        let run = self.batch(|mut db, asked| async move { db.turnovers(asked).await });
        self.batchers.turnovers.submit((InEpoch::of(group), limit as i64), run).await?
    }
}

impl Db {
    /// The Sender IDs that went stale during the epochs `from` to `to`, both included.
    pub(crate) async fn stale_ids(
        &mut self,
        group: GroupId,
        from: Epoch,
        to: Epoch,
    ) -> Result<Vec<SenderId>> {
        let query = sqlx::query_scalar!(
            "SELECT sender_id FROM sender_ids
             WHERE group_id = $1 AND stale_epoch BETWEEN $2 AND $3 ORDER BY sender_id",
            group.0,
            from.0 as i64,
            to.0 as i64,
        );
        query.fetch_all(self.sql()).await?.iter().map(|id| super::sender_id(id)).collect()
    }

    /// The members that send: all of them, or those with the given Sender IDs.
    pub(crate) async fn peers(
        &mut self,
        group: GroupId,
        only: Option<&[SenderId]>,
    ) -> Result<Vec<Peer>> {
        let rows = if let Some(ids) = only {
            let ids: Vec<&[u8]> = ids.iter().map(SenderId::as_bytes).collect();
            sqlx::query_as!(
                PeerRow,
                "SELECT s.sender_id, m.roles, s.credential
                 FROM sender_ids s, LATERAL (SELECT roles FROM members WHERE id = s.member_id OFFSET 0) m
                 WHERE s.group_id = $1 AND s.sender_id = ANY($2) AND s.stale_epoch IS NULL
                 ORDER BY s.member_id + 0",
                group.0,
                &ids as _,
            )
            .fetch_all(self.sql())
            .await?
        } else {
            sqlx::query_as!(
                PeerRow,
                r#"SELECT sender_id AS "sender_id!", roles, credential AS "credential!" FROM members
                   WHERE group_id = $1 AND left_at IS NULL AND sender_id IS NOT NULL ORDER BY id"#,
                group.0,
            )
            .fetch_all(self.sql())
            .await?
        };
        rows.into_iter().map(peer).collect()
    }

    /// Each question is an epoch, and the most newcomers to give.
    async fn turnovers(&mut self, asked: Vec<(InEpoch, i64)>) -> Result<Vec<Result<Turnover>>> {
        let query = sqlx::query!(
            r#"SELECT ARRAY(SELECT sender_id FROM sender_ids
                            WHERE group_id = a.group_id AND stale_epoch = greatest(a.epoch - 1, 0)
                            ORDER BY sender_id) AS "stale!",
                      new.ids, new.roles, new.credentials
               FROM unnest($1::bigint[], $2::bigint[], $3::bigint[])
                    WITH ORDINALITY a (group_id, epoch, most, n), LATERAL (
                   SELECT array_agg(sender_id) AS ids, array_agg(roles) AS roles,
                          array_agg(credential) AS credentials
                   FROM (SELECT s.sender_id, m.roles, s.credential
                         FROM sender_ids s, LATERAL (
                             SELECT roles FROM members
                             WHERE id = s.member_id AND first_epoch = a.epoch OFFSET 0) m
                         WHERE s.group_id = a.group_id AND s.first_epoch = a.epoch
                           AND s.stale_epoch IS NULL
                         LIMIT a.most) newcomers) new
               ORDER BY a.n"#,
            &column(&asked, |(at, _)| at.group.0),
            &column(&asked, |(at, _)| at.epoch),
            &column(&asked, |(_, most)| *most),
        );
        let turnovers = query.fetch_all(self.sql()).await?.into_iter().map(|row| {
            let stale = row.stale.iter().map(|id| super::sender_id(id)).collect::<Result<_>>()?;
            let (ids, credentials) =
                (row.ids.unwrap_or_default(), row.credentials.unwrap_or_default());
            let newcomers = (ids.into_iter().zip(row.roles.unwrap_or_default()).zip(credentials))
                .map(|((sender_id, roles), credential)| {
                    peer(PeerRow { sender_id, roles, credential })
                });
            Ok((stale, newcomers.collect::<Result<_>>()?))
        });
        Ok(turnovers.collect())
    }
}

impl Tx {
    pub(crate) async fn assign_sender_ids(
        &mut self,
        senders: &[(InEpoch, MemberId, Roles, &Sender)],
    ) -> Result<()> {
        if senders.is_empty() {
            return Ok(());
        }
        sqlx::query!(
            "INSERT INTO sender_ids (group_id, first_epoch, member_id, roles, sender_id, credential)
             SELECT * FROM unnest($1::bigint[], $2::bigint[], $3::bigint[], $4::smallint[],
                                  $5::bytea[], $6::bytea[])",
            &column(senders, |(at, ..)| at.group.0),
            &column(senders, |(at, ..)| at.epoch),
            &column(senders, |(_, member, ..)| member.0),
            &column(senders, |(.., roles, _)| i16::from(roles.bits())),
            &column(senders, |(.., sender)| sender.id.as_bytes()) as _,
            &column(senders, |(.., sender)| &sender.credential[..]) as _,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// Adds each Sender ID to the stale set of its epoch.
    pub(crate) async fn retire_sender_ids(&mut self, ids: &[(InEpoch, &SenderId)]) -> Result<()> {
        if ids.is_empty() {
            return Ok(());
        }
        sqlx::query!(
            "UPDATE sender_ids s SET stale_epoch = n.epoch
             FROM unnest($1::bigint[], $2::bigint[], $3::bytea[]) n (group_id, epoch, sender_id)
             WHERE s.group_id = n.group_id AND s.sender_id = n.sender_id",
            &column(ids, |(at, _)| at.group.0),
            &column(ids, |(at, _)| at.epoch),
            &column(ids, |(_, id)| id.as_bytes()) as _,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// Gives a Sender ID another credential. The former one is kept, to tell what it signed.
    pub(crate) async fn rebind_sender_id(&mut self, group: GroupId, sender: &Sender) -> Result<()> {
        sqlx::query!(
            "WITH former AS (
                 INSERT INTO former_credentials (group_id, sender_id, credential, last_epoch)
                 SELECT $1, $2, s.credential, g.epoch
                 FROM sender_ids s JOIN groups g ON g.id = s.group_id
                 WHERE s.group_id = $1 AND s.sender_id = $2 AND s.credential <> $3)
             UPDATE sender_ids SET credential = $3 WHERE group_id = $1 AND sender_id = $2",
            group.0,
            sender.id.as_bytes(),
            sender.credential,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }
}

fn peer(row: PeerRow) -> Result<Peer> {
    Ok(Peer {
        sender_id: super::sender_id(&row.sender_id)?,
        roles: super::roles(row.roles)?,
        credential: row.credential,
    })
}
