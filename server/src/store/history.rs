//! Who held which key, and how many joins and rekeys there were. Retention removes none of this.

use serde::Serialize;
use time::OffsetDateTime;
use time::serde::rfc3339;
use utoipa::ToSchema;

use super::{Db, Pair, Result, Window, roles};

/// The key that a group had at some time.
#[derive(Serialize, ToSchema)]
pub(crate) struct PastKey {
    /// Tells apart groups that have had the same name.
    pub(crate) group_id: i64,
    pub(crate) epoch: i64,
    pub(crate) gid: String,
    pub(crate) cause: String,
    #[serde(with = "rfc3339")]
    pub(crate) from: OffsetDateTime,
    /// When it was replaced, or the group was deleted.
    #[serde(with = "rfc3339::option")]
    pub(crate) until: Option<OffsetDateTime>,
}

/// A key to which a device was entitled.
#[derive(Serialize, ToSchema)]
pub(crate) struct Holding {
    #[serde(skip)]
    pub(crate) key: Pair,
    pub(crate) group: String,
    pub(crate) group_id: i64,
    pub(crate) group_deleted: bool,
    pub(crate) epoch: i64,
    pub(crate) gid: String,
    #[serde(with = "rfc3339")]
    pub(crate) keyed_at: OffsetDateTime,
    pub(crate) device: String,
    /// Tells apart devices that have had the same name.
    pub(crate) device_id: i64,
    pub(crate) device_deleted: bool,
    /// The latest roles of this stay in the group.
    pub(crate) roles: Vec<&'static str>,
    pub(crate) sender_ids: Vec<String>,
    #[serde(with = "rfc3339")]
    pub(crate) joined_at: OffsetDateTime,
    #[serde(with = "rfc3339::option")]
    pub(crate) left_at: Option<OffsetDateTime>,
    pub(crate) left_cause: Option<String>,
    /// Whether the key was acknowledged, or sent in answer to the device's own request.
    pub(crate) received: bool,
    /// Whether this is the newest key of the stay that is known to have arrived.
    pub(crate) confirmed: bool,
    /// `handed_over`, `acknowledged`, `superseded` or `unconfirmed`.
    pub(crate) receipt: String,
}

pub(crate) enum HoldingsOf<'a> {
    Key(&'a PastKey),
    /// Every device that has had the name, in the groups of a scope.
    Device(&'a str, Option<&'a [String]>),
}

/// What happened from `start` until the next bucket.
#[derive(Serialize, ToSchema)]
pub(crate) struct Bucket {
    #[serde(with = "rfc3339")]
    pub(crate) start: OffsetDateTime,
    /// Without re-joins.
    pub(crate) joins: i64,
    pub(crate) rekeys: i64,
}

impl Db {
    /// The key of the group that had this name at `time`, or has it now.
    pub(crate) async fn key_at(
        &mut self,
        group: &str,
        time: Option<OffsetDateTime>,
    ) -> Result<Option<PastKey>> {
        let query = sqlx::query_as!(
            PastKey,
            r#"SELECT e.group_id, e.epoch, encode(e.gid, 'hex') AS "gid!", e.cause, e.created_at AS "from",
                      coalesce((SELECT n.created_at FROM epochs n
                                WHERE n.group_id = g.id AND n.epoch > e.epoch ORDER BY n.epoch LIMIT 1),
                               g.deleted_at) AS until
               FROM groups g JOIN epochs e ON e.group_id = g.id
               WHERE g.name = $1 AND (g.deleted_at IS NULL OR g.deleted_at > $2)
                 AND ($2 IS NULL OR e.created_at <= $2)
               ORDER BY g.id, e.epoch DESC LIMIT 1"#,
            group,
            time,
        );
        Ok(query.fetch_optional(self.sql()).await?)
    }

