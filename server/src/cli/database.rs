//! How a command in the server's shell reaches the database, whether or not the server runs.

use std::path::PathBuf;

use anyhow::Context;
use clap::Args;
use sqlx::postgres::PgConnectOptions;

use crate::data_dir::DataDir;
use crate::key_file::KeyFile;
use crate::postgres::PrivateCluster;
use crate::store::{self, Store};
use crate::witness::Location;

/// The settings of `serve` that say where its state is.
#[derive(Args)]
pub(super) struct Database {
    /// The server's TOML file of settings.
    #[arg(long, env = "KEYFOLD_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,

    /// The server's data directory, which holds master.key.
    #[arg(long, env = "KEYFOLD_DATA_DIR", value_name = "DIR", default_value = "data")]
    pub(super) data_dir: PathBuf,

    /// The server's Postgres database, if it does not run a private one.
    #[arg(long, env = "KEYFOLD_DATABASE_URL", value_name = "URL", hide_env_values = true)]
    database_url: Option<String>,

    /// The master key, if it is not the systemd credential master.key or DIR/master.key.
    #[arg(long, env = "KEYFOLD_MASTER_KEY", value_name = "FILE")]
    master_key: Option<PathBuf>,

    /// The server's witness and journal of removals, if they are not in DIR/witness.
    #[arg(long, env = "KEYFOLD_WITNESS_DIR", value_name = "DIR")]
    witness_dir: Option<PathBuf>,
}

impl Database {
    /// Like [`Self::visit`], for work on the store. That needs the master key even to write an
    /// audit record, and none is ever made here.
    pub(super) async fn with_store<T>(
        &self,
        work: impl AsyncFnOnce(&Store) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        self.visit(async |options| {
            let key = self.key_file().read().context("give the server's --data-dir")?;
            let store = Store::open(options, |_| Ok(key)).await?;
            let outcome = work(&store).await;
            store.close().await;
            outcome
        })
        .await
    }

    /// Runs `work`. A private cluster that no server holds is started for it and stopped after it.
    /// None is ever created, and an empty database is left empty.
    pub(super) async fn visit<T>(
        &self,
        work: impl AsyncFnOnce(PgConnectOptions) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        let shown = self.data_dir.display();
        let exists = || PrivateCluster::exists_in(&self.data_dir);
        anyhow::ensure!(
            self.url().is_some()
                || exists().with_context(|| format!("cannot look into {shown}"))?,
            "there is no database in {shown}; give the server's --data-dir or --database-url"
        );
        let checked = async |options| {
            anyhow::ensure!(
                store::is_installed(&options).await?,
                "no Keyfold has ever started on this database, and nothing was changed; check \
                 --data-dir, --database-url and search_path"
            );
            work(options).await
        };
        self.create(checked).await
    }

    /// Like [`Self::visit`], but it creates the private cluster if there is none.
    pub(super) async fn create<T>(
        &self,
        work: impl AsyncFnOnce(PgConnectOptions) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        if let Some(url) = self.url() {
            return work(store::reach(url).await?).await;
        }
        let cluster = PrivateCluster::visit(&DataDir::open(&self.data_dir)?).await?;
        let outcome = work(cluster.options()).await;
        let stopped = cluster.stop().await;
        outcome.and_then(|value| stopped.map(|()| value))
    }

    pub(super) fn url(&self) -> Option<&str> {
        self.database_url.as_deref()
    }

    pub(super) fn witness(&self) -> Location {
        Location::new(self.witness_dir.as_deref(), &self.data_dir)
    }

    pub(super) fn key_file(&self) -> KeyFile {
        KeyFile::locate(self.master_key.as_deref(), &self.data_dir)
    }
}
