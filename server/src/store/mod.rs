//! Postgres, the only state and the only coordinator. All SQL is here, and no rule about groups.
//!
//! Reads are methods of [`Db`]. Writes that belong to a larger change are methods of [`Tx`], so
//! they cannot be made outside a transaction. What every join needs is a method of [`Store`], and
//! is batched with other requests.
//!
//! `OFFSET 0` in a subquery keeps it a look-up for each outer row. `ORDER BY id + 0` keeps the planner
//! from walking a whole index for the sake of its order.

mod access_tokens;
mod alarms;
mod allowance;
mod audit;
mod authorities;
mod authorization_servers;
mod batcher;
mod bulk;
mod catalogue;
mod chain;
mod challenges;
mod channels;
mod clock;
mod cluster;
mod connect;
mod continuity;
mod controls;
mod credentials;
mod devices;
mod dispatch;
mod doubts;
mod dump;
mod epochs;
mod evictions;
mod expiry;
mod findings;
mod fitness;
mod grant_uses;
mod grants;
mod group_writes;
mod groups;
mod growth;
mod history;
mod keys;
mod leases;
mod lineage;
mod load;
mod member_status;
mod members;
mod observations;
mod open;
mod outcomes;
mod overview;
mod pending;
mod places;
mod pools;
mod removals;
mod renewals;
mod revoked;
mod rotation;
mod seal;
mod sender_ids;
mod session;
mod sessions;
mod signatures;
mod standing;
mod statistics;
mod tokens;
mod trees;
mod url;
mod users;
mod watched;
mod witnesses;
mod writability;

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex};

use futures_util::future::BoxFuture;
use sqlx::pool::PoolConnection;
use sqlx::postgres::PgConnectOptions;
use sqlx::{Connection, PgConnection, PgPool, Postgres, Transaction};
use tokio_util::sync::CancellationToken;

pub(crate) use access_tokens::HeldToken;
pub(crate) use alarms::Alarm;
pub(crate) use allowance::FEWEST_CONNECTIONS;
pub(crate) use audit::{Actor, AuditFilter, AuditRecord, Event, Pair};
pub(crate) use authorities::Authority;
pub(crate) use authorization_servers::AuthorizationServer;
pub(crate) use batcher::{Batcher, Eager};
pub(crate) use bulk::GrantRow;
pub(crate) use catalogue::{
    Description, DeviceFilter, DeviceRecord, GroupRecord, GroupRelation, Search,
};
pub(crate) use chain::{Chain, ChainKey, Entry, Mark};
pub(crate) use channels::{ChannelId, NewChannel, Origin, StoredChannel, Term};
pub(crate) use clock::ClockRecord;
pub(crate) use cluster::{Presence, ServerId};
pub(crate) use connect::is_empty;
pub(crate) use continuity::Continuity;
pub(crate) use controls::{Control, NewControl};
pub(crate) use credentials::{Candidate, CredentialQuery};
pub(crate) use devices::{Device, DeviceId, KeyHolder};
pub(crate) use dispatch::{Due, Observer, Way};
pub(crate) use dump::{
    Dump, INSTALLATION_TABLE, MIGRATIONS_TABLE, Sequence, Table, quoted, record_as_is,
};
pub(crate) use epochs::{EpochStatus, RekeyUnderWay, Verdict};
pub(crate) use expiry::Stranded;
pub(crate) use findings::{Contact, FindingCount, FindingFilter, FindingRow};
pub(crate) use fitness::reach;
pub(crate) use grant_uses::GrantUse;
pub(crate) use grants::{Grant, Grants};
pub(crate) use group_writes::Keying;
pub(crate) use groups::{Group, GroupId, InEpoch, Policy};
pub(crate) use history::{Bucket, Holding, HoldingsOf, PastKey};
pub(crate) use leases::{Lease, LeaseSize};
pub(crate) use lineage::{Rewind, break_lineage};
pub(crate) use load::{Contents, Destination, Load};
pub(crate) use member_status::{Having, MemberStatus};
pub(crate) use members::{Member, MemberId, Profile, Put, SOURCE_LEN, Sender};
pub(crate) use observations::{ObservationId, Observed, Registration};
pub(crate) use open::is_installed;
pub(crate) use outcomes::{Notified, Outcomes, Reach, Receipt};
pub(crate) use pending::PendingDevice;
pub(crate) use places::{ChannelSummary, Place, Predecessor};
pub(crate) use removals::{Removal, Subject};
pub(crate) use renewals::{Renewals, Wishes};
pub(crate) use seal::MasterKey;
pub(crate) use sessions::Bearer;
pub(crate) use signatures::SignatureKey;
pub(crate) use standing::Standing;
pub(crate) use tokens::ApiToken;
pub(crate) use trees::Announcement;
pub(crate) use url::parse_url;
pub(crate) use users::{LoginRecord, User};
pub(crate) use witnesses::Attestation;
pub(crate) use writability::Fault;