    /// The latest stay and epoch first. Use a snapshot.
    pub(crate) async fn holdings(
        &mut self,
        of: HoldingsOf<'_>,
        window: &Window<Pair>,
    ) -> Result<Vec<Holding>> {
        let (key, device, scope) = match of {
            HoldingsOf::Key(key) => (Some(key), None, None),
            HoldingsOf::Device(name, scope) => (None, Some(name), scope),
        };
        let after = window.after.unwrap_or(Pair(i64::MAX, 0));
        // The tests of `left_at` and `deleted_at` are always true, and let partial indexes serve.
        let query = sqlx::query!(
            r#"SELECT h.member_id AS "member_id!", g.name AS group_name, g.id AS group_id,
                      g.deleted_at IS NOT NULL AS "group_deleted!", h.epoch AS "epoch!", h.gid AS "gid!",
                      h.keyed_at AS "keyed_at!", d.name AS device, d.id AS device_id,
                      d.deleted_at IS NOT NULL AS "device_deleted!", h.roles AS "roles!",
                      h.sender_ids AS "sender_ids!", h.joined_at AS "joined_at!", h.left_at, h.left_cause,
                      h.receipt AS "receipt!",
                      (SELECT confirmed_epoch = h.epoch FROM receipts
                       WHERE member_id = h.member_id) AS confirmed
               FROM holdings h JOIN groups g ON g.id = h.group_id JOIN devices d ON d.id = h.device_id
               WHERE ($1::bigint IS NULL OR h.epoch = $2 AND (h.group_id = $1 AND h.left_at IS NULL
                                                           OR h.group_id = $1 AND h.left_at > '-infinity'))
                 AND ($3::text IS NULL OR d.name = $3 AND (d.deleted_at IS NULL OR d.deleted_at IS NOT NULL))
                 AND ($4::text[] IS NULL OR g.name = ANY($4))
                 AND (h.member_id, h.epoch) < ($5, $6)
               ORDER BY h.member_id DESC, h.epoch DESC LIMIT $7"#,
            key.map(|key| key.group_id),
            key.map(|key| key.epoch),
            device,
            scope,
            after.0,
            after.1,
            window.limit,
        );
        let holdings = query.fetch_all(self.sql()).await?.into_iter().map(|row| {
            Ok(Holding {
                key: Pair(row.member_id, row.epoch),
                group: row.group_name,
                group_id: row.group_id,
                group_deleted: row.group_deleted,
                epoch: row.epoch,
                gid: hex::encode(row.gid),
                keyed_at: row.keyed_at,
                device: row.device,
                device_id: row.device_id,
                device_deleted: row.device_deleted,
                roles: roles(row.roles)?.iter().map(|role| role.name()).collect(),
                sender_ids: row.sender_ids,
                joined_at: row.joined_at,
                left_at: row.left_at,
                left_cause: row.left_cause,
                received: matches!(&*row.receipt, "handed_over" | "acknowledged"),
                confirmed: row.confirmed == Some(true),
                receipt: row.receipt,
            })
        });
        holdings.collect()
    }

    pub(crate) async fn device_ever_existed(&mut self, name: &str) -> Result<bool> {
        let query = sqlx::query_scalar!(
            r#"SELECT EXISTS (SELECT FROM devices WHERE name = $1
                                AND (deleted_at IS NULL OR deleted_at IS NOT NULL)) AS "known!""#,
            name,
        );
        Ok(query.fetch_one(self.sql()).await?)
    }

    /// `count` buckets of `step` seconds, oldest first. The last one holds the present moment.
    pub(crate) async fn activity(
        &mut self,
        groups: Option<&[String]>,
        step: u32,
        count: u32,
    ) -> Result<Vec<Bucket>> {
        let (step, count) = (i64::from(step.max(1)), i64::from(count));
        let first = OffsetDateTime::now_utc().unix_timestamp() / step - count + 1;
        let query = sqlx::query_as!(
            Bucket,
            r#"SELECT to_timestamp(bucket * $3::bigint) AS "start!", coalesce(joins, 0) AS "joins!",
                      coalesce(rekeys, 0) AS "rekeys!"
               FROM generate_series($1::bigint, $1 + $2::bigint - 1) bucket LEFT JOIN (
                   SELECT floor(date_part('epoch', time) / $3::bigint)::bigint AS bucket,
                          count(*) FILTER (WHERE is_join) AS joins,
                          count(*) FILTER (WHERE NOT is_join) AS rekeys
                   FROM (SELECT group_id, joined_at AS time, true AS is_join FROM members
                         UNION ALL
                         SELECT group_id, created_at, false FROM epochs WHERE epoch > 0) happened
                   WHERE time >= to_timestamp($1 * $3)
                     AND ($4::text[] IS NULL OR group_id IN (SELECT id FROM groups WHERE name = ANY($4)))
                   GROUP BY 1) counts USING (bucket)
               ORDER BY bucket"#,
            first,
            count,
            step,
            groups,
        );
        Ok(query.fetch_all(self.sql()).await?)
    }
}
