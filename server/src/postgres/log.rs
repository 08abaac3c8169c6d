//! Keeps the private cluster's log from growing for ever.

use std::fs::{self, OpenOptions};
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

const LONGEST: u64 = 4 << 20;

/// Moves the newest part of a long log to `postgres.log.1`. Postgres keeps the file open and
/// appends to it, so it is emptied in place, and a line that comes at that moment is lost.
pub(super) fn trim(path: &Path) -> std::io::Result<()> {
    let length = fs::metadata(path)?.len();
    if length <= LONGEST {
        return Ok(());
    }
    let mut log = OpenOptions::new().read(true).write(true).open(path)?;
    let mut newest = Vec::new();
    log.seek(SeekFrom::Start(length - LONGEST))?;
    (&mut log).take(2 * LONGEST).read_to_end(&mut newest)?;
    // First, since the disk may be full.
    log.set_len(0)?;
    fs::write(path.with_extension("log.1"), newest)
}
