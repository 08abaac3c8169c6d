//! The table of removals, and making them again in a database that has lost them.
//!
//! Each step only takes away, and finds nothing to do the second time.

use std::collections::HashSet;

use serde::Deserialize;
use time::OffsetDateTime;

use super::{Db, DeviceId, GroupId, Result, Tx, column};
use crate::accounts::Role;
use crate::witness::Entry;

/// What the triggers write. Journals keep it, so it is part of the stored data.
#[derive(Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum Removal {
    /// By name, so that it also holds for an earlier group or device of that name.
    Grant {
        group: String,
        device: String,
        roles_left: i16,
    },
    /// Those issued up to a time. An empty group stands for all.
    AccessTokens {
        group: String,
        device: String,
        #[serde(with = "time::serde::rfc3339")]
        until: OffsetDateTime,
    },
    Device(Subject),
    Key {
        #[serde(flatten)]
        device: Subject,
        /// In hex. A device that came with access tokens has none, and is barred by its name.
        key: Option<String>,
    },
    Group(Subject),
    ApiToken(Subject),
    User(Subject),
    Rights {
        #[serde(flatten)]
        user: Subject,
        role: Role,
        groups: Option<Vec<String>>,
        disabled: bool,
    },
    Password {
        #[serde(flatten)]
        user: Subject,
        digest: String,
    },
    AuthorizationServer(Subject),
    CertificateAuthority(Subject),
}

/// The ID tells it from another that has had its name.
#[derive(Deserialize)]
pub(crate) struct Subject {
    pub(crate) name: String,
    id: i64,
}

impl Db {
    pub(crate) async fn removal_ids(&mut self) -> Result<HashSet<String>> {
        let ids = sqlx::query_scalar!("SELECT id FROM removals").fetch_all(self.sql()).await?;
        Ok(ids.into_iter().collect())
    }

    /// The oldest first.
    pub(crate) async fn removals(&mut self, ids: &[String]) -> Result<Vec<Entry>> {
        let query = sqlx::query_as!(
            Entry,
            "SELECT id, time, what FROM removals WHERE id = ANY(SELECT unnest($1::text[])) ORDER BY time",
            ids,
        );
        Ok(query.fetch_all(self.sql()).await?)
    }

    pub(crate) async fn group_of(&mut self, group: &Subject) -> Result<Option<GroupId>> {
        let query = sqlx::query_scalar!(
            "SELECT id FROM groups WHERE name = $1 AND id = $2 AND deleted_at IS NULL",
            group.name,
            group.id,
        );
        Ok(query.fetch_optional(self.sql()).await?.map(GroupId))
    }

    pub(crate) async fn authorization_server_of(
        &mut self,
        server: &Subject,
    ) -> Result<Option<i64>> {
        let query = sqlx::query_scalar!(
            "SELECT id FROM authorization_servers WHERE name = $1 AND id = $2",
            server.name,
            server.id,
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }
}

impl Tx {
    /// Takes in a journal's entries. What this transaction removes from here on is no new entry.
    pub(crate) async fn adopt_removals(&mut self, entries: &[Entry]) -> Result<()> {
        let query = sqlx::query!(
            "WITH adopted AS (INSERT INTO removals
                              SELECT * FROM unnest($1::text[], $2::timestamptz[], $3::jsonb[]))
             SELECT set_config('keyfold.applying_journal', 'on', true)",
            &column(entries, |entry| entry.id.as_str()) as _,
            &column(entries, |entry| entry.time),
            &column(entries, |entry| entry.what.clone()),
        );
        query.fetch_one(self.sql()).await?;
        Ok(())
    }

    /// Adds to what the last rewind says was applied.
    pub(crate) async fn note_applied(&mut self, removals: &[String]) -> Result<()> {
        let query = sqlx::query!(
            "UPDATE rewinds SET applied = applied || $1::text[], lossless = false
             WHERE noticed_at = (SELECT max(noticed_at) FROM rewinds)",
            removals,
        );
        query.execute(self.sql()).await?;
        Ok(())
    }

