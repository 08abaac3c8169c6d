//! `keyfold backup` and `restore`.

use std::path::PathBuf;

use anyhow::Context;
use clap::Args;

use super::database::Database;
use super::move_forward;
use super::serve::stop_on_signal;
use crate::backup::{self, Backup};
use crate::data_dir::DataDir;
use crate::first_start;
use crate::postgres::PrivateCluster;
use crate::store::{self, Actor, Contents, Dump, MasterKey, Store};
use crate::witness::Claim;

#[derive(Args)]
pub(super) struct BackupFile {
    #[command(flatten)]
    database: Database,

    /// The backup.
    file: PathBuf,
}

#[derive(Args)]
pub(super) struct Restore {
    #[command(flatten)]
    from: BackupFile,

    /// Only try the backup on a scratch database, and change nothing. The server may be running.
    #[arg(long)]
    check: bool,
}

/// The database is not migrated, so a backup can be made before an upgrade with either release.
pub(super) async fn backup(BackupFile { database, file }: &BackupFile) -> anyhow::Result<()> {
    let work = async |options| {
        let key = database.key_file().read().context("give the server's --data-dir")?;
        let made = backup::write(Dump::begin(&options, &key).await?, &Actor::shell(), file).await?;
        // A database that takes no changes is one more reason to want the backup.
        if let Err(error) = store::record_as_is(&options, key, made).await {
            eprintln!("The audit log has no record of this backup: {error}.");
        }
        Ok(())
    };
    database.visit(work).await?;
    eprintln!(
        "Wrote {}, and read it back. It opens only with master.key, which is not in it.",
        file.display()
    );
    Ok(())
}

pub(super) async fn restore(Restore { from, check }: &Restore) -> anyhow::Result<()> {
    let BackupFile { database, file } = from;
    let key = database.key_file().read().context("a restore needs the backup's master.key")?;
    let mut backup = Backup::open(file, &key).await?;
    if *check {
        let Contents { groups, devices, secrets } = try_out(&mut backup, database, &key).await?;
        eprintln!(
            "{} can be restored with this master.key. Groups: {groups}. Devices: {devices}. Secrets \
             that open: all {secrets}.",
            file.display()
        );
        tell_left_out(&backup);
        return Ok(());
    }
    // If the restore fails, a server must not take the empty database for its first.
    if let Ok(data) = DataDir::open(&database.data_dir) {
        first_start::mark(data.path());
    }
    let work = async |options| {
        backup.restore(&options).await?;
        let store = Store::open(options, |_| Ok(key)).await?;
        eprintln!("Restored {}.", file.display());
        tell_left_out(&backup);
        move_forward::advance(&store, database, Claim::None).await
    };
    database.create(work).await
}

/// On the server that a restore would use, or else in a private cluster that is made for it.
async fn try_out(
    backup: &mut Backup,
    database: &Database,
    key: &MasterKey,
) -> anyhow::Result<Contents> {
    if let Some(url) = database.url() {
        return backup.try_on(&store::reach(url).await?, key).await;
    }
    let interrupted = stop_on_signal()?;
    let scratch = tempfile::Builder::new().prefix("keyfold-check-").tempdir();
    let scratch = scratch.context("cannot make a scratch directory; set TMPDIR")?;
    let cluster = PrivateCluster::start(&DataDir::open(&scratch.path().join("data"))?).await?;
    let outcome = interrupted.run_until_cancelled(backup.try_on(&cluster.options(), key)).await;
    cluster.stop().await?;
    outcome.context("the check was interrupted")?
}

fn tell_left_out(backup: &Backup) {
    if !backup.left_out.is_empty() {
        eprintln!("These are not Keyfold's, and are left out: {}.", backup.left_out.join(", "));
    }
}
