//! The file that holds the master key.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use keyfold_protocol::Secret;
use zeroize::Zeroizing;

use crate::store::MasterKey;

const NAME: &str = "master.key";

pub(crate) struct KeyFile {
    path: PathBuf,
    /// Whether Keyfold may create and replace it.
    own: bool,
}

impl KeyFile {
    /// The file that the operator named, or else the systemd credential `master.key`, or else the
    /// one in the data directory.
    pub(crate) fn locate(named: Option<&Path>, data_dir: &Path) -> Self {
        let credential =
            std::env::var_os("CREDENTIALS_DIRECTORY").map(|d| Path::new(&d).join(NAME));
        match named.map(Path::to_owned).or(credential.filter(|path| path.exists())) {
            Some(path) => Self { path, own: false },
            None => Self::own(data_dir.join(NAME)),
        }
    }

    pub(crate) fn own(path: PathBuf) -> Self {
        Self { path, own: true }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn is_own(&self) -> bool {
        self.own
    }

    /// The key for a server's start. No key is ever made for a database that `has_data`.
    pub(crate) fn for_start(&self, has_data: bool) -> anyhow::Result<MasterKey> {
        if has_data && !self.path.try_exists()? {
            bail!(
                "{} is missing, and the database holds secrets that were sealed with it; put the \
                 original master.key there",
                self.path.display()
            );
        }
        self.read_or_create()
    }

    pub(crate) fn read(&self) -> anyhow::Result<MasterKey> {
        let shown = self.path.display();
        let text = fs::read(&self.path).with_context(|| format!("cannot read {shown}"))?;
        let bytes = hex::decode(Zeroizing::new(text).trim_ascii()).ok();
        (bytes.and_then(|bytes| MasterKey::new(&bytes.into()))).with_context(|| {
            format!("{shown} is not a master.key: it must hold {} hex digits", 2 * MasterKey::LEN)
        })
    }

    pub(crate) fn read_or_create(&self) -> anyhow::Result<MasterKey> {
        if self.own && !self.path.try_exists()? {
            self.create().with_context(|| format!("cannot create {}", self.path.display()))?;
        }
        self.read()
    }

    /// The file appears whole or not at all, and is durable before anything is sealed with it.
    fn create(&self) -> std::io::Result<()> {
        let path = std::path::absolute(&self.path)?;
        let folder = path.parent().unwrap_or(&path);
        let key = Secret::random(MasterKey::LEN, &mut rand::rng());
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        file.write_all(Zeroizing::new(hex::encode(key.expose())).as_bytes())?;
        file.write_all(b"\n")?;
        file.as_file().sync_all()?;
        match file.persist_noclobber(&path) {
            Ok(_) => {
                tracing::info!(path = %path.display(), "made the master key; keep a copy of it")
            }
            // Another server that shares the directory was first.
            Err(error) if error.error.kind() == ErrorKind::AlreadyExists => {}
            Err(error) => return Err(error.error),
        }
        File::open(folder)?.sync_all()
    }
}