    /// Returns the device, if it had more.
    pub(crate) async fn limit_grant(
        &mut self,
        group: &str,
        device: &str,
        roles: i16,
    ) -> Result<Option<DeviceId>> {
        let query = sqlx::query_scalar!(
            r#"WITH beyond AS (
                   SELECT group_id, device_id, source, a.roles & $3 AS left_over
                   FROM grants a JOIN groups g ON g.id = group_id JOIN devices d ON d.id = device_id
                   WHERE g.name = $1 AND g.deleted_at IS NULL AND d.name = $2 AND d.deleted_at IS NULL
                     AND source = 'operator' AND a.roles & $3 <> a.roles),
                    withdrawn AS (DELETE FROM grants a USING beyond b
                                  WHERE (a.group_id, a.device_id, a.source, 0)
                                      = (b.group_id, b.device_id, b.source, left_over)),
                    narrowed AS (UPDATE grants a SET roles = left_over FROM beyond b
                                 WHERE (a.group_id, a.device_id, a.source)
                                     = (b.group_id, b.device_id, b.source) AND left_over <> 0)
               SELECT device_id AS "id!" FROM beyond"#,
            group,
            device,
            roles,
        );
        Ok(query.fetch_optional(self.sql()).await?.map(DeviceId))
    }

    /// Returns the device, if its access token gave it anything there.
    pub(crate) async fn cut_off_tokens_until(
        &mut self,
        group: &str,
        device: &str,
        until: OffsetDateTime,
    ) -> Result<Option<DeviceId>> {
        let query = sqlx::query_scalar!(
            "WITH cut AS (INSERT INTO token_cutoffs AS c (device_name, group_name, time)
                          VALUES ($2, $1, $3) ON CONFLICT (device_name, group_name)
                          DO UPDATE SET time = greatest(c.time, excluded.time))
             DELETE FROM grants a USING groups g, devices d
             WHERE g.id = a.group_id AND $1 IN (g.name, '') AND d.id = a.device_id AND d.name = $2
               AND d.deleted_at IS NULL AND a.source = 'token'
             RETURNING a.device_id",
            group,
            device,
            until,
        );
        Ok(query.fetch_all(self.sql()).await?.pop().map(DeviceId))
    }

    /// Locks the device, and any other that has its revoked `key`.
    pub(crate) async fn lock_devices_of(
        &mut self,
        device: &Subject,
        key: Option<&str>,
    ) -> Result<Vec<DeviceId>> {
        let query = sqlx::query_scalar!(
            "SELECT id FROM devices
             WHERE deleted_at IS NULL AND (name = $1 AND id = $2 OR public_key = decode($3, 'hex'))
             ORDER BY id FOR NO KEY UPDATE",
            device.name,
            device.id,
            key,
        );
        Ok(query.fetch_all(self.sql()).await?.into_iter().map(DeviceId).collect())
    }

    pub(crate) async fn delete_device_and_grants(&mut self, device: DeviceId) -> Result<()> {
        sqlx::query!("DELETE FROM grants WHERE device_id = $1", device.0)
            .execute(self.sql())
            .await?;
        self.delete_device(device).await
    }

    /// Lists a deleted device as revoked, also one that was enrolled in the time that is lost.
    pub(crate) async fn bar_key_of(&mut self, device: &Subject, key: Option<&str>) -> Result<bool> {
        let query = sqlx::query_scalar!(
            r#"WITH state AS (
                   SELECT NOT EXISTS (SELECT FROM devices WHERE name = $1
                                        AND (deleted_at IS NULL OR retained)) AS name_is_free,
                          (SELECT max(id) FROM devices WHERE name = $1 AND id = $2
                              AND deleted_at IS NOT NULL
                              AND public_key IS NOT DISTINCT FROM decode($3, 'hex')) AS id
                   WHERE NOT EXISTS (SELECT FROM devices WHERE revoked_at IS NOT NULL
                                       AND (public_key = decode($3, 'hex')
                                            OR name = $1 AND (id = $2 OR $3 IS NULL AND retained)))),
                    known AS (UPDATE devices d
                              SET revoked_at = now(), retained = name_is_free, revision = revision + 1
                              FROM state WHERE d.id = state.id),
                    unknown AS (INSERT INTO devices (name, search, public_key, deleted_at, revoked_at,
                                                     retained)
                                SELECT $1, lower($1), decode($3, 'hex'), now(), now(), name_is_free
                                FROM state WHERE id IS NULL)
               SELECT EXISTS (SELECT FROM state) AS "barred!""#,
            device.name,
            device.id,
            key,
        );
        Ok(query.fetch_one(self.sql()).await?)
    }

    pub(crate) async fn revoke_api_token_of(&mut self, token: &Subject) -> Result<bool> {
        let query = sqlx::query!(
            "UPDATE api_tokens SET revoked_at = now()
             WHERE name = $1 AND id = $2 AND revoked_at IS NULL",
            token.name,
            token.id,
        );
        Ok(query.execute(self.sql()).await?.rows_affected() > 0)
    }

    pub(crate) async fn delete_user_of(&mut self, user: &Subject) -> Result<bool> {
        let query =
            sqlx::query!("DELETE FROM users WHERE name = $1 AND id = $2", user.name, user.id);
        Ok(query.execute(self.sql()).await?.rows_affected() > 0)
    }

    pub(crate) async fn user_of(&mut self, user: &Subject) -> Result<Option<super::User>> {
        let query =
            sqlx::query!("SELECT FROM users WHERE name = $1 AND id = $2", user.name, user.id);
        match query.execute(self.sql()).await?.rows_affected() {
            0 => Ok(None),
            _ => self.user(&user.name).await,
        }
    }

    /// Leaves the user with no password, if it is still the one that was replaced.
    pub(crate) async fn withdraw_password(&mut self, user: &Subject, digest: &str) -> Result<bool> {
        let query = sqlx::query!(
            "UPDATE users SET password_hash = ''
             WHERE name = $1 AND password_hash <> ''
               AND sha256(convert_to(password_hash, 'UTF8')) = decode($2, 'hex')",
            user.name,
            digest,
        );
        Ok(query.execute(self.sql()).await?.rows_affected() > 0)
    }

    pub(crate) async fn delete_authority_of(&mut self, authority: &Subject) -> Result<bool> {
        let query = sqlx::query!(
            "DELETE FROM certificate_authorities WHERE name = $1 AND id = $2",
            authority.name,
            authority.id,
        );
        Ok(query.execute(self.sql()).await?.rows_affected() > 0)
    }
}
