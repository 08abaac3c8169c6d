//! How far each epoch has got, and when the next is due.

use std::time::Duration;

use keyfold_protocol::group::Epoch;
use time::OffsetDateTime;

use super::{Db, GroupId, InEpoch, Result, Tx, Window, column};

/// An epoch as an operator sees it. Only today's members count, and a later epoch counts too.
pub(crate) struct EpochStatus {
    pub(crate) epoch: i64,
    pub(crate) gid: Vec<u8>,
    pub(crate) cause: String,
    pub(crate) actor: String,
    pub(crate) created_at: OffsetDateTime,
    pub(crate) completed_at: Option<OffsetDateTime>,
    pub(crate) multicast: bool,
    /// Those who were members when it began.
    pub(crate) members: i64,
    pub(crate) delivered: i64,
    /// Those of `delivered` for whom the evidence is a protected exchange.
    pub(crate) exchanged: i64,
    /// Those of `delivered` at whom it is known to have arrived.
    pub(crate) confirmed: i64,
}

/// A group's current epoch, which some members lack.
pub(crate) struct RekeyUnderWay {
    pub(crate) group: String,
    pub(crate) epoch: i64,
    pub(crate) cause: String,
    pub(crate) created_at: OffsetDateTime,
    pub(crate) members: i32,
    pub(crate) behind: i32,
}

/// An epoch that has just been found complete, or overdue.
pub(crate) struct Verdict {
    pub(crate) group: String,
    pub(crate) epoch: i64,
    pub(crate) gid: Vec<u8>,
    pub(crate) cause: String,
    pub(crate) seconds: f64,
    /// How many members it reached, or has not reached.
    pub(crate) members: i64,
}

/// When a group is next rekeyed unasked.
pub(crate) struct RekeyTime {
    pub(crate) group: GroupId,
    /// Zero if it is due.
    pub(crate) wait: Duration,
    /// Otherwise its key is about to expire.
    pub(crate) is_scheduled: bool,
    /// How far ahead its key is dated, if that is why it is due.
    pub(crate) misdated_by: Option<time::Duration>,
}

