//! Watches the database's size, and the room that is left for it and for backups.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::time::Duration;

use prometheus::IntGauge;

use crate::audit::findings::{FindingKind, Severity};
use crate::cli::Settings;
use crate::metrics::Metrics;
use crate::store::{self, Alarm, Store};

const INTERVAL: Duration = Duration::from_secs(60);
/// Outlasts a missed turn, and ends by itself if this server does.
const FINDING_LIFE: Duration = Duration::from_secs(150);
/// What a disk needs whatever the database's size: Postgres's log alone may grow by this much.
const DISK_RESERVE: u64 = 1 << 30;

pub(crate) struct Storage {
    store: Store,
    size: IntGauge,
    spaces: Vec<Space>,
}

struct Space {
    kind: FindingKind,
    folder: PathBuf,
    free: IntGauge,
}

impl Storage {
    pub(crate) fn new(store: Store, settings: &Settings, metrics: &Metrics) -> Self {
        // Postgres does not tell how full its disk is, so only the private one's is known.
        let database = settings.database_url.is_none().then(|| Space {
            kind: FindingKind::DatabaseSpaceLow,
            folder: settings.data_dir.join("postgres"),
            free: metrics.gauge("database_free_bytes", "The room that is left for the database."),
        });
        let backups = settings.backup_dir.clone().map(|folder| Space {
            kind: FindingKind::BackupSpaceLow,
            folder,
            free: metrics.gauge("backup_free_bytes", "The room that is left for backups."),
        });
        let size = metrics
            .gauge("database_size_bytes", "The size of the database, without Postgres's log.");
        Self { store, size, spaces: database.into_iter().chain(backups).collect() }
    }

    pub(crate) async fn run(self) {
        // Another server's disk may be the full one, so each clears only what it may have raised.
        let mut raised = HashSet::from_iter(self.spaces.iter().map(|space| space.kind.name()));
        loop {
            if let Err(error) = self.measure(&mut raised).await {
                tracing::debug!(%error, "cannot measure the database");
            }
            tokio::time::sleep(INTERVAL).await;
        }
    }

    /// The metrics come first, and those of disks need no database: a full disk may have stopped it.
    async fn measure(&self, raised: &mut HashSet<&'static str>) -> store::Result<()> {
        if let Ok(size) = async { self.store.db().await?.size().await }.await {
            self.size.set(size);
        }
        let size = self.size.get() as u64;
        let measured = Vec::from_iter(self.spaces.iter().filter_map(|space| space.measure(size)));
        let mut db = self.store.db().await?;
        for (kind, free, severity) in measured {
            if let Some(severity) = severity {
                raised.insert(kind.name());
                db.raise_alarm(&alarm(kind, severity, free as i64)).await?;
            } else if raised.remove(kind.name()) {
                db.clear_alarm(kind.name(), None, None).await?;
            }
        }
        Ok(())
    }
}

impl Space {
    fn measure(&self, size: u64) -> Option<(FindingKind, u64, Option<Severity>)> {
        let free = free_bytes(&self.folder)?;
        self.free.set(free as i64);
        Some((self.kind, free, shortage(free, size, DISK_RESERVE)))
    }
}

/// A warning once the database has 80% of the room that it can have, and critical at 95%.
fn shortage(free: u64, size: u64, reserve: u64) -> Option<Severity> {
    if free < (size / 19).max(reserve / 4) {
        Some(Severity::Critical)
    } else {
        (free < (size / 4).max(reserve)).then_some(Severity::Warning)
    }
}

fn free_bytes(path: &Path) -> Option<u64> {
    let disk = rustix::fs::statvfs(path).ok()?;
    Some(disk.f_bavail.saturating_mul(disk.f_frsize))
}

fn alarm(kind: FindingKind, severity: Severity, amount: i64) -> Alarm {
    let (kind, urgency, lasts) = (kind.name(), severity as i32, Some(FINDING_LIFE));
    Alarm { kind, urgency, group: None, device: None, amount: Some(amount), reason: None, lasts }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn room_is_short_by_the_size_of_the_database_or_by_the_reserve() {
        assert_eq!(shortage(210, 790, 0), None);
        assert_eq!(shortage(190, 810, 0), Some(Severity::Warning));
        assert_eq!(shortage(40, 960, 0), Some(Severity::Critical));
        assert_eq!(shortage(1000, 10, 1000), None);
        assert_eq!(shortage(999, 10, 1000), Some(Severity::Warning));
        assert_eq!(shortage(249, 10, 1000), Some(Severity::Critical));
    }
}
