//! The audit log's hash chain: its key, its two ends, and its records in order.

use std::ops::RangeInclusive;

use hmac::{Hmac, KeyInit, Mac};
use keyfold_protocol::cose::{Curve, PrivateKey};
use keyfold_protocol::credential::Identity;
use sha2::Sha256;
use time::OffsetDateTime;

use super::seal::Slot;
use super::{AuditRecord, Db, Error, Pair, Result, Store, Tx};

/// The key is kept as the private half of a manager key, and so is sealed as those are.
const PURPOSE: &str = "audit chain";

/// Without it, no tag or link can be made.
pub(crate) struct ChainKey(Hmac<Sha256>);

/// A position in the chain, and the link there, which depends on every record up to it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Mark {
    pub(crate) position: i64,
    pub(crate) link: Vec<u8>,
}

#[derive(Default)]
pub(crate) struct Chain {
    /// The last record that retention removed.
    pub(crate) base: Mark,
    pub(crate) head: Mark,
    /// Whether only Keyfold has ever moved the ends.
    pub(crate) authentic: bool,
}

/// A record as the chain sees it. Until it is linked, its position is 0.
pub(crate) struct Entry {
    pub(crate) record: AuditRecord,
    pub(crate) tag: Vec<u8>,
    pub(crate) mark: Mark,
}

impl ChainKey {
    /// Shows that a server wrote the record.
    pub(crate) fn tag(&self, record: &AuditRecord) -> Vec<u8> {
        finish(add_record(self.start("record"), record))
    }

    /// The mark of `record` if it comes after `previous`.
    pub(crate) fn follow(&self, previous: &Mark, record: &AuditRecord) -> Mark {
        let link = finish(add_record(add_mark(self.start("link"), previous), record));
        Mark { position: previous.position.saturating_add(1), link }
    }

    pub(super) fn for_witness(&self) -> crate::witness::Key {
        let mut secret = zeroize::Zeroizing::new([0; 64]);
        secret[..32].copy_from_slice(&self.start("witness").finalize().into_bytes());
        crate::witness::Key::new(&secret)
    }

    fn ends(&self, chain: &Chain) -> Vec<u8> {
        finish(add_mark(add_mark(self.start("ends"), &chain.base), &chain.head))
    }

    fn start(&self, label: &str) -> Hmac<Sha256> {
        add(self.0.clone(), Some(label.as_bytes()))
    }
}

fn add_record(mac: Hmac<Sha256>, record: &AuditRecord) -> Hmac<Sha256> {
    let AuditRecord { id, time: _, actor, source, action, group, device, detail } = record;
    let mac = mac.chain_update(id.to_be_bytes()).chain_update(record.key().0.to_be_bytes());
    [Some(actor), source.as_ref(), Some(action), group.as_ref(), device.as_ref(), Some(detail)]
        .into_iter()
        .fold(mac, |mac, field| add(mac, field.map(String::as_bytes)))
}

fn add_mark(mac: Hmac<Sha256>, mark: &Mark) -> Hmac<Sha256> {
    add(mac.chain_update(mark.position.to_be_bytes()), Some(&mark.link))
}

/// With its length, so that no text can move from one field to the next.
fn add(mac: Hmac<Sha256>, field: Option<&[u8]>) -> Hmac<Sha256> {
    let len = field.map_or(u64::MAX, |bytes| bytes.len() as u64);
    mac.chain_update(len.to_be_bytes()).chain_update(field.unwrap_or_default())
}

fn finish(mac: Hmac<Sha256>) -> Vec<u8> {
    mac.finalize().into_bytes().to_vec()
}

impl Store {
    /// Gives a new database its key and an empty chain.
    pub(super) async fn start_chain(&self) -> Result<()> {
        let key = PrivateKey::generate(Curve::X25519, &mut rand::rng());
        let candidate = Identity::with_ccs(key, None, None, None);
        let mut tx = self.begin().await?;
        if tx.manager_key(PURPOSE, &candidate).await?.credential() == candidate.credential() {
            let key = tx.chain_key().await?;
            let empty = Chain { authentic: true, ..Chain::default() };
            // A chain that has lost its key does not become sound by getting another.
            if tx.chain(&key).await?.head == empty.head {
                tx.save_chain(&key, &empty).await?;
            }
        }
        tx.commit().await
    }
}

