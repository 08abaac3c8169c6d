//! A witness's two files. Everything here blocks.

use std::fs::{self, DirBuilder, File, Metadata, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, UNIX_EPOCH};

use super::{Entry, Found, Key, Record};

/// For another server that shares the folder.
const PATIENCE: Duration = Duration::from_secs(10);

pub(super) struct Folder {
    path: PathBuf,
    key: Key,
}

/// How far the journal has been read.
#[derive(Default)]
pub(super) struct Bookmark {
    file: String,
    offset: u64,
}

/// A record, with the identity of the file that it was written to. A copy is another file.
#[derive(serde::Serialize, serde::Deserialize)]
struct Stamped<R> {
    file: String,
    record: R,
}

impl Folder {
    /// Creates the folder if it is missing, and makes sure that it can be written.
    pub(super) fn open(path: &Path, key: Key) -> io::Result<Self> {
        let folder = Self { path: std::path::absolute(path)?, key };
        folder.lock()?;
        Ok(folder)
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// Keeps other processes out for as long as the file is open.
    pub(super) fn lock(&self) -> io::Result<File> {
        if !self.path.try_exists()? {
            DirBuilder::new().recursive(true).mode(0o700).create(&self.path)?;
            if let Some(parent) = self.path.parent() {
                let parent = File::open(parent)?;
                hand_over(&File::open(&self.path)?, &parent.metadata()?);
                parent.sync_all()?;
            }
        }
        let (file, deadline) = (self.create("lock")?, Instant::now() + PATIENCE);
        loop {
            match file.try_lock() {
                Ok(()) => return Ok(file),
                Err(TryLockError::WouldBlock) if Instant::now() < deadline => {
                    std::thread::sleep(Duration::from_millis(2));
                }
                Err(TryLockError::WouldBlock) => {
                    return Err(io::Error::other("another process keeps it locked"));
                }
                Err(TryLockError::Error(error)) => return Err(error),
            }
        }
    }

    pub(super) fn read_record(&self) -> io::Result<Found> {
        let Some(mut file) = self.existing("witness")? else { return Ok(Found::Nothing) };
        let mut line = Vec::new();
        file.read_to_end(&mut line)?;
        let identity = identity(&file.metadata()?);
        Ok(match self.key.read(&line) {
            Some(Stamped { file, record }) if file == identity => Found::Original(record),
            Some(Stamped { record, .. }) => Found::Copy(record),
            None => Found::Nothing,
        })
    }

    /// Always to a new file, so that an older record that is copied over it does not match.
    pub(super) fn write_record(&self, record: &Record) -> io::Result<()> {
        let _ = fs::remove_file(self.file("new"));
        let mut file = self.create("new")?;
        let stamped = Stamped { file: identity(&file.metadata()?), record };
        file.write_all(self.key.write(&stamped)?.as_bytes())?;
        file.sync_all()?;
        fs::rename(self.file("new"), self.file("witness"))?;
        File::open(&self.path)?.sync_all()
    }

    /// The authentic entries after the bookmark, and whether they begin at the top.
    pub(super) fn read_journal(&self, bookmark: &mut Bookmark) -> io::Result<(Vec<Entry>, bool)> {
        let Some(mut file) = self.existing("journal")? else {
            *bookmark = Bookmark::default();
            return Ok((Vec::new(), true));
        };
        let metadata = file.metadata()?;
        if bookmark.file != identity(&metadata) || bookmark.offset > metadata.len() {
            *bookmark = Bookmark { file: identity(&metadata), offset: 0 };
        }
        let (mut bytes, is_whole) = (Vec::new(), bookmark.offset == 0);
        file.seek(SeekFrom::Start(bookmark.offset))?;
        bookmark.offset += file.read_to_end(&mut bytes)? as u64;
        let entries = bytes.split(|byte| *byte == b'\n').filter_map(|line| self.key.read(line));
        Ok((entries.collect(), is_whole))
    }

    pub(super) fn append(&self, entries: &[Entry]) -> io::Result<()> {
        let mut file = self.create("journal")?;
        let (len, mut last) = (file.metadata()?.len(), [b'\n']);
        if len > 0 {
            file.read_exact_at(&mut last, len - 1)?;
        }
        // Half a line, left by a crash or a full disk, must not spoil the next.
        let mut text = String::from(if last == [b'\n'] { "" } else { "\n" });
        for entry in entries {
            text += &self.key.write(entry)?;
        }
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        if len == 0 { File::open(&self.path)?.sync_all() } else { Ok(()) }
    }

    fn existing(&self, extension: &str) -> io::Result<Option<File>> {
        match File::open(self.file(extension)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            file => file.map(Some),
        }
    }

    fn create(&self, extension: &str) -> io::Result<File> {
        let mut options = OpenOptions::new();
        let file = options.read(true).append(true).create(true).mode(0o600);
        let file = file.open(self.file(extension))?;
        hand_over(&file, &fs::metadata(&self.path)?);
        Ok(file)
    }

    fn file(&self, extension: &str) -> PathBuf {
        self.path.join(format!("{}.{extension}", self.key.installation()))
    }
}

/// What a copy cannot keep, and what a rename or a change of owner leaves alone.
fn identity(file: &Metadata) -> String {
    let born = file.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
    born.map_or(file.ino().into(), |born| born.as_nanos()).to_string()
}

/// A command that root runs must leave nothing that the server's user cannot open.
fn hand_over(file: &File, like: &Metadata) {
    if rustix::process::geteuid().is_root() && like.uid() != 0 {
        let _ = std::os::unix::fs::fchown(file, Some(like.uid()), Some(like.gid()));
    }
}
