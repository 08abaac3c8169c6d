//! Each device's challenge N_S.

use std::collections::BTreeMap;

use super::{Db, DeviceId, Result, Store, Tx};

impl Store {
    /// Replaces a device's challenge.
    pub(crate) async fn set_challenge(&self, device: DeviceId, challenge: &[u8]) -> Result<()> {
        let run = self.batch(|mut db, new| async move {
            db.set_challenges(&new).await.map(|()| vec![(); new.len()])
        });
        self.batchers.challenges.submit((device, challenge.into()), run).await
    }
}

impl Db {
    /// A device's last one counts. Rows are locked in order, as in [`Tx::spend_proofs`].
    async fn set_challenges(&mut self, new: &[(DeviceId, Vec<u8>)]) -> Result<()> {
        let last: BTreeMap<_, _> = new.iter().map(|(device, new)| (device.0, &new[..])).collect();
        let (devices, challenges): (Vec<_>, Vec<_>) = last.into_iter().unzip();
        sqlx::query!(
            "INSERT INTO challenges (device_id, challenge)
             SELECT * FROM unnest($1::bigint[], $2::bytea[])
             ON CONFLICT (device_id) DO UPDATE SET challenge = excluded.challenge, spent = '{}'",
            &devices,
            &challenges as _,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }
}

impl Tx {
    pub(crate) async fn set_challenge(&mut self, device: DeviceId, challenge: &[u8]) -> Result<()> {
        self.set_challenges(&[(device, challenge.into())]).await
    }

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
                 SELECT p.* FROM (
                     SELECT * FROM unnest($1::bigint[], $2::bytea[], $3::bytea[])
                                   p (device_id, challenge, digest) ORDER BY device_id) p,
                     LATERAL (SELECT FROM challenges WHERE device_id = p.device_id
                              FOR NO KEY UPDATE) c)
             UPDATE challenges c SET spent = c.spent || p.digest FROM locked p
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
