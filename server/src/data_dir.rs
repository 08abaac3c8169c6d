//! The data directory.

use std::fs::DirBuilder;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::Context;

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
}