use self::pools::{Lane, Pools};
use self::watched::{Watched, unless_lost};
use crate::sync::lock;

pub(crate) type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("the database failed: {0}")]
    Database(#[from] sqlx::Error),
    #[error("the stored {0} is damaged")]
    Damaged(&'static str),
    #[error("the commit was interrupted, and may or may not have happened")]
    Interrupted,
    #[error(transparent)]
    Unwritable(Fault),
    #[error("the witness cannot be written: {0}")]
    Witness(std::io::Error),
    #[error(
        "the removal has taken effect, but a restore could undo it until the journal can be written: {0}"
    )]
    Unjournaled(std::io::Error),
    /// The failure of a whole batch.
    #[error(transparent)]
    Shared(Arc<Error>),
}

impl Error {
    /// Whether some row was at fault, and not the database. Nothing was committed then.
    pub(crate) fn is_about_data(&self) -> bool {
        const CONSTRAINT_VIOLATION: &str = "23";
        match self {
            Self::Damaged(_) => true,
            Self::Database(sqlx::Error::Database(error)) => {
                error.code().is_some_and(|code| code.starts_with(CONSTRAINT_VIOLATION))
            }
            _ => false,
        }
    }
}

/// A migrated database whose secrets open under the master key.
#[derive(Clone)]
pub(crate) struct Store {
    pools: Arc<Mutex<Pools>>,
    lane: Lane,
    key: Arc<MasterKey>,
    continuity: Arc<Continuity>,
    batchers: Arc<Batchers>,
}

#[derive(Default)]
struct Batchers {
    standings: Batcher<standing::Question, standing::Answer>,
    kids: Batcher<Vec<u8>, Vec<Candidate>>,
    challenges: Batcher<(DeviceId, Vec<u8>), ()>,
    controls: Batcher<MemberId, bool>,
    observations: Batcher<observations::New, observations::Started>,
    outcomes: Batcher<Arc<Outcomes>, ()>,
    reaches: Eager<MemberId, Option<Reach>>,
    outlooks: Eager<GroupId, Result<dispatch::Outlook>>,
    turnovers: Eager<(InEpoch, i64), Result<sender_ids::Turnover>>,
}

impl Store {
    /// The same store, on the connections for joins and delivery. They suit only statements that
    /// find their rows by key.
    pub(crate) fn hot(&self) -> Self {
        Self { lane: Lane::Hot, ..self.clone() }
    }

    /// A connection on which each statement stands alone.
    pub(crate) async fn db(&self) -> Result<Db> {
        let (pool, lost) = self.pool()?;
        // Boxed, or every request's future would have room for making a connection.
        let link = Link::Single(Box::pin(pool.acquire()).await?);
        Ok(self.db_over(link, lost))
    }

    pub(crate) async fn begin(&self) -> Result<Tx> {
        self.begin_with("BEGIN").await.map(Tx)
    }

    pub(crate) async fn ping(&self) -> Result<()> {
        let pool = lock(&self.pools).of(self.lane);
        Ok(pool.acquire().await?.ping().await?)
    }

    /// The same database, even if it has gone back in time. Never for serving requests.
    pub(crate) fn unvetted(&self) -> Self {
        Self::over(Pools::unvetted(self.options()), self.vetting())
    }

    /// Fails every statement under way and starts afresh, for a database that has fallen silent.
    pub(crate) fn abandon_connections(&self) {
        lock(&self.pools).abandon(&self.vetting());
    }

    pub(crate) fn options(&self) -> PgConnectOptions {
        (*lock(&self.pools).of(Lane::General).connect_options()).clone()
    }

    pub(crate) async fn close(&self) {
        let [general, hot] = [Lane::General, Lane::Hot].map(|lane| lock(&self.pools).of(lane));
        tokio::join!(general.close(), hot.close());
    }

    async fn begin_with(&self, statement: &'static str) -> Result<Db> {
        let (pool, lost) = self.pool()?;
        let begin = Box::pin(pool.begin_with(statement));
        let link = Link::Transaction(unless_lost(&lost, begin).await?);
        Ok(self.db_over(link, lost))
    }

    fn db_over(&self, link: Link, lost: CancellationToken) -> Db {
        let (key, continuity) = (self.key.clone(), self.continuity.clone());
        Db { link, key, continuity, lost, written: None }
    }

    fn vetting(&self) -> connect::Vetting {
        connect::Vetting { key: self.key.clone(), continuity: self.continuity.clone() }
    }

