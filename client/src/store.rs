//! A device's state on disk.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions, TryLockError};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use keyfold_protocol::Secret;
use keyfold_protocol::cose::PrivateKey;
use keyfold_protocol::credential::{Credential, CredentialError, Identity};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use zeroize::Zeroizing;

use crate::{Error, Result};

const IDENTITY: &str = "identity";

/// A private directory of JSON documents, each replaced atomically, or else nothing at all.
#[derive(Clone, Debug)]
pub struct Store(Option<Arc<Directory>>);

#[derive(Debug)]
struct Directory {
    path: PathBuf,
    /// Held for life, since two writers would repeat nonces (invariant 2). `None` for a reader.
    lock: Option<File>,
    /// Whether a member of this process has it.
    claimed: AtomicBool,
}

impl Store {
    /// Takes the directory for this process, and creates it if it is missing.
    pub fn open(path: &Path) -> Result<Self> {
        let prepare = || {
            DirBuilder::new().recursive(true).mode(0o700).create(path)?;
            fs::set_permissions(path, Permissions::from_mode(0o700))?;
            private().open(path.join("lock"))
        };
        let failed = || Error::io(format!("use {} for state", path.display()));
        let lock = prepare().map_err(failed())?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Error::InUse(path.into()),
            TryLockError::Error(cause) => failed()(cause),
        })?;
        Ok(Self::at(path, Some(lock)))
    }

    /// Reads a directory that another process may be using. Every write fails.
    pub fn read_only(path: &Path) -> Self {
        Self::at(path, None)
    }

    /// Keeps nothing: the device joins anew at each start, and so sends under a new Sender ID
    /// (invariant 2).
    pub fn in_memory() -> Self {
        Self(None)
    }

    /// The device's own key and credential, if it has stored them.
    pub fn identity(&self) -> Result<Option<Identity>> {
        let stored = self.read::<StoredIdentity>(IDENTITY)?;
        stored.map(|stored| stored.parse().map_err(|e| self.damaged(IDENTITY, e))).transpose()
    }

    pub fn set_identity(&self, identity: &Identity) -> Result<()> {
        self.write(IDENTITY, &StoredIdentity::from(identity))
    }

    /// Reads a document. An application may keep its own beside the member's.
    pub fn read<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let Some(path) = self.file(name) else { return Ok(None) };
        match fs::read(&path).map(Zeroizing::new) {
            // The parser's own text may quote a secret (invariant 7).
            Ok(bytes) => serde_json::from_slice(&bytes).map(Some).map_err(|error| {
                self.damaged(name, format_args!("unexpected content on line {}", error.line()))
            }),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(Error::io(format!("read {}", path.display()))(error)),
        }
    }

    /// Replaces a document. It is durable on return, and a crash leaves the old one or the new.
    pub fn write<T: Serialize>(&self, name: &str, value: &T) -> Result<()> {
        let (Some(directory), Some(path)) = (&self.0, self.file(name)) else { return Ok(()) };
        let replace = || {
            directory.lock.as_ref().ok_or(ErrorKind::ReadOnlyFilesystem)?;
            let draft = path.with_extension("new");
            let mut file = private().truncate(true).open(&draft)?;
            file.write_all(&Zeroizing::new(serde_json::to_vec_pretty(value)?))?;
            file.sync_all()?;
            fs::rename(&draft, &path)?;
            File::open(&directory.path)?.sync_all()
        };
        replace().map_err(Error::io(format!("write {}", path.display())))
    }

    pub(crate) fn remove(&self, name: &str) -> Result<()> {
        let Some(path) = self.file(name) else { return Ok(()) };
        fs::remove_file(&path).map_err(Error::io(format!("remove {}", path.display())))
    }

    /// The name of a group's document. A group's name may hold anything, and must not become a path.
    pub(crate) fn name_for(prefix: &str, group: &str) -> String {
        let escaped = group.bytes().map(|byte| match byte {
            b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_' => char::from(byte).to_string(),
            _ => format!("%{byte:02x}"),
        });
        std::iter::once(prefix.into()).chain(escaped).collect()
    }

    /// Keeps a second member in this process from the directory, as the lock does other processes.
    pub(crate) fn claim(&self) -> Result<()> {
        match &self.0 {
            Some(taken) if taken.claimed.swap(true, Ordering::AcqRel) => {
                Err(Error::InUse(taken.path.clone()))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn release(&self) {
        self.0.iter().for_each(|directory| directory.claimed.store(false, Ordering::Release));
    }

    pub(crate) fn is_durable(&self) -> bool {
        self.0.is_some()
    }

    /// The documents whose names begin with `prefix`, in order.
    pub(crate) fn names(&self, prefix: &str) -> Result<Vec<String>> {
        let Some(directory) = &self.0 else { return Ok(Vec::new()) };
        let entries = fs::read_dir(&directory.path).and_then(Iterator::collect);
        let entries: Vec<fs::DirEntry> =
            entries.map_err(Error::io(format!("read {}", directory.path.display())))?;
        let mut names: Vec<String> = entries
            .iter()
            .filter_map(|entry| Some(entry.file_name().to_str()?.strip_suffix(".json")?.into()))
            .collect();
        names.retain(|name| name.starts_with(prefix));
        names.sort();
        Ok(names)
    }

    pub(crate) fn damaged(&self, name: &str, reason: impl ToString) -> Error {
        Error::Damaged { path: self.file(name).unwrap_or_default(), reason: reason.to_string() }
    }

    fn at(path: &Path, lock: Option<File>) -> Self {
        let claimed = AtomicBool::default();
        Self(Some(Arc::new(Directory { path: path.into(), lock, claimed })))
    }

    fn file(&self, name: &str) -> Option<PathBuf> {
        self.0.as_ref().map(|directory| directory.path.join(format!("{name}.json")))
    }
}

fn private() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.write(true).create(true).mode(0o600);
    options
}

#[derive(Serialize, Deserialize)]
pub(crate) struct StoredIdentity {
    key: Hex,
    credential: Hex,
}

impl StoredIdentity {
    pub(crate) fn parse(&self) -> Result<Identity, CredentialError> {
        let credential = Credential::parse(self.credential.0.expose())?;
        let key = PrivateKey::from_bytes(credential.public_key().curve(), self.key.0.expose())?;
        Identity::new(key, credential)
    }
}

impl From<&Identity> for StoredIdentity {
    fn from(identity: &Identity) -> Self {
        let key = Hex(identity.key().secret().clone());
        Self { key, credential: Hex(identity.credential().as_bytes().into()) }
    }
}

/// Bytes that may be secret, as text.
pub(crate) struct Hex(pub(crate) Secret);

impl Serialize for Hex {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&Zeroizing::new(hex::encode(self.0.expose())))
    }
}

impl<'de> Deserialize<'de> for Hex {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = Zeroizing::new(String::deserialize(deserializer)?);
        hex::decode(&*text).map(|bytes| Self(bytes.into())).map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_directory_has_one_writer_and_any_number_of_readers() -> std::io::Result<()> {
        let directory = tempfile::tempdir()?;
        let writer = Store::open(directory.path()).unwrap();
        writer.write("count", &7).unwrap();
        assert!(matches!(Store::open(directory.path()), Err(Error::InUse(_))));
        let reader = Store::read_only(directory.path());
        assert!(reader.write("count", &8).is_err());
        drop(writer);
        assert_eq!(reader.read("count").unwrap(), Some(7));
        assert!(Store::open(directory.path()).is_ok());
        Ok(())
    }
}
