//! Backups: `pg_dump` archives of the database. Secrets stay sealed in them, and `master.key` is not
//! included.

mod schedule;
mod tools;

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, ensure};

pub(crate) use schedule::Schedule;
pub(crate) use tools::Tools;

use crate::store::{Actor, MasterKey, Store};

/// Writes a backup of one moment's state. The file appears whole or not at all, and only its owner
/// can read it.
pub(crate) async fn write(
    tools: &Tools,
    store: &Store,
    by: &Actor,
    to: &Path,
) -> anyhow::Result<()> {
    ensure!(is_replaceable(to), "{} exists and is not a backup; name another file", to.display());
    let folder =
        to.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(".".as_ref());
    let file = tempfile::Builder::new().prefix(".keyfold-").tempfile_in(folder);
    let file = file.with_context(|| format!("cannot write to {}", folder.display()))?;
    tools.dump(file.reopen()?).await?;
    file.as_file().sync_all()?;
    file.persist(to)
        .map_err(|e| e.error)
        .with_context(|| format!("cannot write {}", to.display()))?;
    File::open(folder)?.sync_all()?;
    let mut tx = store.begin().await?;
    tx.record(&[by.did("backup.made").with("file", to.display().to_string())]).await?;
    Ok(tx.commit().await?)
}

/// A slip of the hand must not cost `master.key`. Any other fault shows when the file is written.
fn is_replaceable(path: &Path) -> bool {
    const ARCHIVE: &[u8] = b"PGDMP";
    let mut start = Vec::new();
    if path.is_file() {
        let _ =
            File::open(path).map(|file| file.take(ARCHIVE.len() as u64).read_to_end(&mut start));
    }
    start.is_empty() || start == ARCHIVE
}

/// Checks that a file is a Keyfold backup which `key` can open, before anything is made from it.
pub(crate) async fn check(file: &Path, key: &MasterKey) -> anyhow::Result<()> {
    let shown = file.display();
    File::open(file).with_context(|| format!("cannot read {shown}"))?;
    let script = tools::table_data(file, "installation").await;
    let script = script.with_context(|| format!("{shown} is not a whole Keyfold backup"))?;
    // The one row, in COPY's text form. Its only byte string is the check value.
    let sealed = script.split(['\t', '\n']).find_map(|field| field.strip_prefix(r"\\x"));
    let sealed = sealed.and_then(|digits| hex::decode(digits).ok());
    let sealed = sealed.with_context(|| format!("{shown} is not a Keyfold backup"))?;
    ensure!(
        key.matches(&sealed),
        "master.key is not the key that sealed {shown}; use the one that the server had when the \
         backup was made"
    );
    Ok(())
}
