//! The demo's data directory. The simulated devices forget their keys when they stop, so each run
//! erases the last one's database. It erases only in a directory that bears its mark.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::Path;

use anyhow::{Context, ensure};

use crate::data_dir::DataDir;
use crate::postgres::PrivateCluster;

const MARK: &str = "DEMO";
const WARNING: &str = "Each start of `keyfold demo` erases the database in this directory.\n";

/// Leaves the directory without a database. No other demo takes it while the file is kept open.
pub(super) async fn claim(path: &Path) -> anyhow::Result<File> {
    let (data, shown) = (DataDir::open(path)?, path.display());
    let mark = data.path().join(MARK);
    ensure!(
        mark.try_exists()? || fs::read_dir(data.path())?.next().is_none(),
        "{shown} holds files that are not the demo's; give --data-dir a new or empty directory"
    );
    let mut mark = File::create(mark).with_context(|| format!("cannot write in {shown}"))?;
    mark.write_all(WARNING.as_bytes())?;
    ensure!(mark.try_lock().is_ok(), "another demo is running in {shown}");

    let database = data.path().join("postgres");
    if database.join("postmaster.pid").try_exists()? {
        // A demo that was killed leaves its Postgres running.
        PrivateCluster::start(&data).await?.stop().await?;
    }
    (unless_missing(fs::remove_dir_all(database)))
        .and_then(|()| unless_missing(fs::remove_file(data.path().join("master.key"))))
        .with_context(|| format!("cannot erase the last demo from {shown}"))?;
    Ok(mark)
}

/// Once a real server has used a directory, no demo may erase it.
pub(crate) fn take_over(path: &Path) -> anyhow::Result<()> {
    let mark = path.join(MARK);
    let Ok(file) = File::open(&mark) else { return Ok(()) };
    ensure!(file.try_lock().is_ok(), "a demo is running in {}", path.display());
    Ok(fs::remove_file(mark)?)
}

fn unless_missing(removed: std::io::Result<()>) -> std::io::Result<()> {
    removed.or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })
}
