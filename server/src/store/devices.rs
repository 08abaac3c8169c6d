//! Enrolled devices.

use keyfold_protocol::credential::Credential;
use time::OffsetDateTime;

use super::{Db, Result, Tx, Window};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, sqlx::Type)]
#[sqlx(transparent)]
pub(crate) struct DeviceId(pub(crate) i64);

impl From<i64> for DeviceId {
    fn from(id: i64) -> Self {
        Self(id)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Device {
    pub(crate) id: DeviceId,
    pub(crate) name: String,
    pub(crate) location: Option<String>,
    /// The EDHOC credential.
    pub(crate) credential: Option<Vec<u8>>,
    pub(crate) created_at: OffsetDateTime,
}

impl Db {
    pub(crate) async fn device(&mut self, name: &str) -> Result<Option<Device>> {
        let query = sqlx::query_as!(
            Device,
            "SELECT id, name, location, credential, created_at FROM devices
             WHERE name = $1 AND deleted_at IS NULL",
            name,
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }

    /// In order of name.
    pub(crate) async fn devices(&mut self, window: &Window<String>) -> Result<Vec<Device>> {
        let query = sqlx::query_as!(
            Device,
            "SELECT id, name, location, credential, created_at FROM devices
             WHERE name > $1 AND deleted_at IS NULL ORDER BY name LIMIT $2",
            window.after.as_deref().unwrap_or_default(),
            window.limit,
        );
        Ok(query.fetch_all(self.sql()).await?)
    }
}

impl Tx {
    /// Keeps a device from being deleted, or given a grant, by anyone else. Whoever locks both a
    /// device and groups takes the device first.
    pub(crate) async fn lock_device(&mut self, name: &str) -> Result<Option<Device>> {
        let query = sqlx::query_as!(
            Device,
            "SELECT id, name, location, credential, created_at FROM devices
             WHERE name = $1 AND deleted_at IS NULL FOR NO KEY UPDATE",
            name,
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }

    /// `None` if the name or the public key is taken.
    pub(crate) async fn insert_device(
        &mut self,
        name: &str,
        location: Option<&str>,
        credential: Option<&Credential>,
        public_key: Option<[u8; 32]>,
    ) -> Result<Option<Device>> {
        let query = sqlx::query_as!(
            Device,
            "INSERT INTO devices (name, location, credential, kid, thumbprint, public_key)
             VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING
             RETURNING id, name, location, credential, created_at",
            name,
            location,
            credential.map(Credential::as_bytes),
            credential.and_then(Credential::kid),
            credential.map(|c| c.fingerprint().to_vec()),
            public_key.map(Vec::from),
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }

    /// Marks a device as deleted, and erases its channels, observations and challenge.
    pub(crate) async fn delete_device(&mut self, device: DeviceId) -> Result<()> {
        sqlx::query!(
            "WITH gone AS (DELETE FROM channels WHERE device_id = $1 RETURNING origin, next_sequence),
                  spent AS (INSERT INTO spent_sequences
                            SELECT public_key, next_sequence FROM gone, devices
                            WHERE origin = 'psk' AND id = $1
                            ON CONFLICT (digest) DO UPDATE SET next_sequence = excluded.next_sequence),
                  challenges AS (DELETE FROM challenges WHERE device_id = $1)
             UPDATE devices SET deleted_at = now() WHERE id = $1",
            device.0,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }
}
