//! Keeps a server whose database has gone from becoming a new installation.
//!
//! A master key alone shows nothing, since an operator may supply one for the first start. What
//! counts is a sign that it has been used.

use std::fs::{self, File};
use std::path::Path;

use sqlx::postgres::PgConnectOptions;

use crate::backup;
use crate::cli::Settings;
use crate::key_file::KeyFile;
use crate::postgres::PrivateCluster;
use crate::store;

const MARK: &str = "installed";
const EXPLANATION: &str =
    "This directory has served a database, so Keyfold starts on no empty one from it.\n";

/// Before a private cluster is created.
pub(crate) fn check_private(settings: &Settings) -> anyhow::Result<()> {
    if PrivateCluster::exists_in(&settings.data_dir)? {
        return Ok(());
    }
    let missing = format!("{} is missing", settings.data_dir.join("postgres").display());
    // The first release left no mark, but its Postgres left a log.
    refuse_if_used(
        settings,
        &missing,
        &[MARK, "postgres.log"],
        "put it back, or give --database-url if it has moved",
    )
}

/// Before anything is written to the database.
pub(crate) async fn check(settings: &Settings, database: &PgConnectOptions) -> anyhow::Result<()> {
    if store::is_installed(database).await? {
        return Ok(());
    }
    let advice = "check --database-url and search_path";
    if let Err(refusal) = refuse_if_used(settings, "the database is empty", &[MARK], advice) {
        // A server that shares the directory may have made its first start meanwhile.
        return if store::is_installed(database).await? { Ok(()) } else { Err(refusal) };
    }
    if key_file(settings).path().exists() {
        tracing::warn!(
            "making a new installation with the master key that was supplied; to restore a backup \
             instead, stop the server and run `keyfold restore` on a new database"
        );
    }
    Ok(())
}

/// Once the directory's master key is known to have sealed a database.
pub(crate) fn mark(data_dir: &Path) {
    let path = data_dir.join(MARK);
    let write = || fs::write(&path, EXPLANATION).and_then(|()| File::open(data_dir)?.sync_all());
    // With a database and a key that are both elsewhere, the directory may be read-only.
    if !path.exists()
        && let Err(error) = write()
    {
        tracing::warn!(%error, "cannot write {}", path.display());
    }
}

fn refuse_if_used(
    settings: &Settings,
    fault: &str,
    marks: &[&str],
    advice: &str,
) -> anyhow::Result<()> {
    let file = key_file(settings);
    let Ok(key) = file.read() else { return Ok(()) };
    let backup =
        settings.backup_dir.as_deref().and_then(|folder| backup::newest_backup_for(folder, &key));
    if backup.is_none() && !marks.iter().any(|mark| settings.data_dir.join(mark).exists()) {
        return Ok(());
    }
    let backup = backup.map_or("FILE".into(), |path| path.display().to_string());
    anyhow::bail!(
        "{fault}, but {} has been in use, and Keyfold does not start afresh in place of a database \
         that was lost. To go on, {advice}; or run `keyfold restore {backup}`. For a new installation, \
         use a new data directory and a new master key",
        file.path().display()
    )
}

fn key_file(settings: &Settings) -> KeyFile {
    KeyFile::locate(settings.master_key.as_deref(), &settings.data_dir)
}