    fn over(pools: Pools, connect::Vetting { key, continuity }: connect::Vetting) -> Self {
        let pools = Arc::new(Mutex::new(pools));
        Self { pools, lane: Lane::General, key, continuity, batchers: Arc::default() }
    }

    /// Work for a [`Batcher`], with a connection for each batch.
    fn batch<In: Send + 'static, T, F: Future<Output = Result<T>> + Send + 'static>(
        &self,
        work: fn(Db, Vec<In>) -> F,
    ) -> impl Fn(Vec<In>) -> BoxFuture<'static, Result<T>> + use<In, T, F> {
        let store = self.hot();
        move |items| {
            let store = store.clone();
            Box::pin(async move { work(store.db().await?, items).await })
        }
    }

    /// While commits hang, any statement might: it may write, or need a lock that one of them holds.
    fn pool(&self) -> Result<(PgPool, CancellationToken)> {
        let pools = lock(&self.pools);
        match pools.fault {
            Some(fault @ Fault::NoStandby) => Err(Error::Unwritable(fault)),
            _ => Ok((pools.of(self.lane), pools.lost.clone())),
        }
    }
}

/// Creates the database that `options` names, if its cluster lacks it.
pub(crate) async fn ensure_database(options: &PgConnectOptions) -> sqlx::Result<()> {
    const UNKNOWN_DATABASE: &str = "3D000";
    match PgConnection::connect_with(options).await {
        Err(sqlx::Error::Database(error)) if error.code().as_deref() == Some(UNKNOWN_DATABASE) => {
            let name = options.get_database().unwrap_or_default().replace('"', "\"\"");
            let mut admin =
                PgConnection::connect_with(&options.clone().database("postgres")).await?;
            let create = sqlx::AssertSqlSafe(format!("CREATE DATABASE \"{name}\""));
            sqlx::raw_sql(create).execute(&mut admin).await?;
            admin.close().await
        }
        connection => connection?.close().await,
    }
}

/// One connection.
pub(crate) struct Db {
    link: Link,
    key: Arc<MasterKey>,
    continuity: Arc<Continuity>,
    lost: CancellationToken,
    written: Option<continuity::Written>,
}

enum Link {
    Single(PoolConnection<Postgres>),
    Transaction(Transaction<'static, Postgres>),
}

impl Db {
    fn sql(&mut self) -> Watched<'_> {
        let connection: &mut PgConnection = match &mut self.link {
            Link::Single(connection) => connection,
            Link::Transaction(transaction) => transaction,
        };
        Watched { connection, lost: &self.lost }
    }
}

/// A transaction. Dropping it rolls it back.
pub(crate) struct Tx(Db);

impl Tx {
    /// Returns once the transaction is durable, and its removals are in the journal.
    pub(crate) async fn commit(self) -> Result<()> {
        self.commit_and(|| ()).await
    }

    /// Does not keep `tell` waiting for the journal. A commit that reports a failure may still have
    /// happened, so it is called then too.
    pub(crate) async fn commit_and(mut self, tell: impl FnOnce()) -> Result<()> {
        let removals = self.own_removals().await?;
        let Db { link, lost, continuity, written, .. } = self.0;
        let outcome = match link {
            Link::Transaction(transaction) => unless_lost(&lost, transaction.commit()).await,
            Link::Single(_) => Ok(()),
        };
        tell();
        outcome?;
        match written {
            Some(change) => continuity.committed(change, removals).await,
            None => Ok(()),
        }
    }
}

impl Deref for Tx {
    type Target = Db;

    fn deref(&self) -> &Db {
        &self.0
    }
}

impl DerefMut for Tx {
    fn deref_mut(&mut self) -> &mut Db {
        &mut self.0
    }
}

/// Part of a list: up to `limit` rows beyond the key `after`.
pub(crate) struct Window<K> {
    pub(crate) after: Option<K>,
    pub(crate) limit: i64,
}

/// One field of each row, as an array for `unnest`.
fn column<'a, Row, T>(rows: &'a [Row], field: impl Fn(&'a Row) -> T) -> Vec<T> {
    rows.iter().map(field).collect()
}

fn roles(bits: i16) -> Result<keyfold_protocol::group::Roles> {
    keyfold_protocol::group::Roles::from_bits(bits as u64).ok_or(Error::Damaged("set of roles"))
}

fn sender_id(bytes: &[u8]) -> Result<keyfold_protocol::group::SenderId> {
    keyfold_protocol::group::SenderId::new(bytes).ok_or(Error::Damaged("Sender ID"))
}

fn epoch(number: i64) -> keyfold_protocol::group::Epoch {
    keyfold_protocol::group::Epoch(number as u64)
}
