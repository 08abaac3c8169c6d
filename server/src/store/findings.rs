//! What needs attention, and the facts that are kept for it: last contacts and certificates' expiry.

use serde::Serialize;
use time::OffsetDateTime;
use utoipa::ToSchema;

use super::{AuditRecord, Db, DeviceId, Result, Tx, Window};

#[derive(Clone, Copy, Default)]
pub(crate) struct FindingFilter<'a> {
    /// Only what concerns these groups, or a device with a grant in one of them.
    pub(crate) groups: Option<&'a [String]>,
    pub(crate) device: Option<&'a str>,
    pub(crate) kind: Option<&'a str>,
    pub(crate) urgency: Option<i32>,
}

/// A row of the view `findings`.
pub(crate) struct FindingRow {
    pub(crate) key: String,
    pub(crate) kind: String,
    pub(crate) urgency: i32,
    pub(crate) group: Option<String>,
    pub(crate) device: Option<String>,
    pub(crate) address: Option<String>,
    pub(crate) time: Option<OffsetDateTime>,
    pub(crate) amount: Option<i64>,
    pub(crate) reason: Option<String>,
}

pub(crate) struct FindingCount {
    /// Set in counts by group.
    pub(crate) group: Option<String>,
    pub(crate) kind: String,
    pub(crate) urgency: i32,
    pub(crate) count: i64,
}

pub(crate) struct GroupSummary {
    pub(crate) name: String,
    pub(crate) epoch: i64,
    pub(crate) member_count: i32,
}

/// What was last heard of a device.
#[derive(Serialize, ToSchema)]
pub(crate) struct Contact {
    /// Its last protected request or acknowledged rekey. It may be up to five minutes early.
    #[serde(with = "time::serde::rfc3339::option")]
    pub(crate) last_contact: Option<OffsetDateTime>,
    /// Its last failed handshake or refused request. The cause is `detail.reason`.
    pub(crate) last_failure: Option<AuditRecord>,
    #[serde(with = "time::serde::rfc3339::option")]
    pub(crate) certificate_expires_at: Option<OffsetDateTime>,
}

/// These are quick only on a snapshot.
impl Db {
    /// The most urgent first.
    pub(crate) async fn findings(
        &mut self,
        filter: FindingFilter<'_>,
        window: &Window<String>,
    ) -> Result<Vec<FindingRow>> {
        let (groups, devices) = self.subjects(filter.groups).await?.unzip();
        let query = sqlx::query_as!(
            FindingRow,
            r#"SELECT key AS "key!", kind AS "kind!", urgency AS "urgency!", group_name AS "group",
                      device_name AS device, address, time, amount, reason
               FROM (SELECT *, concat(urgency, ' ', kind, ' ', group_name, ' ', device_name, ' ', address)
                               COLLATE "C" AS key
                     FROM findings) f
               WHERE ($1::bigint[] IS NULL OR group_id = ANY($1) OR group_id IS NULL AND device_id = ANY($7))
                 AND ($2::text IS NULL
                      OR device_id = ANY(ARRAY(
                          SELECT id FROM devices
                          WHERE name = $2 AND (deleted_at IS NULL OR revoked_at IS NOT NULL))))
                 AND ($3::text IS NULL OR kind = $3)
                 AND ($4::integer IS NULL OR urgency = $4)
                 AND ($5::text IS NULL OR key > $5)
               ORDER BY key LIMIT $6"#,
            groups.as_deref(),
            filter.device,
            filter.kind,
            filter.urgency,
            window.after,
            window.limit,
            devices.as_deref(),
        );
        Ok(query.fetch_all(self.sql()).await?)
    }

    pub(crate) async fn count_findings(
        &mut self,
        groups: Option<&[String]>,
    ) -> Result<Vec<FindingCount>> {
        let (groups, devices) = self.subjects(groups).await?.unzip();
        let query = sqlx::query_as!(
            FindingCount,
            r#"SELECT NULL::text AS "group", kind AS "kind!", urgency AS "urgency!", count(*) AS "count!"
               FROM findings
               WHERE $1::bigint[] IS NULL OR group_id = ANY($1) OR group_id IS NULL AND device_id = ANY($2)
               GROUP BY kind, urgency"#,
            groups.as_deref(),
            devices.as_deref(),
        );
        Ok(query.fetch_all(self.sql()).await?)
    }

    /// A finding about a device alone counts in each group in which the device has a grant.
    pub(crate) async fn count_findings_by_group(
        &mut self,
        groups: Option<&[String]>,
    ) -> Result<Vec<FindingCount>> {
        let (groups, devices) = self.subjects(groups).await?.unzip();
        let query = sqlx::query_as!(
            FindingCount,
            r#"SELECT g.name AS "group?", kind AS "kind!", urgency AS "urgency!", count AS "count!"
               FROM (SELECT coalesce(f.group_id, granted.group_id) AS id, kind, urgency, count(*)
                     FROM findings f LEFT JOIN LATERAL (
                              SELECT DISTINCT group_id FROM grants
                              WHERE f.group_id IS NULL AND device_id = f.device_id
                                AND ($1::bigint[] IS NULL OR group_id = ANY($1))) granted ON true
                     WHERE $1 IS NULL OR f.group_id = ANY($1)
                           OR f.group_id IS NULL AND f.device_id = ANY($2)
                     GROUP BY 1, kind, urgency) counts
                    JOIN groups g USING (id)"#,
            groups.as_deref(),
            devices.as_deref(),
        );
        Ok(query.fetch_all(self.sql()).await?)
    }

