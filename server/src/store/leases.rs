//! Leases of the manager's sequence numbers, which stay under the sequence clock (invariant 2).

use std::ops::{Range, RangeInclusive};

use tokio::time::Instant;

use super::{ChannelId, Db, Result, Term, Tx, column};
use crate::sequence_clock::{Anchor, Pace, wait_for};

/// Numbers that no one else ever gets.
pub(crate) struct Lease {
    numbers: Range<u64>,
    usable_at: Instant,
}

/// How many numbers are needed even at the price of a wait, and how many are welcome.
pub(crate) type LeaseSize = RangeInclusive<u64>;

impl Lease {
    /// `excess` is how far `end` lies above the ceiling.
    pub(super) fn new(end: i64, size: i32, excess: Option<i64>, rate: i32) -> Self {
        let wait = wait_for(excess.filter(|_| size > 0).unwrap_or(0), size, rate);
        let numbers = (end - i64::from(size)) as u64..end as u64;
        Self { numbers, usable_at: Instant::now() + wait }
    }

    /// Waits until the clock has passed them. Give the connection back first.
    pub(crate) async fn numbers(self) -> Range<u64> {
        if self.usable_at > Instant::now() {
            tokio::time::sleep_until(self.usable_at).await;
        }
        self.numbers
    }
}

impl Db {
    /// A lease for each channel that still exists.
    pub(crate) async fn lease_sequences(
        &mut self,
        ids: &[ChannelId],
        size: LeaseSize,
    ) -> Result<Vec<(ChannelId, Lease)>> {
        let query = sqlx::query!(
            "UPDATE channels SET (lease_size, next_sequence) = (
                 SELECT * FROM next_lease(next_sequence, sequence_rate, sequence_origin, $2, $3, $4, $5))
             WHERE id = ANY(ARRAY(SELECT id FROM channels WHERE id = ANY($1) ORDER BY id
                                  FOR NO KEY UPDATE))
             RETURNING id, next_sequence, lease_size, sequence_rate,
                       next_sequence - sequence_ceiling(sequence_rate, sequence_origin, $3) AS excess",
            &column(ids, |id| id.0),
            self.continuity.clock.started(),
            self.continuity.clock.reading(),
            *size.start() as i32,
            *size.end() as i32,
        );
        let leases = query.fetch_all(self.sql()).await?.into_iter().map(|row| {
            let lease =
                Lease::new(row.next_sequence, row.lease_size, row.excess, row.sequence_rate);
            (ChannelId(row.id), lease)
        });
        Ok(leases.collect())
    }

    /// Starts the term after `current`, with a lease. `None` if the channel is gone or has expired,
    /// or another server started that term first.
    pub(crate) async fn claim_channel(
        &mut self,
        channel: ChannelId,
        current: Term,
        size: LeaseSize,
    ) -> Result<Option<(Term, Lease)>> {
        let query = sqlx::query!(
            "UPDATE channels SET term = term + 1, (lease_size, next_sequence) = (
                 SELECT * FROM next_lease(next_sequence, sequence_rate, sequence_origin, $3, $4, $5, $6))
             WHERE id = $1 AND term = $2 AND (expires_at IS NULL OR expires_at > now())
             RETURNING term, next_sequence, lease_size, sequence_rate,
                       next_sequence - sequence_ceiling(sequence_rate, sequence_origin, $4) AS excess",
            channel.0,
            current.0,
            self.continuity.clock.started(),
            self.continuity.clock.reading(),
            *size.start() as i32,
            *size.end() as i32,
        );
        Ok(query.fetch_optional(self.sql()).await?.map(|row| {
            let lease =
                Lease::new(row.next_sequence, row.lease_size, row.excess, row.sequence_rate);
            (Term(row.term), lease)
        }))
    }
}

