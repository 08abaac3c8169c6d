//! Enrolled devices.

use keyfold_protocol::credential::Credential;

use super::{Db, Description, Result, Tx};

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
}

/// The device, enrolled or revoked, that has a key.
pub(crate) struct KeyHolder {
    pub(crate) id: DeviceId,
    pub(crate) key: Vec<u8>,
    pub(crate) name: String,
    pub(crate) revoked: bool,
}

/// Why no other device can have the key.
impl std::fmt::Display for KeyHolder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.revoked {
            true => write!(f, "this key was revoked with the device {:?}", self.name),
            false => write!(f, "the device {:?} is already enrolled with this key", self.name),
        }
    }
}

impl Db {
    /// Those of `keys` that are taken.
    pub(crate) async fn key_holders(&mut self, keys: &[[u8; 32]]) -> Result<Vec<KeyHolder>> {
        let query = sqlx::query_as!(
            KeyHolder,
            r#"SELECT id, public_key AS "key!", name, revoked_at IS NOT NULL AS "revoked!"
               FROM devices
               WHERE public_key = ANY(SELECT unnest($1::bytea[]))
                 AND (deleted_at IS NULL OR revoked_at IS NOT NULL)"#,
            keys as _,
        );
        Ok(query.fetch_all(self.sql()).await?)
    }

    /// Whether some transaction has locked the device of this name. It does not wait.
    pub(crate) async fn is_device_locked(&mut self, name: &str) -> Result<bool> {
        let query = sqlx::query_scalar!(
            "SELECT id FROM devices d WHERE name = $1 AND deleted_at IS NULL
               AND NOT EXISTS (SELECT FROM devices WHERE id = d.id FOR SHARE SKIP LOCKED)",
            name,
        );
        Ok(query.fetch_optional(self.sql()).await?.is_some())
    }
}

impl Tx {
    /// Keeps a device from being deleted, or given a grant, by anyone else. Whoever locks both a
    /// device and groups takes the device first.
    pub(crate) async fn lock_device(&mut self, name: &str) -> Result<Option<Device>> {
        let query = sqlx::query_as!(
            Device,
            "SELECT id, name, location, credential FROM devices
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
            "INSERT INTO devices (name, location, credential, kid, thumbprint, public_key, search)
             VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING
             RETURNING id, name, location, credential",
            name,
            location,
            credential.map(Credential::as_bytes),
            credential.and_then(Credential::kid),
            credential.map(|c| c.fingerprint().to_vec()),
            public_key.map(Vec::from),
            Description { location: location.map(String::from), ..Description::default() }
                .search_text(name),
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }

    /// Marks a deleted device as revoked. It is listed again, and its name and key stay taken.
    pub(crate) async fn bar_key(&mut self, device: DeviceId) -> Result<()> {
        sqlx::query!(
            "UPDATE devices SET revoked_at = now(), retained = true, revision = revision + 1
             WHERE id = $1",
            device.0,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// Takes a revoked device off the list. Its key stays taken.
    pub(crate) async fn release_name(&mut self, device: DeviceId) -> Result<()> {
        sqlx::query!("UPDATE devices SET retained = false WHERE id = $1 AND retained", device.0)
            .execute(self.sql())
            .await?;
        Ok(())
    }

    /// Leaves the revoked device with this key, if there is one, merely deleted. Returns its name.
    pub(crate) async fn release_key(&mut self, key: [u8; 32]) -> Result<Option<String>> {
        let query = sqlx::query_scalar!(
            r#"WITH released AS (
                   UPDATE devices SET revoked_at = NULL, retained = false
                   WHERE public_key = $1 AND revoked_at IS NOT NULL RETURNING id, name
               ), erased AS (
                   DELETE FROM revoked_channels WHERE device_id IN (SELECT id FROM released))
               SELECT name AS "name!" FROM released"#,
            &key,
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }

    /// Marks a device as deleted, and erases its channels, observations, challenge and alarms.
    pub(crate) async fn delete_device(&mut self, device: DeviceId) -> Result<()> {
        // The one lock for which a handshake waits. With it, no new channel is missed below.
        let lock = sqlx::query!("SELECT id FROM devices WHERE id = $1 FOR UPDATE", device.0);
        lock.fetch_optional(self.sql()).await?;
        sqlx::query!(
            "WITH gone AS (DELETE FROM channels WHERE device_id = $1 RETURNING origin, next_sequence),
                  spent AS (INSERT INTO spent_sequences
                            SELECT public_key, next_sequence FROM gone, devices
                            WHERE origin = 'psk' AND id = $1
                            ON CONFLICT (digest) DO UPDATE SET next_sequence = excluded.next_sequence),
                  challenges AS (DELETE FROM challenges WHERE device_id = $1),
                  alarms AS (DELETE FROM alarms WHERE device_id = $1)
             UPDATE devices SET deleted_at = now() WHERE id = $1",
            device.0,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }
}