    /// The IDs of some groups, and of the devices with grants in them. Given as values, these reach
    /// the indexes beneath the view; a subquery would filter all findings afterwards.
    async fn subjects(
        &mut self,
        groups: Option<&[String]>,
    ) -> Result<Option<(Vec<i64>, Vec<i64>)>> {
        let Some(names) = groups else { return Ok(None) };
        let query = sqlx::query!(
            r#"WITH named AS (SELECT id FROM groups WHERE name = ANY($1) AND deleted_at IS NULL)
               SELECT ARRAY(TABLE named) AS "groups!",
                      ARRAY(SELECT device_id FROM grants JOIN named ON id = group_id) AS "devices!""#,
            names,
        );
        let row = query.fetch_one(self.sql()).await?;
        Ok(Some((row.groups, row.devices)))
    }

    /// In order of name.
    pub(crate) async fn group_summaries(
        &mut self,
        only: Option<&[String]>,
        window: &Window<String>,
    ) -> Result<Vec<GroupSummary>> {
        let query = sqlx::query_as!(
            GroupSummary,
            "SELECT name, epoch, member_count FROM groups
             WHERE name > $1 AND deleted_at IS NULL AND ($2::text[] IS NULL OR name = ANY($2))
             ORDER BY name LIMIT $3",
            window.after.as_deref().unwrap_or_default(),
            only,
            window.limit,
        );
        Ok(query.fetch_all(self.sql()).await?)
    }

    /// `None` if there is no such device, or it has no grant within `scope`.
    pub(crate) async fn contact(
        &mut self,
        device: &str,
        scope: Option<&[String]>,
    ) -> Result<Option<Contact>> {
        let query = sqlx::query!(
            "SELECT d.created_at,
                    greatest((SELECT seen_at FROM contacts WHERE device_id = d.id),
                             (SELECT max(greatest(m.joined_at, r.acknowledged_at, r.exchanged_at))
                              FROM members m LEFT JOIN receipts r ON r.member_id = m.id
                              WHERE m.device_id = d.id)) AS last_contact,
                    (SELECT expires_at FROM certificate_expiries
                     WHERE device_id = d.id AND member_id = 0) AS expires_at
             FROM devices d
             WHERE d.name = $1 AND d.deleted_at IS NULL
               AND ($2::text[] IS NULL OR EXISTS (SELECT FROM grants JOIN groups g ON g.id = group_id
                                                  WHERE device_id = d.id AND g.name = ANY($2)))",
            device,
            scope,
        );
        let Some(row) = query.fetch_optional(self.sql()).await? else { return Ok(None) };
        let failure = sqlx::query_as!(
            AuditRecord,
            r#"SELECT id, time, actor, source, action, group_name AS "group", device_name AS device,
                      detail::text AS "detail!"
               FROM audit
               WHERE device_name = $1 AND time >= $2 AND action ~ '[._](failed|refused)$'
                 AND detail ->> 'revoked' IS NULL
                 AND ($3::text[] IS NULL OR group_name IS NULL OR group_name = ANY($3))
               ORDER BY time DESC, id DESC LIMIT 1"#,
            device,
            row.created_at,
            scope,
        );
        Ok(Some(Contact {
            last_contact: row.last_contact,
            last_failure: failure.fetch_optional(self.sql()).await?,
            certificate_expires_at: row.expires_at,
        }))
    }

    pub(crate) async fn save_contacts(&mut self, devices: &[DeviceId]) -> Result<()> {
        let ids: Vec<_> = devices.iter().map(|device| device.0).collect();
        sqlx::query!(
            "INSERT INTO contacts SELECT DISTINCT id, now() FROM unnest($1::bigint[]) id ORDER BY id
             ON CONFLICT (device_id) DO UPDATE SET seen_at = excluded.seen_at",
            &ids,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }
}

impl Tx {
    /// Stores the `expiry`, in seconds since 1970, of up to `limit` new certificates, and counts them.
    pub(crate) async fn read_certificates(
        &mut self,
        limit: i64,
        expiry: fn(&[u8]) -> Option<i64>,
    ) -> Result<usize> {
        let query = sqlx::query!(
            r#"SELECT device_id, member_id, unread AS "unread!" FROM certificate_expiries
               WHERE unread IS NOT NULL LIMIT $1 FOR UPDATE SKIP LOCKED"#,
            limit,
        );
        let rows = query.fetch_all(self.sql()).await?;
        if rows.is_empty() {
            return Ok(0);
        }
        let (devices, members): (Vec<_>, Vec<_>) =
            rows.iter().map(|row| (row.device_id, row.member_id)).unzip();
        let times: Vec<_> = rows.iter().map(|row| expiry(&row.unread)).collect();
        sqlx::query!(
            "UPDATE certificate_expiries c SET unread = NULL, expires_at = to_timestamp(n.time)
             FROM unnest($1::bigint[], $2::bigint[], $3::bigint[]) n (device_id, member_id, time)
             WHERE c.device_id = n.device_id AND c.member_id = n.member_id",
            &devices,
            &members,
            &times as _,
        )
        .execute(self.sql())
        .await?;
        Ok(rows.len())
    }
}
