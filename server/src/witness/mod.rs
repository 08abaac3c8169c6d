//! What a server keeps outside the database, so that it survives when that is put back: a record of
//! how far the database had come, and a journal of removals (docs/rewinds.md).
//!
//! Both only ever follow the database. So whatever they hold and the database lacks, it has lost.

mod folder;
mod line;

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use serde::{Deserialize, Serialize};
use time::OffsetDateTime;
use tokio::sync::{Mutex, OwnedMutexGuard};

use self::folder::{Bookmark, Folder};
pub(crate) use self::line::Key;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Record {
    /// A witness that may have missed something takes a new one.
    pub(crate) id: i64,
    /// The database has had this mark for the witness.
    pub(crate) mark: i64,
    pub(crate) sequence_clock: f64,
    pub(crate) epoch_clock: f64,
    /// The rewinds that it has seen the database record.
    pub(crate) rewinds: BTreeSet<i64>,
    /// The witnesses that were active, itself too.
    pub(crate) witnesses: BTreeSet<i64>,
    /// The journal has had this many entries.
    pub(crate) removals: usize,
    /// How many Sender IDs each group has issued in which they have one byte.
    pub(crate) sender_ids: BTreeMap<String, u64>,
}

/// A row of the table `removals`.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub(crate) id: String,
    #[serde(with = "time::serde::rfc3339")]
    pub(crate) time: OffsetDateTime,
    pub(crate) what: serde_json::Value,
}

#[derive(Clone, Debug)]
pub(crate) enum Found {
    /// There is no record, or it is damaged.
    Nothing,
    /// It may be of any age.
    Copy(Record),
    Original(Record),
}

/// What an operator says of the witness.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Claim {
    #[default]
    None,
    /// It may have been in the snapshot.
    Snapshot,
    /// It is the latest, even if it is a copy, and no other knows more.
    Latest,
}

/// Where the witness is.
pub(crate) struct Location {
    path: PathBuf,
    is_named: bool,
}

/// The default one has no files, and lasts only as long as the process.
#[derive(Default)]
pub(crate) struct Witness {
    folder: Option<Arc<Folder>>,
    state: Arc<Mutex<State>>,
    pub(crate) claim: Claim,
}

#[derive(Default)]
struct State {
    /// The last one that this process saved. It outlasts the loss of the file.
    record: Option<Record>,
    journaled: HashSet<String>,
    bookmark: Bookmark,
}

/// The witness, for one task's use alone.
pub(crate) struct Session {
    pub(crate) found: Found,
    folder: Option<Arc<Folder>>,
    state: OwnedMutexGuard<State>,
    _lock: Option<File>,
}

impl Location {
    pub(crate) fn new(named: Option<&Path>, data_dir: &Path) -> Self {
        let path = named.map_or_else(|| data_dir.join("witness"), Path::to_owned);
        Self { path, is_named: named.is_some() }
    }
}

impl Witness {
    /// A data directory may be read-only. The server then runs without files, and has a finding.
    pub(crate) fn at(location: &Location, key: Key, claim: Claim) -> anyhow::Result<Self> {
        let is_read_only = |error: &io::Error| {
            matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem)
        };
        let folder = match Folder::open(&location.path, key) {
            Err(error) if !location.is_named && is_read_only(&error) => None,
            folder => Some(Arc::new(folder.with_context(|| {
                format!("cannot keep the witness in {}; see --witness-dir", location.path.display())
            })?)),
        };
        Ok(Self { folder, state: Arc::default(), claim })
    }

    pub(crate) fn has_files(&self) -> bool {
        self.folder.is_some()
    }

    /// The machine and the folder.
    pub(crate) fn place(&self) -> String {
        let host = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
        let path = self.folder.as_ref().map_or(Path::new(""), |folder| folder.path());
        format!("{}:{}", host.trim(), path.display())
    }

    pub(crate) async fn open(&self) -> io::Result<Session> {
        Ok(self.read(false).await?.0)
    }

    /// With every entry of the journal, read anew.
    pub(crate) async fn open_whole(&self) -> io::Result<(Session, Vec<Entry>)> {
        self.read(true).await
    }

    async fn read(&self, anew: bool) -> io::Result<(Session, Vec<Entry>)> {
        let (folder, mut state) = (self.folder.clone(), self.state.clone().lock_owned().await);
        blocking(move || {
            let (mut found, mut entries, mut lock) = (Found::Nothing, Vec::new(), None);
            let mut is_whole = anew;
            if let Some(folder) = &folder {
                (lock, found) = (Some(folder.lock()?), folder.read_record()?);
                if anew {
                    state.bookmark = Bookmark::default();
                }
                (entries, is_whole) = folder.read_journal(&mut state.bookmark)?;
            }
            if is_whole {
                state.journaled.clear();
            }
            entries.retain(|entry: &Entry| state.journaled.insert(entry.id.clone()));
            if let Some(own) = &state.record
                && !matches!(&found, Found::Original(file) if file.id != own.id || file.mark >= own.mark)
            {
                found = Found::Original(own.clone());
            }
            Ok((Session { found, folder, state, _lock: lock }, entries))
        })
        .await
    }
}

impl Session {
    /// The IDs of the journal's entries.
    pub(crate) fn journaled(&self) -> &HashSet<String> {
        &self.state.journaled
    }

    /// Makes the entries durable, and an edit of the record. A copy does not become an original by it.
    pub(crate) async fn update(
        self,
        entries: Vec<Entry>,
        edit: impl FnOnce(&mut Record),
    ) -> io::Result<()> {
        let mut record = match &self.found {
            Found::Original(record) => Some(record.clone()),
            _ => None,
        };
        record.as_mut().map(edit);
        self.save(entries, record).await
    }

    pub(crate) async fn save(
        self,
        mut entries: Vec<Entry>,
        record: Option<Record>,
    ) -> io::Result<()> {
        blocking(move || {
            let Self { folder, mut state, _lock, .. } = self;
            // First, so that a later try goes on from here if the disk fails now.
            state.record = record.clone().or(state.record.take());
            entries.retain(|entry| !state.journaled.contains(&entry.id));
            if let Some(folder) = folder.as_ref().filter(|_| !entries.is_empty()) {
                folder.append(&entries)?;
            }
            state.journaled.extend(entries.into_iter().map(|entry| entry.id));
            let Some(mut record) = record else { return Ok(()) };
            record.removals = record.removals.max(state.journaled.len());
            let record = state.record.insert(record);
            folder.map_or(Ok(()), |folder| folder.write_record(record))
        })
        .await
    }
}

impl Found {
    pub(crate) fn record(&self) -> Option<&Record> {
        match self {
            Self::Nothing => None,
            Self::Copy(record) | Self::Original(record) => Some(record),
        }
    }
}

impl Record {
    pub(crate) fn note_sender_ids(&mut self, counts: impl IntoIterator<Item = (String, u64)>) {
        for (group, issued) in counts {
            let known = self.sender_ids.entry(group).or_default();
            *known = issued.max(*known);
        }
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    tokio::task::spawn_blocking(work).await?
}
