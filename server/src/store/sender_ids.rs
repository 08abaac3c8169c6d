//! Every Sender ID that a group has ever assigned. The primary key upholds invariant 3.

use keyfold_protocol::ace::Peer;
use keyfold_protocol::group::{Epoch, SenderId};

use super::{Db, GroupId, MemberId, Result, Sender, Tx};

struct PeerRow {
    sender_id: Vec<u8>,
    roles: i16,
    credential: Vec<u8>,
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
                 FROM sender_ids s JOIN members m ON m.id = s.member_id
                 WHERE s.group_id = $1 AND s.sender_id = ANY($2) AND s.stale_epoch IS NULL
                 ORDER BY m.id",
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

    /// Up to `limit` of the senders whose joining brought about `epoch`.
    pub(crate) async fn newcomers(
        &mut self,
        group: GroupId,
        epoch: Epoch,
        limit: i64,
    ) -> Result<Vec<Peer>> {
        let query = sqlx::query_as!(
            PeerRow,
            "SELECT s.sender_id, m.roles, s.credential
             FROM sender_ids s JOIN members m ON m.id = s.member_id
             WHERE s.group_id = $1 AND s.first_epoch = $2 AND m.first_epoch = $2
               AND s.stale_epoch IS NULL
             LIMIT $3",
            group.0,
            epoch.0 as i64,
            limit,
        );
        query.fetch_all(self.sql()).await?.into_iter().map(peer).collect()
    }
}

impl Tx {
    pub(crate) async fn assign_sender_ids(
        &mut self,
        group: GroupId,
        epoch: Epoch,
        senders: &[(MemberId, &Sender)],
    ) -> Result<()> {
        let members: Vec<i64> = senders.iter().map(|(member, _)| member.0).collect();
        let ids: Vec<&[u8]> = senders.iter().map(|(_, sender)| sender.id.as_bytes()).collect();
        let credentials: Vec<&[u8]> = senders.iter().map(|(_, s)| &s.credential[..]).collect();
        sqlx::query!(
            "INSERT INTO sender_ids (group_id, first_epoch, member_id, sender_id, credential, roles)
             SELECT $1, $2, new.*, (SELECT roles FROM members WHERE id = new.member_id)
             FROM unnest($3::bigint[], $4::bytea[], $5::bytea[]) new (member_id)",
            group.0,
            epoch.0 as i64,
            &members,
            &ids as _,
            &credentials as _,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// Adds Sender IDs to the stale set of `epoch`.
    pub(crate) async fn retire_sender_ids(
        &mut self,
        group: GroupId,
        epoch: Epoch,
        ids: &[SenderId],
    ) -> Result<()> {
        let ids: Vec<&[u8]> = ids.iter().map(SenderId::as_bytes).collect();
        sqlx::query!(
            "UPDATE sender_ids SET stale_epoch = $2 WHERE group_id = $1 AND sender_id = ANY($3)",
            group.0,
            epoch.0 as i64,
            &ids as _,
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
