//! `keyfold backup`, `restore` and `move-forward`.

use std::path::PathBuf;

use anyhow::{Context, ensure};
use clap::Args;
use time::format_description::well_known::Rfc3339;

use super::database::Database;
use crate::backup::{self, Tools};
use crate::bus::Bus;
use crate::manager::Manager;
use crate::metrics::Metrics;
use crate::store::{self, Actor, Store};

#[derive(Args)]
pub(super) struct BackupFile {
    #[command(flatten)]
    database: Database,

    /// The backup.
    file: PathBuf,
}

pub(super) async fn backup(BackupFile { database, file }: &BackupFile) -> anyhow::Result<()> {
    let work = async |store: &Store| {
        let tools = Tools::new(database.url(), &store.options()).await?;
        backup::write(&tools, store, &Actor::shell(), file).await
    };
    database.with_store(work).await?;
    eprintln!("Wrote {}. It opens only with master.key, which is not in it.", file.display());
    Ok(())
}

pub(super) async fn restore(BackupFile { database, file }: &BackupFile) -> anyhow::Result<()> {
    let key = database.key_file().read().context("a restore needs the backup's master.key")?;
    backup::check(file, &key).await?;
    let work = async |options| {
        ensure!(
            store::is_empty(&options).await?,
            "the database is not empty, and a restore never overwrites one; restore into a new \
             data directory or database"
        );
        Tools::new(database.url(), &options).await?.restore(file).await?;
        let store = Store::open(options, |_| Ok(key)).await?;
        eprintln!("Restored {}.", file.display());
        advance(&store).await
    };
    database.create(work).await
}

/// For a database that was put back from a snapshot, which leaves no trace in it.
pub(super) async fn move_forward(database: &Database) -> anyhow::Result<()> {
    database.with_store(advance).await
}

async fn advance(store: &Store) -> anyhow::Result<()> {
    let mut tx = store.unvetted().begin().await?;
    ensure!(tx.exclude_servers().await?, "stop every server that uses this database first");
    store::break_lineage(&store.options()).await?;
    tx.commit().await?;
    // A manager's first act is to move forward. This one does nothing else, so it needs no settings.
    Manager::new(store.clone(), Bus::new(), Default::default(), &Metrics::default()).await?;
    let rewind = store.db().await?.last_rewind().await?.context("the rewind was not recorded")?;
    eprintln!(
        "Every group has a new key and Gid, and all counters have moved forward.\n\
         The last change in this database is from {}. Evictions and revocations made after that \
         are not in it: those devices are members again, and withdrawn tokens and passwords work \
         again. Repeat them before devices can reach the server.",
        rewind.state_as_of.truncate_to_second().format(&Rfc3339)?
    );
    Ok(())
}
