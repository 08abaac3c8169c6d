//! Making connections, and vetting each before it serves anyone.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{Connection, PgConnection, PgPool};

use super::{MasterKey, Result, Tx, lineage};

/// How long a request waits for a connection before it is told to come back later.
const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(3);
/// A connection that was in use this recently needs no round trip to show that it is alive.
const TRUSTED_FOR: Duration = Duration::from_millis(200);
/// The advisory lock that every connection of a running server shares.
const IN_USE: i64 = 0x4b65_7966_6f6c_6400;

/// With a `key`, the pool gives only connections to a database that the key opens and that has not
/// gone back in time. A failover can thus never hand a request the past (invariant 2).
pub(super) fn pool(options: PgConnectOptions, size: u32, key: Option<Arc<MasterKey>>) -> PgPool {
    PgPoolOptions::new()
        .max_connections(size)
        .acquire_timeout(ACQUIRE_TIMEOUT)
        .test_before_acquire(false)
        .before_acquire(|connection, meta| {
            Box::pin(async move {
                if meta.idle_for > TRUSTED_FOR {
                    connection.ping().await?;
                }
                Ok(true)
            })
        })
        .after_connect(move |connection, _| {
            let key = key.clone();
            Box::pin(async move {
                insist_on_durable_commits(connection).await?;
                match key {
                    Some(key) => vet(connection, &key).await,
                    None => Ok(()),
                }
            })
        })
        .connect_lazy_with(options)
}

async fn vet(sql: &mut PgConnection, key: &MasterKey) -> sqlx::Result<()> {
    sqlx::query!("SELECT FROM pg_advisory_lock_shared($1)", IN_USE).execute(&mut *sql).await?;
    let check = sqlx::query_scalar!("SELECT sealed_check FROM installation");
    let fault = if !key.matches(&check.fetch_one(&mut *sql).await?) {
        "the database is sealed with another master.key"
    } else if !lineage::is_unbroken(sql).await? {
        "the database has gone back in time, and has yet to be moved forward"
    } else {
        return Ok(());
    };
    Err(sqlx::Error::Configuration(fault.into()))
}

/// Invariant 1 must hold even where the database's default is to commit lazily. A stronger
/// setting, such as one that waits for a standby, is left alone.
async fn insist_on_durable_commits(sql: &mut PgConnection) -> sqlx::Result<()> {
    let query = sqlx::query!(
        "SELECT set_config('synchronous_commit', 'on', false)
         WHERE current_setting('synchronous_commit') = 'off'"
    );
    query.fetch_all(sql).await.map(drop)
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

/// The error leaves the URL out, because it may hold a password.
pub(crate) fn parse_url(url: &str) -> anyhow::Result<PgConnectOptions> {
    url.parse().context("--database-url is not a Postgres URL")
}

pub(super) async fn connect(options: &PgConnectOptions) -> anyhow::Result<PgConnection> {
    let connection =
        tokio::time::timeout(10 * ACQUIRE_TIMEOUT, PgConnection::connect_with(options));
    let connection =
        connection.await.context("cannot connect to the database: it does not answer")?;
    connection.map_err(|error| anyhow::anyhow!("cannot connect to the database: {error}"))
}

/// The major version of Postgres.
pub(crate) async fn server_version(options: &PgConnectOptions) -> anyhow::Result<u32> {
    let connection = connect(options).await?;
    let version = connection.server_version_num().context("Postgres does not state its version")?;
    connection.close().await?;
    Ok(version / 10_000)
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
