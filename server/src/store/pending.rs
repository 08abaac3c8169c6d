//! The enrolment window, and the devices that wait for an operator's approval.

use std::net::SocketAddr;

use keyfold_protocol::credential::Credential;
use time::OffsetDateTime;

use super::{Db, Result, Tx, Window};

pub(crate) struct PendingDevice {
    pub(crate) id: i64,
    pub(crate) credential: Vec<u8>,
    /// The name of the authority that certified it. `None` if it came through the window.
    pub(crate) authority: Option<String>,
    pub(crate) address: String,
    pub(crate) first_seen: OffsetDateTime,
    pub(crate) last_seen: OffsetDateTime,
}

/// What is known of a key that asked before.
pub(crate) struct Sighting {
    pub(crate) rejected: bool,
    pub(crate) last_seen: OffsetDateTime,
}

impl Db {
    /// When the enrolment window closes. `None` if it is closed.
    pub(crate) async fn enrolment_window(&mut self) -> Result<Option<OffsetDateTime>> {
        let query = sqlx::query_scalar!(
            "SELECT closes_at FROM enrolment_window WHERE closes_at > statement_timestamp()"
        );
        Ok(query.fetch_optional(self.sql()).await?.flatten())
    }

    /// The oldest first.
    pub(crate) async fn pending_devices(
        &mut self,
        window: &Window<i64>,
    ) -> Result<Vec<PendingDevice>> {
        let query = sqlx::query_as!(
            PendingDevice,
            r#"SELECT p.id AS "id!", p.credential AS "credential!", a.name AS "authority?",
                      p.address AS "address!", p.first_seen AS "first_seen!",
                      p.last_seen AS "last_seen!"
               FROM waiting_devices p LEFT JOIN certificate_authorities a ON a.id = p.authority_id
               WHERE p.id > $1 ORDER BY p.id LIMIT $2"#,
            window.after.unwrap_or(0),
            window.limit,
        );
        Ok(query.fetch_all(self.sql()).await?)
    }

    /// How many wait that are `certified`, or that are not.
    pub(crate) async fn count_pending(&mut self, certified: bool) -> Result<i64> {
        let query = sqlx::query_scalar!(
            r#"SELECT count(*) AS "count!" FROM waiting_devices
               WHERE (authority_id IS NOT NULL) = $1"#,
            certified,
        );
        Ok(query.fetch_one(self.sql()).await?)
    }

    pub(crate) async fn sighting(&mut self, of: &Credential) -> Result<Option<Sighting>> {
        let query = sqlx::query_as!(
            Sighting,
            "SELECT rejected, last_seen FROM pending_devices WHERE public_key = $1",
            &of.public_key().agreement_coordinate(),
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }

    pub(crate) async fn renew_sighting(&mut self, of: &Credential, at: SocketAddr) -> Result<()> {
        let query = sqlx::query!(
            "UPDATE pending_devices SET last_seen = now(), address = $2 WHERE public_key = $1",
            &of.public_key().agreement_coordinate(),
            at.to_string(),
        );
        query.execute(self.sql()).await?;
        Ok(())
    }
}

impl Tx {
    /// Opens the window for `seconds`, or with `None` closes it. Returns when it closes.
    pub(crate) async fn set_enrolment_window(
        &mut self,
        seconds: Option<u32>,
    ) -> Result<Option<OffsetDateTime>> {
        let query = sqlx::query_scalar!(
            "UPDATE enrolment_window SET closes_at = now() + make_interval(secs => $1)
             RETURNING closes_at",
            seconds.map(f64::from),
        );
        Ok(query.fetch_one(self.sql()).await?)
    }

    /// Keeps the window as it is, and anyone else from adding to the list.
    pub(crate) async fn lock_pending_list(&mut self) -> Result<()> {
        let query = sqlx::query!("SELECT singleton FROM enrolment_window FOR UPDATE");
        query.fetch_one(self.sql()).await?;
        Ok(())
    }

    /// False if the key is there already.
    pub(crate) async fn insert_pending(
        &mut self,
        credential: &Credential,
        authority: Option<i64>,
        address: SocketAddr,
    ) -> Result<bool> {
        let query = sqlx::query!(
            "INSERT INTO pending_devices (public_key, credential, authority_id, address)
             VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING",
            &credential.public_key().agreement_coordinate(),
            credential.as_bytes(),
            authority,
            address.to_string(),
        );
        Ok(query.execute(self.sql()).await?.rows_affected() > 0)
    }

    /// Takes a device off the list, and returns its credential.
    pub(crate) async fn take_pending(&mut self, id: i64) -> Result<Option<Vec<u8>>> {
        let query = sqlx::query_scalar!(
            "DELETE FROM pending_devices WHERE id = $1 AND NOT rejected RETURNING credential",
            id
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }

    /// Returns its credential.
    pub(crate) async fn reject_pending(&mut self, id: i64) -> Result<Option<Vec<u8>>> {
        let query = sqlx::query_scalar!(
            "UPDATE pending_devices SET rejected = true WHERE id = $1 AND NOT rejected
             RETURNING credential",
            id
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }

    pub(crate) async fn forget_rejected(&mut self) -> Result<()> {
        sqlx::query!("DELETE FROM pending_devices WHERE rejected").execute(self.sql()).await?;
        Ok(())
    }
}
