//! Channels' new keys and IDs, and operators' requests for them.

use keyfold_protocol::kudos::{Support, Unsaved};
use keyfold_protocol::oscore::Id;

use super::seal::Slot;
use super::{ChannelId, Db, DeviceId, GroupId, Lease, LeaseSize, Result, Term, Tx};
use crate::sequence_clock::Pace;

/// How many numbers a channel that skips ahead can use without waiting for the ceiling.
const HEADROOM: i64 = 4096;

/// What an operator has asked of a channel.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Wishes {
    pub(crate) keys: bool,
    pub(crate) ids: bool,
}

/// What a request for renewal does to a device's channels, as counts.
#[derive(serde::Serialize, utoipa::ToSchema)]
pub(crate) struct Renewals {
    /// These run KUDOS with their next message.
    pub(crate) updating: i64,
    /// These have ended, so that the device makes a new one.
    pub(crate) ended: i64,
    /// These rest on a pre-shared secret, and the device is not known to support KUDOS.
    pub(crate) unchanged: i64,
}

impl Db {
    /// Replaces the channel's state, and with it any old secret (invariant 7). That starts the term
    /// after `current`, with a lease of sequence numbers. `None`, and nothing changes, if the
    /// channel is gone or that term has started already.
    pub(crate) async fn save_channel(
        &mut self,
        (channel, device): (ChannelId, DeviceId),
        current: Term,
        unsaved: &Unsaved,
        size: LeaseSize,
    ) -> Result<Option<(Term, Lease)>> {
        let (state, ids) = (&unsaved.state, unsaved.state.recipient_ids());
        let aliases: Vec<_> = ids.iter().skip(1).map(Id::as_bytes).collect();
        // Invariant 2: a Partial IV is always a leased number, so the count cannot start again under
        // new IDs. It skips to the clock instead, which tells nothing of the old ones.
        // For that its ceiling must not tell its age, as a pre-shared one's never does.
        let query = sqlx::query!(
            "WITH saved AS (
                 UPDATE channels SET
                     term = term + 1, sealed_context = $3, recipient_id = $4, kudos = $6,
                     (sequence_rate, sequence_origin, lease_size, next_sequence) = (
                         SELECT rate, zero, l.* FROM (
                             SELECT CASE WHEN $7 AND origin <> 'psk' THEN $14 ELSE sequence_rate END,
                                    CASE WHEN $7 AND origin <> 'psk' THEN least(sequence_origin, $15)
                                         ELSE sequence_origin END) p (rate, zero),
                             next_lease(greatest(next_sequence, CASE WHEN $7 THEN
                                            sequence_ceiling(rate, zero, $12) - $16 END),
                                        rate, zero, $11, $12, $13, $8) l),
                     renewed_at = CASE WHEN $9 THEN now() ELSE renewed_at END,
                     wants_keys = false, wants_ids = false
                 WHERE id = $1 AND term = $2 RETURNING *),
                  dropped AS (DELETE FROM channel_aliases
                              WHERE channel_id IN (SELECT id FROM saved) AND recipient_id <> ALL($5)),
                  added AS (INSERT INTO channel_aliases SELECT id, unnest($5::bytea[]) FROM saved
                            ON CONFLICT DO NOTHING),
                  ended AS (DELETE FROM observations
                            WHERE $10 AND channel_id IN (SELECT id FROM saved))
             SELECT term, next_sequence, lease_size, sequence_rate,
                    next_sequence - sequence_ceiling(sequence_rate, sequence_origin, $12) AS excess
             FROM saved",
            channel.0,
            current.0,
            self.key.seal(Slot::Channel(device), &state.encode())?,
            state.material().recipient_id.as_bytes(),
            &aliases as _,
            support_name(state.peer()),
            unsaved.has_new_ids,
            *size.end() as i32,
            unsaved.has_new_keys,
            unsaved.ends_observations,
            self.continuity.clock.started(),
            self.continuity.clock.reading(),
            *size.start() as i32,
            Pace::FAST.rate,
            Pace::FAST.origin,
            HEADROOM,
        );
        let Some(row) = query.fetch_optional(self.sql()).await? else { return Ok(None) };
        let lease = Lease::new(row.next_sequence, row.lease_size, row.excess, row.sequence_rate);
        Ok(Some((Term(row.term), lease)))
    }
}

impl Tx {
    /// Makes a channel expire now, unless it is a pre-shared one. False if nothing changed.
    pub(crate) async fn end_channel(&mut self, channel: ChannelId, current: Term) -> Result<bool> {
        let query = sqlx::query!(
            "UPDATE channels SET expires_at = now()
             WHERE id = $1 AND term = $2 AND origin <> 'psk'
               AND (expires_at IS NULL OR expires_at > now())",
            channel.0,
            current.0,
        );
        Ok(query.execute(self.sql()).await?.rows_affected() > 0)
    }

    /// The new term makes every server load the channel again, and so find the wish. One observation
    /// on each is notified once more, to carry it: those are in the groups that are returned.
    pub(crate) async fn request_renewal(
        &mut self,
        device: DeviceId,
        new_ids: bool,
    ) -> Result<(Renewals, Vec<GroupId>)> {
        let query = sqlx::query!(
            r#"WITH live AS (SELECT id, kudos <> 'none' AS updates, origin = 'psk' AS lasts
                             FROM channels
                             WHERE device_id = $1 AND (expires_at IS NULL OR expires_at > now())
                             ORDER BY id FOR NO KEY UPDATE),
                    updating AS (UPDATE channels
                                 SET term = term + 1, wants_keys = true, wants_ids = wants_ids OR $2
                                 WHERE id IN (SELECT id FROM live WHERE updates) RETURNING id),
                    ended AS (UPDATE channels SET expires_at = now()
                              WHERE id IN (SELECT id FROM live WHERE NOT updates AND NOT lasts)
                              RETURNING id),
                    stirred AS (UPDATE observations SET version = -1 WHERE id IN (
                                    SELECT id FROM observations WHERE id IN (
                                        SELECT DISTINCT ON (channel_id) id FROM observations
                                        WHERE channel_id IN (SELECT id FROM updating) AND NOT quiet
                                        ORDER BY channel_id, resource <> 'active')
                                    FOR NO KEY UPDATE SKIP LOCKED)
                                RETURNING group_id)
               SELECT (SELECT count(*) FROM updating) AS "updating!",
                      (SELECT count(*) FROM ended) AS "ended!",
                      (SELECT count(*) FROM live WHERE lasts AND NOT updates) AS "unchanged!",
                      ARRAY(SELECT DISTINCT group_id FROM stirred) AS "groups!""#,
            device.0,
            new_ids,
        );
        let row = query.fetch_one(self.sql()).await?;
        let (updating, ended, unchanged) = (row.updating, row.ended, row.unchanged);
        Ok((Renewals { updating, ended, unchanged }, row.groups.into_iter().map(GroupId).collect()))
    }
}

pub(super) fn support_name(support: Support) -> &'static str {
    match support {
        Support::None => "none",
        Support::Full => "full",
        Support::Stateless => "stateless",
        Support::AnyMode => "any",
    }
}
