//! `keyfold rotate-key`.

use std::fs::{self, File};
use std::path::PathBuf;

use anyhow::{Context, ensure};
use clap::Args;
use sqlx::postgres::PgConnectOptions;
use time::OffsetDateTime;

use super::database::Database;
use crate::key_file::KeyFile;
use crate::store::{Actor, Store};

#[derive(Args)]
pub(super) struct RotateKey {
    #[command(flatten)]
    database: Database,

    /// The new key, which is made if the file is missing. You then put it in place yourself, as for
    /// a systemd credential. Without this, master.key in the data directory is replaced.
    #[arg(long, value_name = "FILE")]
    new_key: Option<PathBuf>,
}

pub(super) async fn run(RotateKey { database, new_key }: &RotateKey) -> anyhow::Result<()> {
    let old = database.key_file();
    ensure!(
        old.is_own() || new_key.is_some(),
        "{} is not in the data directory, so Keyfold does not replace it; give --new-key FILE",
        old.path().display()
    );
    let new = KeyFile::own(new_key.clone().unwrap_or_else(|| old.path().with_extension("key.new")));
    database.visit(async |options| reseal(options, &old, &new).await).await?;
    if new_key.is_some() {
        eprintln!(
            "The database is now sealed with {}. Give that key to every server, and keep the old one for older backups.",
            new.path().display()
        );
        return Ok(());
    }
    let retired = format!("key.until-{}", OffsetDateTime::now_utc().unix_timestamp());
    let retired = old.path().with_extension(retired);
    // At every moment, the key that opens the database is in one of the two files.
    fs::copy(old.path(), &retired)?;
    File::open(&retired)?.sync_all()?;
    fs::rename(new.path(), old.path())?;
    File::open(&database.data_dir)?.sync_all()?;
    eprintln!(
        "{} is new. Keep a copy of it, and give it to every other server.\n\
         Older backups need {}: keep that apart from them, or make a new backup and destroy both.",
        old.path().display(),
        retired.display()
    );
    Ok(())
}

async fn reseal(options: PgConnectOptions, old: &KeyFile, new: &KeyFile) -> anyhow::Result<()> {
    // A rotation that was cut short after its commit has only the files left to move.
    if let Ok(key) = new.read()
        && Store::open(options.clone(), |_| Ok(key)).await.is_ok()
    {
        return Ok(());
    }
    let store = Store::open(options, |_| old.read()).await?;
    let mut tx = store.unvetted().begin().await?;
    ensure!(tx.exclude_servers().await?, "stop every server that uses this database first");
    // First, since writing a record takes a key that is about to be sealed anew.
    tx.record(&[Actor::shell().did("master_key.rotated")]).await?;
    tx.reseal(&new.read_or_create()?).await.context("nothing was changed")?;
    Ok(tx.commit().await?)
}