impl Db {
    pub(crate) async fn chain_key(&mut self) -> Result<ChainKey> {
        Ok(self.reserve_records(0).await?.0)
    }

    /// What it takes to tag `count` new records: the key, the time, and their IDs in order.
    pub(super) async fn reserve_records(
        &mut self,
        count: usize,
    ) -> Result<(ChainKey, OffsetDateTime, Vec<i64>)> {
        let query = sqlx::query!(
            r#"SELECT sealed_key, clock_timestamp() AS "time!",
                      ARRAY(SELECT nextval('audit_id_seq')
                            FROM generate_series(1, (SELECT $2::bigint))) AS "ids!"
               FROM manager_keys WHERE purpose = $1"#,
            PURPOSE,
            count as i64,
        );
        let row = query.fetch_optional(self.sql()).await?.ok_or(Error::Damaged("audit key"))?;
        let secret = self.key.open(Slot::ManagerKey(PURPOSE), &row.sealed_key)?;
        let mac = Hmac::new_from_slice(secret.expose()).map_err(|_| Error::Damaged("audit key"))?;
        Ok((ChainKey(mac), row.time, row.ids))
    }

    pub(crate) async fn chain(&mut self, key: &ChainKey) -> Result<Chain> {
        let query = sqlx::query!(
            "SELECT base_position, base_link, head_position, head_link, tag FROM audit_chain"
        );
        let Some(row) = query.fetch_optional(self.sql()).await? else {
            return Ok(Chain::default());
        };
        let base = Mark { position: row.base_position, link: row.base_link };
        let head = Mark { position: row.head_position, link: row.head_link };
        let chain = Chain { base, head, authentic: false };
        Ok(Chain { authentic: key.ends(&chain) == row.tag, ..chain })
    }

    /// The positions of the base and the head, and the time of the first record that awaits its link.
    pub(crate) async fn chain_progress(&mut self) -> Result<(i64, i64, Option<OffsetDateTime>)> {
        let query = sqlx::query!(
            r#"SELECT coalesce(max(base_position), 0) AS "base!", coalesce(max(head_position), 0) AS "head!",
                      (SELECT least(greatest(time, 'epoch'), '9999-01-01') FROM audit_unlinked
                       ORDER BY id LIMIT 1) AS waiting
               FROM audit_chain"#
        );
        let row = query.fetch_one(self.sql()).await?;
        Ok((row.base, row.head, row.waiting))
    }

    /// Up to `limit` of the IDs that several linked records have, each with its first position. A
    /// unique index would let a planted copy stop the chain.
    pub(crate) async fn repeated_records(&mut self, limit: i64) -> Result<Vec<(i64, i64)>> {
        let query = sqlx::query!(
            r#"SELECT id, min(position) AS "first!" FROM audit_linked
               GROUP BY id HAVING count(*) > 1 ORDER BY max(position) LIMIT $1"#,
            limit,
        );
        Ok(query.fetch_all(self.sql()).await?.into_iter().map(|row| (row.id, row.first)).collect())
    }

    /// Linked records in order, beyond a position and an ID.
    pub(crate) async fn entries(&mut self, after: Pair, limit: i64) -> Result<Vec<Entry>> {
        // A time that was tampered with may be one that no date type holds.
        let query = sqlx::query_as!(
            EntryRow,
            r#"SELECT id, least(greatest(time, 'epoch'), '9999-01-01') AS "time!", actor, source, action,
                      group_name, device_name, detail::text AS "detail!", tag, position, link
               FROM audit_linked WHERE (position, id) > ($1, $2)
               ORDER BY position, id LIMIT $3"#,
            after.0,
            after.1,
            limit,
        );
        Ok(query.fetch_all(self.sql()).await?.into_iter().map(Entry::from).collect())
    }
}

