//! OSCORE contexts, and the leases of their sequence numbers.

use std::collections::HashMap;
use std::ops::Range;

use keyfold_protocol::kudos::State;
use time::OffsetDateTime;

use super::renewals::support_name;
use super::seal::Slot;
use super::{Db, DeviceId, Error, Result, Tx, Wishes, column};
use crate::sequence_clock::{Machine, Pace};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct ChannelId(pub(crate) i64);

/// One server's turn at holding a channel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Term(pub(super) i64);

/// How a channel came about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Edhoc,
    PreShared,
    Token,
}

impl Origin {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Edhoc => "edhoc",
            Self::PreShared => "psk",
            Self::Token => "token",
        }
    }
}

pub(crate) struct NewChannel<'a> {
    pub(crate) device: DeviceId,
    pub(crate) origin: Origin,
    pub(crate) state: &'a State,
    pub(crate) proven_key: Option<&'a [u8]>,
    /// The sequence numbers below this are leased to the first term, or were spent under a pre-shared
    /// secret. Such a channel goes on from its ceiling.
    pub(crate) leased: u64,
    pub(crate) expires_at: Option<OffsetDateTime>,
}

pub(crate) struct StoredChannel {
    pub(crate) id: ChannelId,
    pub(crate) device: DeviceId,
    pub(crate) device_name: String,
    pub(crate) origin: Origin,
    pub(crate) state: State,
    pub(crate) wishes: Wishes,
    pub(crate) proven_key: Option<Vec<u8>>,
    pub(crate) term: Term,
}

struct ChannelRow {
    id: i64,
    device_id: i64,
    name: String,
    sealed_context: Vec<u8>,
    proven_key: Option<Vec<u8>>,
    term: i64,
    origin: String,
    wants_keys: bool,
    wants_ids: bool,
}

impl Db {
    /// The channels that a request with this kid and kid context may belong to, the newest first.
    pub(crate) async fn channels_by_recipient(
        &mut self,
        recipient_id: &[u8],
        id_context: Option<&[u8]>,
        limit: i64,
    ) -> Result<Vec<StoredChannel>> {
        let query = sqlx::query_as!(
            ChannelRow,
            "SELECT c.id, c.device_id, d.name, c.sealed_context, c.proven_key, c.term, c.origin,
                    c.wants_keys, c.wants_ids
             FROM channels c JOIN devices d ON d.id = c.device_id
             WHERE c.id = ANY(ARRAY(SELECT id FROM channels WHERE recipient_id = $1 UNION ALL
                                    SELECT channel_id FROM channel_aliases WHERE recipient_id = $1))
               AND ($2::bytea IS NULL OR c.id_context = $2)
               AND (c.expires_at IS NULL OR c.expires_at > statement_timestamp())
             ORDER BY c.id DESC LIMIT $3",
            recipient_id,
            id_context,
            limit,
        );
        let rows = query.fetch_all(self.sql()).await?;
        rows.into_iter().map(|row| self.open_channel(row)).collect()
    }

    pub(crate) async fn channels(&mut self, ids: &[ChannelId]) -> Result<Vec<StoredChannel>> {
        let ids: Vec<i64> = ids.iter().map(|id| id.0).collect();
        let query = sqlx::query_as!(
            ChannelRow,
            "SELECT c.id, c.device_id, d.name, c.sealed_context, c.proven_key, c.term, c.origin,
                    c.wants_keys, c.wants_ids
             FROM channels c JOIN devices d ON d.id = c.device_id WHERE c.id = ANY($1)",
            &ids,
        );
        let rows = query.fetch_all(self.sql()).await?;
        rows.into_iter().map(|row| self.open_channel(row)).collect()
    }

    /// How far the manager counted under a pre-shared secret, for devices that are now deleted.
    pub(crate) async fn spent_sequence(&mut self, digest: &[u8]) -> Result<u64> {
        let query = sqlx::query_scalar!(
            "SELECT next_sequence FROM spent_sequences WHERE digest = $1",
            digest
        );
        Ok(query.fetch_optional(self.sql()).await?.unwrap_or(0) as u64)
    }

    /// A block of numbers from which to make Recipient IDs. After the first run it is a random one:
    /// a device whose channel a rewind has lost must find its ID unknown, and not another's.
    pub(crate) async fn lease_recipient_ids(&mut self) -> Result<Range<u64>> {
        if !self.continuity.is_first_run() {
            let start = rand::random_range(1 << 16..1 << 24) << 8;
            return Ok(start..start + (1 << 8));
        }
        let query = sqlx::query!(
            r#"SELECT nextval('recipient_ids') AS "start!", seqincrement AS count
               FROM pg_sequence WHERE seqrelid = 'recipient_ids'::regclass"#
        );
        let row = query.fetch_one(self.sql()).await?;
        Ok(row.start as u64..(row.start + row.count) as u64)
    }

    /// Those of `ids` that some channel has as a Recipient ID.
    pub(crate) async fn recipient_ids_in_use(&mut self, ids: &[&[u8]]) -> Result<Vec<Vec<u8>>> {
        let query = sqlx::query_scalar!(
            r#"SELECT recipient_id AS "id!" FROM channels WHERE recipient_id = ANY($1)
               UNION SELECT recipient_id FROM channel_aliases WHERE recipient_id = ANY($1)"#,
            ids as _,
        );
        Ok(query.fetch_all(self.sql()).await?)
    }

