//! Backups: the rows of Keyfold's tables, in a form that depends on no version and no setting of
//! Postgres. Secrets stay sealed in them, and `master.key` is not included.

mod file;
mod restore;
mod schedule;
mod script;
mod survey;

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{BufWriter, ErrorKind, Write};
use std::path::Path;

use anyhow::{Context, bail, ensure};
use flate2::Compression;
use flate2::write::GzEncoder;
use sha2::{Digest, Sha256};
use time::OffsetDateTime;

pub(crate) use restore::Backup;
pub(crate) use schedule::{Schedule, newest_backup_for};

use self::survey::{Installation, Survey, Tally};
use crate::store::{Actor, Dump, Event, Sequence};

/// Of a backup that is being written.
const UNFINISHED: &str = ".keyfold-";

/// Writes a backup of one moment's state, and reads it back. The file appears whole or not at all,
/// and only its owner can read it. Gives the audit record.
pub(crate) async fn write(dump: Dump, by: &Actor, to: &Path) -> anyhow::Result<Event> {
    check_replaceable(to, dump.created_at)?;
    let folder =
        to.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(".".as_ref());
    let file = tempfile::Builder::new().prefix(UNFINISHED).tempfile_in(folder);
    let file = file.with_context(|| format!("cannot write to {}", folder.display()))?;
    let unwritten = || format!("cannot write {}", to.display());
    let written = write_text(dump, file.as_file()).await.with_context(unwritten)?;
    let handle = file.reopen()?;
    tokio::task::spawn_blocking(move || flush_and_forget(&handle))
        .await?
        .with_context(unwritten)?;

    let read = Survey::of(file.path(), |_| true).await.context("the backup cannot be read back")?;
    ensure!(
        (read.tables, read.sequences) == written,
        "the backup reads back differently from the database"
    );
    file.persist(to).map_err(|e| e.error).with_context(unwritten)?;
    File::open(folder)?.sync_all()?;
    Ok(by.did("backup.made").with("file", to.display().to_string()))
}

/// Gives what a reader must find.
async fn write_text(
    mut dump: Dump,
    file: &File,
) -> anyhow::Result<(BTreeMap<String, Tally>, Vec<Sequence>)> {
    let mut text = BufWriter::with_capacity(1 << 16, GzEncoder::new(file, Compression::new(3)));
    text.write_all(script::FIRST_LINE.as_bytes())?;
    let mut tables = BTreeMap::new();
    for table in dump.tables().await? {
        text.write_all(script::start_of_rows(&table).as_bytes())?;
        let mut digest = Sha256::new();
        let take = |row: &[u8]| {
            digest.update(row);
            text.write_all(row)
        };
        let rows = dump.rows(&table, take).await?;
        text.write_all(script::END_OF_ROWS.as_bytes())?;
        tables.insert(table.name, Tally { rows, digest: digest.finalize().into() });
    }
    let sequences = dump.finish().await?;
    sequences
        .iter()
        .try_for_each(|sequence| text.write_all(script::sequence(sequence).as_bytes()))?;
    text.into_inner().map_err(|error| error.into_error())?.finish()?;
    Ok((tables, sequences))
}

/// So that what is read back comes from the disk, and not from the kernel's memory.
fn flush_and_forget(file: &File) -> std::io::Result<()> {
    file.sync_all()?;
    #[cfg(target_os = "linux")]
    let _ = rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::DontNeed);
    Ok(())
}

/// A slip of the hand must cost neither `master.key` nor the backup of another installation.
fn check_replaceable(path: &Path, created_at: OffsetDateTime) -> anyhow::Result<()> {
    let shown = path.display();
    let unreadable = || format!("{shown} exists and cannot be read, so it is not replaced");
    match fs::metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        Err(error) => return Err(error).with_context(|| format!("cannot write {shown}")),
        Ok(found) if !found.is_file() => bail!("{shown} exists and is not a file; name a file"),
        Ok(found) if found.len() == 0 => return Ok(()),
        Ok(_) => File::open(path).with_context(unreadable)?,
    };
    let found = Installation::all_in(path);
    ensure!(!found.is_empty(), "{shown} exists and is not a backup; name another file");
    ensure!(
        found.iter().any(|installation| installation.created_at == created_at),
        "{shown} is a backup of another installation than this database; name another file"
    );
    Ok(())
}