impl Tx {
    /// Only linking and retention take this lock.
    pub(crate) async fn lock_chain(&mut self) -> Result<(ChainKey, Chain)> {
        // Locks the row, and puts it back if someone has deleted it.
        sqlx::query!(
            "INSERT INTO audit_chain (head_position)
             SELECT coalesce(max(position), 0) FROM audit_linked
             ON CONFLICT (singleton) DO UPDATE SET tag = '' WHERE false"
        )
        .execute(self.sql())
        .await?;
        self.end_if_abandoned().await?;
        let key = self.chain_key().await?;
        let chain = self.chain(&key).await?;
        Ok((key, chain))
    }

    /// Ends that were tampered with never get a good tag again.
    pub(crate) async fn save_chain(&mut self, key: &ChainKey, chain: &Chain) -> Result<()> {
        sqlx::query!(
            "UPDATE audit_chain
             SET base_position = $1, base_link = $2, head_position = $3, head_link = $4, tag = $5",
            chain.base.position,
            chain.base.link,
            chain.head.position,
            chain.head.link,
            if chain.authentic { key.ends(chain) } else { Vec::new() },
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// Committed records that have no link yet, however late they committed.
    pub(crate) async fn unlinked(&mut self, limit: i64) -> Result<Vec<Entry>> {
        let query = sqlx::query_as!(
            EntryRow,
            r#"SELECT id, least(greatest(time, 'epoch'), '9999-01-01') AS "time!", actor, source, action,
                      group_name, device_name, detail::text AS "detail!", tag, position, link
               FROM audit_unlinked ORDER BY id LIMIT $1"#,
            limit,
        );
        Ok(query.fetch_all(self.sql()).await?.into_iter().map(Entry::from).collect())
    }

    /// `entries` are in order of ID, so `width_bucket` finds a record's place among them by bisection.
    /// A join could not be trusted to be quick, on a table that is empty most of the time.
    pub(crate) async fn save_links(&mut self, entries: &[Entry]) -> Result<()> {
        let ids: Vec<_> = entries.iter().map(|entry| entry.record.id).collect();
        let positions: Vec<_> = entries.iter().map(|entry| entry.mark.position).collect();
        let links: Vec<_> = entries.iter().flat_map(|entry| &entry.mark.link).copied().collect();
        sqlx::query!(
            "UPDATE audit SET position = ($2::bigint[])[width_bucket(id, $1::bigint[])],
                              link = substr($3::bytea, 32 * width_bucket(id, $1) - 31, 32)
             WHERE position IS NULL AND id = ANY($1)",
            &ids,
            &positions,
            &links,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }

    /// Removes those of `ids` that are linked at these positions.
    pub(crate) async fn remove_records(
        &mut self,
        positions: RangeInclusive<i64>,
        ids: &[i64],
    ) -> Result<()> {
        sqlx::query!(
            "DELETE FROM audit_linked WHERE position BETWEEN $1 AND $2 AND id = ANY($3)",
            positions.start(),
            positions.end(),
            ids,
        )
        .execute(self.sql())
        .await?;
        Ok(())
    }
}

struct EntryRow {
    id: i64,
    time: OffsetDateTime,
    actor: String,
    source: Option<String>,
    action: String,
    group_name: Option<String>,
    device_name: Option<String>,
    detail: String,
    tag: Option<Vec<u8>>,
    position: Option<i64>,
    link: Option<Vec<u8>>,
}

impl From<EntryRow> for Entry {
    fn from(row: EntryRow) -> Self {
        let EntryRow { id, time, actor, source, action, detail, .. } = row;
        let (group, device) = (row.group_name, row.device_name);
        Self {
            record: AuditRecord { id, time, actor, source, action, group, device, detail },
            tag: row.tag.unwrap_or_default(),
            mark: Mark { position: row.position.unwrap_or(0), link: row.link.unwrap_or_default() },
        }
    }
}
