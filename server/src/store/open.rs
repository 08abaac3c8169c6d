//! Opening the store: checking the database, migrating it, and checking the master key against it.

use std::sync::Arc;

use sqlx::migrate::{MigrateError, Migrator};
use sqlx::postgres::PgConnectOptions;
use sqlx::{Connection, PgConnection};

use super::pools::Pools;
use super::writability::{commit_nothing, unless_standby_is_missing};
use super::{MasterKey, Store, allowance, connect, fitness, keys};

pub(super) static MIGRATIONS: Migrator = sqlx::migrate!("../migrations");

/// Of each pool, for a command in the shell.
const COMMAND_POOL: u32 = 2;

impl Store {
    /// For a command in the shell. `master_key` is told whether the database already holds sealed
    /// data, over which no new key may be made.
    pub(crate) async fn open(
        options: PgConnectOptions,
        master_key: impl FnOnce(bool) -> anyhow::Result<MasterKey>,
    ) -> anyhow::Result<Self> {
        let mut connection = connect::connect(&options).await?;
        fitness::check(&mut connection).await?;
        Self::prepare(connection, options, COMMAND_POOL, master_key).await
    }

    /// Like [`Self::open`], with up to `connections`, or as many as a server usually has.
    pub(crate) async fn open_to_serve(
        options: PgConnectOptions,
        connections: Option<u32>,
        master_key: impl FnOnce(bool) -> anyhow::Result<MasterKey>,
    ) -> anyhow::Result<Self> {
        let mut connection = connect::connect(&options).await?;
        fitness::check(&mut connection).await?;
        let size = allowance::pool_size(&mut connection, &options, connections).await?;
        Self::prepare(connection, options, size, master_key).await
    }

    async fn prepare(
        mut connection: PgConnection,
        options: PgConnectOptions,
        pool_size: u32,
        master_key: impl FnOnce(bool) -> anyhow::Result<MasterKey>,
    ) -> anyhow::Result<Self> {
        let first_writes = async {
            migrate(&mut connection, &MIGRATIONS).await?;
            let key = keys::check_master_key(&mut connection, master_key).await?;
            commit_nothing(&mut connection).await?;
            Ok(Arc::new(key))
        };
        let key = unless_standby_is_missing(&options, first_writes).await?;
        connection.close().await?;
        let vetting = connect::Vetting::new(key);
        let store = Self::over(Pools::vetted(options, &vetting, pool_size), vetting);
        store.unvetted().start_chain().await?;
        Ok(store)
    }
}

pub(super) async fn migrate(sql: &mut PgConnection, migrations: &Migrator) -> anyhow::Result<()> {
    // The first migration names a function that Aurora lacks, in one that a later migration replaces.
    sqlx::raw_sql("SET check_function_bodies = off").execute(&mut *sql).await?;
    match migrations.run_direct(None, sql, false).await {
        Err(MigrateError::VersionMissing(version)) => Err(newer_keyfold("database", version)),
        result => result.map_err(|error| anyhow::anyhow!("cannot migrate the database: {error}")),
    }
}

pub(super) fn newer_keyfold(what: &str, migration: i64) -> anyhow::Error {
    anyhow::anyhow!(
        "the {what} was written by a newer Keyfold (it has migration {migration}); run that release \
         or a later one"
    )
}

/// Whether Keyfold has ever started on this database. Asking changes nothing.
pub(crate) async fn is_installed(options: &PgConnectOptions) -> anyhow::Result<bool> {
    let mut connection = connect::connect(options).await?;
    let is_installed = has_installation(&mut connection).await?;
    connection.close().await?;
    Ok(is_installed)
}

pub(super) async fn has_installation(sql: &mut PgConnection) -> sqlx::Result<bool> {
    let has_row = sqlx::query_scalar!(r#"SELECT EXISTS (SELECT FROM installation) AS "has!""#);
    Ok(has_tables(sql).await? && has_row.fetch_one(sql).await?)
}

pub(super) async fn has_tables(sql: &mut PgConnection) -> sqlx::Result<bool> {
    let query = sqlx::query_scalar!(r#"SELECT to_regclass('manager_keys') IS NOT NULL AS "has!""#);
    query.fetch_one(sql).await
}
