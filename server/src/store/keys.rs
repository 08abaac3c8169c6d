//! The master key's check value, and the manager's own key pairs.

use keyfold_protocol::Secret;
use keyfold_protocol::cose::PrivateKey;
use keyfold_protocol::credential::{Credential, Identity};
use sqlx::PgConnection;

use super::seal::Slot;
use super::{Db, Error, MasterKey, Result};

pub(super) async fn check_master_key(
    sql: &mut PgConnection,
    master_key: impl FnOnce(bool) -> anyhow::Result<MasterKey>,
) -> anyhow::Result<MasterKey> {
    let read = || sqlx::query_scalar!("SELECT sealed_check FROM installation");
    let key = master_key(read().fetch_optional(&mut *sql).await?.is_some())?;
    let check = key.seal(Slot::Check, &Secret::from(Vec::new()))?;
    sqlx::query!(
        "INSERT INTO installation (sealed_check) VALUES ($1) ON CONFLICT DO NOTHING",
        check
    )
    .execute(&mut *sql)
    .await?;
    anyhow::ensure!(
        key.matches(&read().fetch_one(sql).await?),
        "master.key is not the key that sealed this database; put the right one in place, or, if \
         `keyfold rotate-key` was cut short, run it again"
    );
    Ok(key)
}

impl Db {
    /// The key pair stored for `purpose`. The first server to ask stores its `candidate`.
    pub(crate) async fn manager_key(
        &mut self,
        purpose: &str,
        candidate: &Identity,
    ) -> Result<Identity> {
        let slot = Slot::ManagerKey(purpose);
        let sealed = self.key.seal(slot, candidate.key().secret())?;
        let row = sqlx::query!(
            "INSERT INTO manager_keys (purpose, credential, sealed_key) VALUES ($1, $2, $3)
             ON CONFLICT (purpose) DO UPDATE SET purpose = excluded.purpose
             RETURNING credential, sealed_key",
            purpose,
            candidate.credential().as_bytes(),
            sealed,
        )
        .fetch_one(self.sql())
        .await?;
        let secret = self.key.open(slot, &row.sealed_key)?;
        let identity = || {
            let credential = Credential::parse(&row.credential).ok()?;
            let key = PrivateKey::from_bytes(credential.public_key().curve(), secret.expose());
            Identity::new(key.ok()?, credential).ok()
        };
        identity().ok_or(Error::Damaged("manager key"))
    }
}