impl Db {
    /// Newest first.
    pub(crate) async fn epochs(
        &mut self,
        group: GroupId,
        window: &Window<i64>,
    ) -> Result<Vec<EpochStatus>> {
        let query = sqlx::query_as!(
            EpochStatus,
            r#"WITH held AS MATERIALIZED (
                   SELECT first_epoch, epoch, protected_epoch, confirmed_epoch, count(*) AS n
                   FROM deliveries WHERE group_id = $1 GROUP BY 1, 2, 3, 4)
               SELECT e.epoch, e.gid, e.cause, e.actor, e.created_at, e.completed_at,
                      e.unicast_at IS NOT NULL AS "multicast!", p.members AS "members!",
                      p.delivered AS "delivered!", p.exchanged AS "exchanged!",
                      p.confirmed AS "confirmed!"
               FROM epochs e, LATERAL (
                   SELECT coalesce(sum(n), 0)::bigint AS members,
                          coalesce(sum(n) FILTER (WHERE epoch >= e.epoch), 0)::bigint AS delivered,
                          coalesce(sum(n) FILTER (WHERE protected_epoch >= e.epoch), 0)::bigint
                              AS exchanged,
                          coalesce(sum(n) FILTER (WHERE confirmed_epoch >= e.epoch), 0)::bigint
                              AS confirmed
                   FROM held WHERE first_epoch <= e.epoch) p
               WHERE e.group_id = $1 AND e.epoch < $2 ORDER BY e.epoch DESC LIMIT $3"#,
            group.0,
            window.after.unwrap_or(i64::MAX),
            window.limit,
        );
        Ok(query.fetch_all(self.sql()).await?)
    }

    /// In order of group name.
    pub(crate) async fn rekeys_under_way(
        &mut self,
        only: Option<&[String]>,
        window: &Window<String>,
    ) -> Result<Vec<RekeyUnderWay>> {
        let query = sqlx::query_as!(
            RekeyUnderWay,
            r#"SELECT g.name AS "group", e.epoch, e.cause, e.created_at, g.member_count AS members,
                      s.behind AS "behind!"
               FROM (SELECT * FROM groups
                     WHERE name > $1 AND deleted_at IS NULL AND ($3::text[] IS NULL OR name = ANY($3))
                     ORDER BY name OFFSET 0) g
                    JOIN epochs e ON (e.group_id, e.epoch) = (g.id, g.epoch),
                    LATERAL (SELECT count(*)::integer AS behind FROM stragglers WHERE group_id = g.id) s
               WHERE s.behind > 0
               ORDER BY g.name LIMIT $2"#,
            window.after.as_deref().unwrap_or_default(),
            window.limit,
            only,
        );
        Ok(query.fetch_all(self.sql()).await?)
    }

    /// The groups whose current epoch is not known to be complete, with how many members were behind
    /// at the last [`Tx::complete_epochs`].
    pub(crate) async fn incomplete_groups(&mut self) -> Result<Vec<(GroupId, i32)>> {
        let query = sqlx::query!(
            "SELECT g.id, e.behind
             FROM groups g JOIN epochs e ON (e.group_id, e.epoch) = (g.id, g.epoch)
             WHERE e.completed_at IS NULL AND g.deleted_at IS NULL"
        );
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        Ok(rows.map(|row| (GroupId(row.id), row.behind.unwrap_or(0))).collect())
    }

    /// For each of these groups, how many members have the current key on weak evidence alone.
    pub(crate) async fn unconfirmed(&mut self, groups: &[String]) -> Result<Vec<i64>> {
        let query = sqlx::query_scalar!(
            r#"SELECT (SELECT count(*) FROM deliveries
                       WHERE group_id = (SELECT id FROM groups WHERE name = a.name AND deleted_at IS NULL)
                         AND NOT behind AND NOT confirmed) AS "count!"
               FROM unnest($1::text[]) WITH ORDINALITY a (name, n) ORDER BY a.n"#,
            groups,
        );
        Ok(query.fetch_all(self.sql()).await?)
    }

    /// Those within `horizon` of this server's time `now`, the soonest first, of one group or of all.
    ///
    /// Servers whose clocks disagree must not keep replacing each other's keys. So a key is dated
    /// ahead only if the database's clock says so too, and the same goes for being due unless this
    /// server is alone.
    pub(crate) async fn rekey_times(
        &mut self,
        only: Option<GroupId>,
        now: OffsetDateTime,
        horizon: Duration,
        limit: i64,
    ) -> Result<Vec<RekeyTime>> {
        let query = sqlx::query!(
            r#"WITH present AS MATERIALIZED (
                   SELECT greatest($4, clock_timestamp()) AS latest,
                          least($4, (SELECT clock_timestamp() FROM servers OFFSET 1 LIMIT 1)) AS earliest)
               SELECT group_id AS "id!", is_scheduled AS "is_scheduled!",
                      CASE WHEN misdated_before > latest THEN 0
                           ELSE extract(epoch FROM time - earliest)::float8 END AS "wait!",
                      (SELECT extract(epoch FROM keyed_at - latest)::bigint FROM groups
                       WHERE id = group_id AND misdated_before > latest) AS misdated_by
               FROM rekey_times, present
               WHERE group_id BETWEEN $1 AND $2
                 AND (time <= earliest + make_interval(secs => $5) OR misdated_before > latest)
               ORDER BY 3 LIMIT $3"#,
            only.map_or(0, |group| group.0),
            only.map_or(i64::MAX, |group| group.0),
            limit,
            now,
            horizon.as_secs_f64(),
        );
        let times = query.fetch_all(self.sql()).await?.into_iter().map(|row| RekeyTime {
            group: GroupId(row.id),
            wait: Duration::try_from_secs_f64(row.wait).unwrap_or_default(),
            is_scheduled: row.is_scheduled,
            misdated_by: row.misdated_by.map(time::Duration::seconds),
        });
        Ok(times.collect())
    }

    /// The groups of those epochs under which more than `count` Sender IDs went stale.
    pub(crate) async fn with_more_stale_ids(
        &mut self,
        epochs: &[InEpoch],
        count: usize,
    ) -> Result<Vec<GroupId>> {
        let query = sqlx::query_scalar!(
            r#"SELECT a.group_id AS "id!" FROM unnest($1::bigint[], $2::bigint[]) a (group_id, epoch),
                    LATERAL (SELECT FROM sender_ids WHERE group_id = a.group_id AND stale_epoch = a.epoch
                             OFFSET $3 LIMIT 1) more"#,
            &column(epochs, |at| at.group.0),
            &column(epochs, |at| at.epoch),
            count as i64,
        );
        Ok(query.fetch_all(self.sql()).await?.into_iter().map(GroupId).collect())
    }
}

