//! Making connections, and vetting each before it serves anyone.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{Connection, PgConnection, PgPool};

use super::session::{self, Planning};
use super::{Continuity, MasterKey, Result, ServerId, Tx, lineage};

/// How long a request waits for a connection before it is told to come back later.
pub(super) const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(3);
/// How long a start or a command waits for the database.
pub(super) const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);
/// A connection that was in use this recently needs no round trip to show that it is alive.
const TRUSTED_FOR: Duration = Duration::from_millis(200);
/// The advisory lock that every connection of a running server shares.
const IN_USE: i64 = 0x4b65_7966_6f6c_6400;

/// What a connection is held against.
#[derive(Clone)]
pub(super) struct Vetting {
    pub(super) key: Arc<MasterKey>,
    pub(super) continuity: Arc<Continuity>,
}

impl Vetting {
    pub(super) fn new(key: impl Into<Arc<MasterKey>>) -> Self {
        Self { key: key.into(), continuity: Arc::default() }
    }
}

/// With `vetting`, the pool gives only connections to a database that the key opens and that has not
/// gone back in time. A failover can thus never hand a request the past (invariant 2).
pub(super) fn pool(options: PgConnectOptions, size: u32, vetting: Option<Vetting>) -> PgPool {
    pool_for(Planning::Usual, options, size, vetting)
}

pub(super) fn pool_for(
    planning: Planning,
    options: PgConnectOptions,
    size: u32,
    vetting: Option<Vetting>,
) -> PgPool {
    PgPoolOptions::new()
        .max_connections(size)
        .acquire_timeout(ACQUIRE_TIMEOUT)
        .test_before_acquire(false)
        .before_acquire(|connection, meta| {
            Box::pin(async move {
                if meta.idle_for > TRUSTED_FOR {
                    session::insist_on_durable_commits(connection).await?;
                }
                Ok(true)
            })
        })
        .after_connect(move |connection, _| {
            let vetting = vetting.clone();
            Box::pin(async move {
                session::settle(connection, planning).await?;
                match vetting {
                    Some(vetting) => vet(connection, &vetting).await,
                    None => Ok(()),
                }
            })
        })
        .connect_lazy_with(introduced(&options))
}

async fn vet(sql: &mut PgConnection, Vetting { key, continuity }: &Vetting) -> sqlx::Result<()> {
    sqlx::query!("SELECT FROM pg_advisory_lock_shared($1)", IN_USE).execute(&mut *sql).await?;
    let check = sqlx::query_scalar!("SELECT sealed_check FROM installation");
    let fault = if !key.matches(&check.fetch_one(&mut *sql).await?) {
        "the database is sealed with another master.key"
    } else if !lineage::is_unbroken(sql, continuity).await? {
        "the database may have gone back in time, and has yet to be held against the witness"
    } else {
        return Ok(());
    };
    Err(sqlx::Error::Configuration(fault.into()))
}

impl Tx {
    /// For a lock that every server needs: one that vanishes with it must not hold them up for long.
    pub(super) async fn end_if_abandoned(&mut self) -> Result<()> {
        sqlx::query!("SELECT set_config('idle_in_transaction_session_timeout', '20s', true)")
            .fetch_one(self.sql())
            .await?;
        Ok(())
    }

    /// Keeps servers off the database until the transaction ends. False if one is using it.
    pub(crate) async fn exclude_servers(&mut self) -> Result<bool> {
        let query =
            sqlx::query_scalar!(r#"SELECT pg_try_advisory_xact_lock($1) AS "got!""#, IN_USE);
        Ok(query.fetch_one(self.sql()).await?)
    }
}

/// With only those start-up parameters that PgBouncer takes.
fn introduced(options: &PgConnectOptions) -> PgConnectOptions {
    options.clone().application_name(&ServerId::own().session_name()).extra_float_digits(None)
}

/// A connection outside the pools.
pub(super) async fn connect(options: &PgConnectOptions) -> anyhow::Result<PgConnection> {
    in_time(async {
        let mut connection = PgConnection::connect_with(&introduced(options)).await?;
        session::settle(&mut connection, Planning::Usual).await?;
        Ok(connection)
    })
    .await
}

/// One on which nothing has been set.
pub(super) async fn connect_bare(options: &PgConnectOptions) -> anyhow::Result<PgConnection> {
    in_time(PgConnection::connect_with(&introduced(options))).await
}

pub(super) async fn in_time<T>(work: impl Future<Output = sqlx::Result<T>>) -> anyhow::Result<T> {
    let outcome = tokio::time::timeout(CONNECT_TIMEOUT, work).await;
    match outcome.context("cannot connect to the database: it does not answer")? {
        Ok(value) => Ok(value),
        Err(sqlx::Error::Database(error)) => {
            anyhow::bail!("cannot connect to the database: {}", error.message())
        }
        Err(error) => anyhow::bail!("cannot connect to the database: {error}"),
    }
}

/// Whether the database has no table.
pub(crate) async fn is_empty(options: &PgConnectOptions) -> anyhow::Result<bool> {
    let query = sqlx::query_scalar!(
        r#"SELECT NOT EXISTS (SELECT FROM pg_tables WHERE schemaname = current_schema()) AS "empty!""#
    );
    let mut connection = connect(options).await?;
    let empty = query.fetch_one(&mut connection).await?;
    connection.close().await?;
    Ok(empty)
}
