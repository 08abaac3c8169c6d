//! Each device's challenge N_S.

use super::{Db, DeviceId, Result, Tx};

impl Db {
    /// Replaces a device's challenge.
    pub(crate) async fn set_challenge(&mut self, device: DeviceId, challenge: &[u8]) -> Result<()> {
        sqlx::query!(
            "INSERT INTO challenges (device_id, challenge) VALUES ($1, $2)
             ON CONFLICT (device_id) DO UPDATE SET challenge = $2, spent = '{}'",
            device.0,
            challenge,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }
}

impl Tx {
    /// Uses up proofs, each given as its device, its N_S and a digest of the rest of its input.
    /// Returns the devices whose proof was new, and whose N_S is current and has served fewer than
    /// `limit` proofs.
    pub(crate) async fn spend_proofs(
        &mut self,
        proofs: &[(DeviceId, &[u8], &[u8])],
        limit: i32,
    ) -> Result<Vec<DeviceId>> {
        if proofs.is_empty() {
            return Ok(Vec::new());
        }
        let devices: Vec<i64> = proofs.iter().map(|proof| proof.0.0).collect();
        let challenges: Vec<&[u8]> = proofs.iter().map(|proof| proof.1).collect();
        let digests: Vec<&[u8]> = proofs.iter().map(|proof| proof.2).collect();
        // Batches of different groups may share devices, so rows are locked in order.
        let query = sqlx::query_scalar!(
            "WITH locked AS (
                 SELECT device_id FROM challenges WHERE device_id = ANY($1)
                 ORDER BY device_id FOR NO KEY UPDATE)
             UPDATE challenges c SET spent = c.spent || p.digest
             FROM unnest($1::bigint[], $2::bytea[], $3::bytea[]) p (device_id, challenge, digest)
                  JOIN locked USING (device_id)
             WHERE c.device_id = p.device_id AND c.challenge = p.challenge
               AND p.digest <> ALL(c.spent) AND cardinality(c.spent) < $4
             RETURNING c.device_id",
            &devices,
            &challenges as _,
            &digests as _,
            limit,
        );
        Ok(query.fetch_all(self.sql()).await?.into_iter().map(DeviceId).collect())
    }
}
