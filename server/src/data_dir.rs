//! The data directory, and the master key in it.

use std::fs::{self, DirBuilder, File};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use keyfold_protocol::Secret;
use zeroize::Zeroizing;

use crate::store::MasterKey;

pub(crate) struct DataDir(PathBuf);

impl DataDir {
    /// Creates the directory if it is missing, for its owner alone.
    pub(crate) fn open(path: &Path) -> anyhow::Result<Self> {
        let made = DirBuilder::new().recursive(true).mode(0o700).create(path);
        let path = (made.and_then(|()| path.canonicalize()))
            .with_context(|| format!("cannot use {} as the data directory", path.display()))?;
        Ok(Self(path))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.0
    }

    /// Reads `master.key`. A missing one is made, unless the database `has_data` that a new key
    /// could never open.
    pub(crate) fn master_key(&self, has_data: bool) -> anyhow::Result<MasterKey> {
        let path = self.0.join("master.key");
        if !path.try_exists()? {
            if has_data {
                bail!(
                    "{} is missing, and the database holds secrets that were sealed with it; \
                     put the original file there",
                    path.display()
                );
            }
            self.create_key(&path).with_context(|| format!("cannot create {}", path.display()))?;
        }
        let text = fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
        let bytes = hex::decode(Zeroizing::new(text).trim_ascii()).ok();
        bytes.and_then(|bytes| MasterKey::new(&bytes.into())).with_context(|| {
            format!("{} is damaged: it must hold {} hex digits", path.display(), 2 * MasterKey::LEN)
        })
    }

    /// The file appears whole or not at all, and is durable before anything is sealed with it.
    fn create_key(&self, path: &Path) -> std::io::Result<()> {
        let key = Secret::random(MasterKey::LEN, &mut rand::rng());
        let mut file = tempfile::NamedTempFile::new_in(&self.0)?;
        file.write_all(Zeroizing::new(hex::encode(key.expose())).as_bytes())?;
        file.write_all(b"\n")?;
        file.as_file().sync_all()?;
        match file.persist_noclobber(path) {
            Ok(_) => {
                tracing::info!(path = %path.display(), "made the master key; keep a copy of it")
            }
            // Another server that shares the directory was first.
            Err(error) if error.error.kind() == ErrorKind::AlreadyExists => {}
            Err(error) => return Err(error.error),
        }
        File::open(&self.0)?.sync_all()
    }
}
