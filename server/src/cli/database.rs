//! How a command in the server's shell reaches the database, whether or not the server runs.

use std::path::PathBuf;

use anyhow::Context;
use clap::Args;
use sqlx::postgres::PgConnectOptions;

use crate::data_dir::DataDir;
use crate::postgres::PrivateCluster;
use crate::store::Store;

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
}

impl Database {
    /// Like [`Self::visit`], for work on the store. That needs the master key even to write an
    /// audit record, and none is ever made here.
    pub(super) async fn with_store<T>(
        &self,
        work: impl AsyncFnOnce(&Store) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        self.visit(async |options| {
            let shown = self.data_dir.display();
            anyhow::ensure!(
                self.data_dir.join("master.key").exists(),
                "there is no master.key in {shown}; give the server's --data-dir"
            );
            let data = DataDir::open(&self.data_dir)?;
            let store = Store::open(options, |_| data.master_key(true)).await?;
            let outcome = work(&store).await;
            store.close().await;
            outcome
        })
        .await
    }

    /// Runs `work`. A private cluster that no server holds is started for it and stopped after it.
    /// None is ever created.
    pub(super) async fn visit<T>(
        &self,
        work: impl AsyncFnOnce(PgConnectOptions) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        if let Some(url) = &self.database_url {
            // The error leaves the URL out, because it may hold a password.
            return work(url.parse().context("--database-url is not a Postgres URL")?).await;
        }
        let shown = self.data_dir.display();
        let exists = PrivateCluster::exists_in(&self.data_dir);
        anyhow::ensure!(
            exists.with_context(|| format!("cannot look into {shown}"))?,
            "there is no database in {shown}; give the server's --data-dir or --database-url"
        );
        let cluster = PrivateCluster::visit(&DataDir::open(&self.data_dir)?).await?;
        let outcome = work(cluster.options()).await;
        let stopped = cluster.stop().await;
        outcome.and_then(|value| stopped.map(|()| value))
    }
}
