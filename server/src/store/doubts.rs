//! Members that may hold another Sender ID than the database says, since it went back in time.

use keyfold_protocol::group::Epoch;

use super::{Db, MemberId, Result, Tx};

impl Db {
    /// For a member that is told its Sender ID.
    pub(crate) async fn end_doubt(&mut self, member: MemberId) -> Result<()> {
        sqlx::query!("DELETE FROM doubts WHERE member_id = $1", member.0)
            .execute(self.sql())
            .await?;
        Ok(())
    }

    /// Forgets the doubts that have ended, and those of a rewind that proves to have lost nothing.
    pub(crate) async fn forget_ended_doubts(&mut self) -> Result<()> {
        let query = sqlx::query!(
            "DELETE FROM doubts d
             WHERE NOT EXISTS (SELECT FROM members_in_doubt WHERE member_id = d.member_id)
                OR since IN (SELECT noticed_at FROM rewinds WHERE lossless AND lacking = '{}')"
        );
        query.execute(self.sql()).await?;
        Ok(())
    }

    /// The newest epoch that a protected exchange shows a member to have.
    pub(crate) async fn exchanged_epoch(&mut self, member: MemberId) -> Result<Epoch> {
        let query = sqlx::query_scalar!(
            "SELECT protected_epoch FROM deliveries WHERE member_id = $1",
            member.0
        );
        Ok(super::epoch(query.fetch_optional(self.sql()).await?.flatten().unwrap_or(0)))
    }
}

impl Tx {
    /// Follows the rekeys of a rewind. A doubt from an earlier one stands.
    pub(crate) async fn doubt_every_sender(&mut self) -> Result<()> {
        self.forget_ended_doubts().await?;
        let query = sqlx::query!(
            "INSERT INTO doubts
             SELECT m.id, m.sender_id, g.epoch, (SELECT max(noticed_at) FROM rewinds)
             FROM members m JOIN groups g ON g.id = m.group_id
             WHERE m.left_at IS NULL AND m.sender_id IS NOT NULL
             ON CONFLICT (member_id) DO NOTHING"
        );
        query.execute(self.sql()).await?;
        Ok(())
    }
}