impl Tx {
    /// Servers take turns at judging epochs, so that each verdict is given once.
    async fn take_turn_at_judging(&mut self) -> Result<()> {
        let query = sqlx::query!("SELECT FROM pg_advisory_xact_lock('epochs'::regclass::bigint)");
        query.execute(self.sql()).await?;
        Ok(())
    }

    /// Counts who is behind in these groups, and marks the epochs that every member now has.
    pub(crate) async fn complete_epochs(&mut self, groups: &[GroupId]) -> Result<Vec<Verdict>> {
        self.take_turn_at_judging().await?;
        let groups: Vec<i64> = groups.iter().map(|group| group.0).collect();
        let query = sqlx::query_as!(
            Verdict,
            r#"WITH state AS MATERIALIZED (
                   SELECT g.id, g.name, g.epoch, s.*
                   FROM groups g, LATERAL (
                       SELECT coalesce(min(v.epoch), g.epoch) AS floor, max(v.time) AS time,
                              count(*) FILTER (WHERE v.behind)::integer AS behind,
                              min(v.first_epoch) AS oldest, count(*) AS members
                       FROM deliveries v WHERE v.group_id = g.id) s
                   WHERE g.id = ANY($1) AND g.deleted_at IS NULL AND EXISTS (
                       SELECT FROM epochs WHERE group_id = g.id AND completed_at IS NULL)),
               counted AS (
                   UPDATE epochs e SET behind = s.behind FROM state s
                   WHERE (e.group_id, e.epoch) = (s.id, s.epoch) AND s.behind > 0
                     AND e.behind IS DISTINCT FROM s.behind)
               UPDATE epochs e SET behind = 0, completed_at = greatest(
                   e.created_at, s.time, (SELECT max(left_at) FROM members
                                          WHERE group_id = s.id AND left_at IS NOT NULL))
               FROM state s WHERE e.group_id = s.id AND e.epoch <= s.floor AND e.completed_at IS NULL
               RETURNING s.name AS "group!", e.epoch, e.gid, e.cause,
                         extract(epoch FROM e.completed_at - e.created_at)::float8 AS "seconds!",
                         CASE WHEN s.oldest < e.epoch THEN s.members ELSE 0 END AS "members!""#,
            &groups,
        );
        Ok(query.fetch_all(self.sql()).await?)
    }

    /// Marks the epochs that some members still lack after `seconds`. Of those that become overdue
    /// together in a group, it returns the newest.
    pub(crate) async fn mark_overdue(&mut self, seconds: f64) -> Result<Vec<Verdict>> {
        self.take_turn_at_judging().await?;
        let query = sqlx::query_as!(
            Verdict,
            r#"WITH late AS (
                   UPDATE epochs e SET overdue = true FROM groups g
                   WHERE g.id = e.group_id AND g.deleted_at IS NULL AND e.completed_at IS NULL
                     AND NOT e.overdue AND e.created_at < now() - $1 * interval '1 second'
                   RETURNING g.name, e.*)
               SELECT name AS "group!", epoch AS "epoch!", gid AS "gid!", cause AS "cause!",
                      extract(epoch FROM now() - created_at)::float8 AS "seconds!",
                      (SELECT count(*) FROM deliveries v
                       WHERE v.group_id = newest.group_id AND v.epoch < newest.epoch) AS "members!"
               FROM (SELECT DISTINCT ON (group_id) * FROM late ORDER BY group_id, epoch DESC) newest"#,
            seconds,
        );
        Ok(query.fetch_all(self.sql()).await?)
    }

    /// Lets the members of the group's tree confirm an epoch before they get it by unicast.
    pub(crate) async fn await_confirmations(
        &mut self,
        group: GroupId,
        epoch: Epoch,
        seconds: f64,
    ) -> Result<()> {
        sqlx::query!(
            "UPDATE epochs SET unicast_at = clock_timestamp() + $3 * interval '1 second'
             WHERE group_id = $1 AND epoch = $2",
            group.0,
            epoch.0 as i64,
            seconds,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// For when an announcement could not be sent.
    pub(crate) async fn await_no_confirmations(&mut self, group: GroupId) -> Result<()> {
        self.take_turn_at_judging().await?;
        sqlx::query!(
            "UPDATE epochs SET unicast_at = NULL WHERE group_id = $1 AND unicast_at > now()",
            group.0,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }
}