impl Tx {
    /// The highest reading on record, and its anchor. A new installation has neither.
    pub(crate) async fn sequence_clock(&mut self) -> Result<(Option<f64>, Option<Anchor>)> {
        let query = sqlx::query!(
            "SELECT reading, boot_id, wall_at_boot, reading_at_boot FROM sequence_clock"
        );
        let Some(row) = query.fetch_optional(self.sql()).await? else { return Ok((None, None)) };
        let anchor = || {
            let (wall_at_boot, reading_at_boot) = row.wall_at_boot.zip(row.reading_at_boot)?;
            Some(Anchor { boot_id: row.boot_id?, wall_at_boot, reading_at_boot })
        };
        Ok((Some(row.reading), anchor()))
    }

    /// Records a start, and moves the manager's Partial IVs in groups past all that the keys of the
    /// present groups may have seen.
    pub(crate) async fn start_sequence_clock(&mut self, anchor: Option<&Anchor>) -> Result<()> {
        let query = sqlx::query!(
            "WITH clock AS (INSERT INTO sequence_clock VALUES (true, $1, $2, $3, $4)
                            ON CONFLICT (singleton) DO UPDATE SET
                                reading = $1, boot_id = $2, wall_at_boot = $3, reading_at_boot = $4)
             SELECT count(setval('announcement_numbers', floor))
             FROM announcement_numbers, sequence_ceiling($5, $6, $7) floor
             WHERE last_value < floor AND EXISTS (SELECT FROM groups)",
            self.continuity.clock.reading(),
            anchor.map(|anchor| anchor.boot_id.as_str()),
            anchor.map(|anchor| anchor.wall_at_boot),
            anchor.map(|anchor| anchor.reading_at_boot),
            Pace::FAST.rate,
            Pace::FAST.origin,
            self.continuity.clock.started(),
        );
        query.fetch_one(self.sql()).await?;
        Ok(())
    }

    /// Keeps a start's long step in Partial IVs out of Observe values, where it could look like a step
    /// back (RFC 7641, section 3.4). An observer that goes by the Partial IV is then in doubt only until
    /// 128 seconds after the start. Only for a time when no server has a lease from before.
    pub(crate) async fn hide_step_from_observers(&mut self) -> Result<()> {
        let query = sqlx::query!(
            "WITH stepped AS (
                 UPDATE channels c SET next_sequence = c.next_sequence + s.step
                 FROM (SELECT id, sequence_ceiling(sequence_rate, sequence_origin, $1) - next_sequence
                       FROM channels WHERE sequence_origin < $1
                                       AND id IN (SELECT channel_id FROM observations)) s (id, step)
                 WHERE c.id = s.id AND step > 7 << 20 RETURNING c.id, step)
             UPDATE observations
             SET sequence = sequence + step, sequence_offset = (sequence_offset - step) & 16777215,
                 ordered_at = now() + interval '130 seconds'
             FROM stepped WHERE channel_id = stepped.id",
            self.continuity.clock.started(),
        );
        query.execute(self.sql()).await?;
        Ok(())
    }

    /// Ascending Partial IVs for the manager within groups. No other transaction gets them, even if
    /// this one is rolled back.
    pub(crate) async fn announcement_numbers(&mut self, count: usize) -> Result<Vec<u64>> {
        let query = sqlx::query!(
            r#"SELECT nextval('announcement_numbers') AS "number!",
                      sequence_ceiling($2, $3, $4) AS "ceiling!"
               FROM generate_series(1, $1::bigint) ORDER BY 1"#,
            count as i64,
            Pace::FAST.rate,
            Pace::FAST.origin,
            self.continuity.clock.reading(),
        );
        let rows = query.fetch_all(self.sql()).await?;
        if let Some(last) = rows.last().filter(|last| last.number >= last.ceiling) {
            let excess = last.number + 1 - last.ceiling;
            tokio::time::sleep(wait_for(excess, count as i32, Pace::FAST.rate)).await;
        }
        Ok(rows.into_iter().map(|row| row.number as u64).collect())
    }
}