    pub(crate) async fn peer_sequence(&mut self, channel: ChannelId) -> Result<Option<u64>> {
        let query =
            sqlx::query_scalar!("SELECT peer_sequence FROM channels WHERE id = $1", channel.0);
        Ok(query.fetch_optional(self.sql()).await?.flatten().map(|number| number as u64))
    }

    pub(crate) async fn note_peer_sequence(
        &mut self,
        channel: ChannelId,
        number: u64,
    ) -> Result<()> {
        let query = sqlx::query!(
            "UPDATE channels SET peer_sequence = greatest(peer_sequence, $2) WHERE id = $1",
            channel.0,
            number as i64,
        );
        query.execute(self.sql()).await?;
        Ok(())
    }

    fn open_channel(&self, row: ChannelRow) -> Result<StoredChannel> {
        let device = DeviceId(row.device_id);
        let state = self.key.open(Slot::Channel(device), &row.sealed_context)?;
        let mut origins = [Origin::Edhoc, Origin::PreShared, Origin::Token].into_iter();
        Ok(StoredChannel {
            id: ChannelId(row.id),
            device,
            device_name: row.name,
            origin: origins.find(|o| o.name() == row.origin).ok_or(Error::Damaged("channel"))?,
            state: State::decode(state.expose()).map_err(|_| Error::Damaged("channel"))?,
            wishes: Wishes { keys: row.wants_keys, ids: row.wants_ids },
            proven_key: row.proven_key,
            term: Term(row.term),
        })
    }
}

impl Tx {
    /// Gives `None` for a device that has been deleted. It waits for a deletion that is under way,
    /// and for no other change to the device, such as a long import.
    pub(crate) async fn insert_channels(
        &mut self,
        all: &[NewChannel<'_>],
    ) -> Result<Vec<Option<ChannelId>>> {
        let seal =
            |new: &NewChannel<'_>| self.key.seal(Slot::Channel(new.device), &new.state.encode());
        let sealed = all.iter().map(seal).collect::<Result<Vec<_>>>()?;
        let reading = self.continuity.clock.reading();
        let paces = column(all, |new| match new.origin {
            Origin::PreShared => {
                Pace::of_pre_shared(new.leased, reading, Machine::read().wall, &mut rand::rng())
            }
            Origin::Edhoc | Origin::Token => Pace::of_new_keys(reading),
        });
        let query = sqlx::query!(
            "INSERT INTO channels (device_id, origin, recipient_id, id_context, sealed_context,
                                   proven_key, next_sequence, expires_at, kudos, sequence_rate,
                                   sequence_origin)
             SELECT device_id, origin, recipient_id, id_context, sealed, proven_key,
                    greatest(leased, CASE origin WHEN 'psk' THEN sequence_ceiling(rate, zero, $12) END),
                    expires_at, kudos, rate, zero
             FROM (
                 SELECT * FROM unnest(
                     $1::bigint[], $2::text[], $3::bytea[], $4::bytea[], $5::bytea[], $6::bytea[],
                     $7::bigint[], $8::timestamptz[], $9::text[], $10::integer[], $11::float8[]
                 ) n (device_id, origin, recipient_id, id_context, sealed, proven_key, leased,
                      expires_at, kudos, rate, zero) ORDER BY device_id) n,
                 LATERAL (SELECT FROM devices WHERE id = n.device_id AND deleted_at IS NULL
                          FOR KEY SHARE) d
             RETURNING sealed_context, id",
            &column(all, |new| new.device.0),
            &column(all, |new| new.origin.name()) as _,
            &column(all, |new| new.state.material().recipient_id.as_bytes()) as _,
            &column(all, |new| new.state.material().id_context.as_deref()) as _,
            &sealed,
            &column(all, |new| new.proven_key) as _,
            &column(all, |new| new.leased as i64),
            &column(all, |new| new.expires_at) as _,
            &column(all, |new| support_name(new.state.peer())) as _,
            &column(&paces, |pace| pace.rate),
            &column(&paces, |pace| pace.origin),
            reading,
        );
        // Each seal has a random nonce, and so tells the rows apart.
        let rows = query.fetch_all(self.sql()).await?.into_iter();
        let ids: HashMap<_, _> = rows.map(|row| (row.sealed_context, ChannelId(row.id))).collect();
        Ok(sealed.iter().map(|sealed| ids.get(sealed).copied()).collect())
    }

    /// Leaves each device with `keep` channels besides a pre-shared one: its newest, then those with
    /// an observation, then the newer. Returns those that went.
    pub(crate) async fn prune_channels(
        &mut self,
        devices: &[DeviceId],
        keep: i64,
    ) -> Result<Vec<ChannelId>> {
        let query = sqlx::query_scalar!(
            "DELETE FROM channels WHERE id = ANY(ARRAY(
                 SELECT spare.id FROM unnest($1::bigint[]) d (id), LATERAL (
                     SELECT c.id FROM channels c WHERE c.device_id = d.id AND c.origin <> 'psk'
                     ORDER BY c.id = max(c.id) OVER () DESC,
                              (SELECT true FROM observations WHERE channel_id = c.id LIMIT 1),
                              c.id DESC
                     OFFSET $2) spare))
             RETURNING id",
            &column(devices, |device| device.0),
            keep,
        );
        Ok(query.fetch_all(self.sql()).await?.into_iter().map(ChannelId).collect())
    }
}
