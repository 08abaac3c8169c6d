//! Backups at an interval, into a folder that keeps the newest few.

use std::fs::{self, DirBuilder};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use time::format_description::BorrowedFormatItem;
use time::macros::format_description;
use time::{OffsetDateTime, PrimitiveDateTime};

use super::survey::Installation;
use super::{UNFINISHED, check_replaceable};
use crate::audit::findings::{FindingKind, Severity};
use crate::metrics::Metrics;
use crate::store::{Actor, Alarm, MasterKey, Store};

const FILE_NAME: &[BorrowedFormatItem<'_>] =
    format_description!("keyfold-[year][month][day]T[hour][minute][second]Z.backup");
const RETRY: Duration = Duration::from_secs(60);
/// A backup that is being written is never left alone for this long.
const ABANDONED_AFTER: Duration = Duration::from_secs(86_400);

pub(crate) struct Schedule {
    folder: PathBuf,
    interval: Duration,
    keep: usize,
}

impl Schedule {
    pub(crate) fn new(folder: PathBuf, interval: Duration, keep: usize) -> anyhow::Result<Self> {
        (DirBuilder::new().recursive(true).mode(0o700).create(&folder))
            .with_context(|| format!("cannot use {} for backups", folder.display()))?;
        Ok(Self { folder, interval, keep })
    }

    /// The folder says when the last one was made, so restarts neither skip nor repeat a backup.
    pub(crate) async fn run(self, store: Store, metrics: Metrics) {
        let newest = metrics.gauge("backup_time_seconds", "When the newest backup was made.");
        let failures = metrics.counter("backup_failures_total", "Scheduled backups that failed.");
        loop {
            if let Ok(backups) = self.backups(&store).await
                && let Some((made, _)) = backups.last().filter(|(made, _)| !is_ahead(*made))
            {
                newest.set(made.unix_timestamp());
                let wait = *made + self.interval - OffsetDateTime::now_utc();
                tokio::time::sleep(Duration::try_from(wait).unwrap_or_default().min(self.interval))
                    .await;
            }
            let fault = self.make(&store).await.err().map(|error| format!("{error:#}"));
            if let Some(fault) = &fault {
                failures.inc();
                tracing::error!("the scheduled backup failed: {fault}");
            }
            if let Err(error) = report(&store, fault.clone()).await {
                tracing::debug!(%error, "cannot update the finding about backups");
            }
            if fault.is_some() {
                tokio::time::sleep(RETRY.min(self.interval)).await;
            }
        }
    }

    /// Old ones go only once a new one is safe.
    async fn make(&self, store: &Store) -> anyhow::Result<()> {
        self.remove_unfinished();
        let file = self.folder.join(OffsetDateTime::now_utc().format(FILE_NAME)?);
        let event = super::write(store.dump().await?, &Actor::system(), &file).await?;
        tracing::info!(file = %file.display(), "made a backup");
        let older = self.backups(store).await?.into_iter().rev().filter(|(_, path)| *path != file);
        older.skip(self.keep - 1).try_for_each(|(_, path)| fs::remove_file(path))?;
        let mut tx = store.begin().await?;
        tx.record(&[event]).await?;
        Ok(tx.commit().await?)
    }

    /// Oldest first. Those of another installation neither count nor are ever deleted.
    async fn backups(&self, store: &Store) -> anyhow::Result<Vec<(OffsetDateTime, PathBuf)>> {
        let (created_at, folder) = (store.db().await?.created_at().await?, self.folder.clone());
        let is_own = move |(_, path): &(_, PathBuf)| check_replaceable(path, created_at).is_ok();
        Ok(tokio::task::spawn_blocking(move || dated(&folder).into_iter().filter(is_own).collect())
            .await?)
    }

    /// Each server that was killed during a backup has left one.
    fn remove_unfinished(&self) {
        for entry in fs::read_dir(&self.folder).into_iter().flatten().flatten() {
            let age = || entry.metadata().ok()?.modified().ok()?.elapsed().ok();
            if entry.file_name().to_string_lossy().starts_with(UNFINISHED)
                && age() > Some(ABANDONED_AFTER)
            {
                let _ = fs::remove_file(entry.path());
            }
        }
    }
}

/// The newest scheduled backup in `folder` that `key` opens.
pub(crate) fn newest_backup_for(folder: &Path, key: &MasterKey) -> Option<PathBuf> {
    let opens =
        |path: &PathBuf| Installation::all_in(path).iter().any(|found| found.opens_with(key));
    dated(folder).into_iter().rev().map(|(_, path)| path).find(opens)
}

/// Oldest first, and before them those that a wrong clock has dated ahead.
/// Files with other names are not ours.
fn dated(folder: &Path) -> Vec<(OffsetDateTime, PathBuf)> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let dated = entries.filter_map(|entry| {
        let made = PrimitiveDateTime::parse(entry.file_name().to_str()?, FILE_NAME).ok()?;
        Some((made.assume_utc(), entry.path()))
    });
    let mut backups: Vec<_> = dated.collect();
    backups.sort_by_cached_key(|(made, _)| (!is_ahead(*made), *made));
    backups
}

fn is_ahead(time: OffsetDateTime) -> bool {
    time > OffsetDateTime::now_utc() + RETRY
}

/// The finding outlasts a few retries, and so ends by itself if backups are turned off.
async fn report(store: &Store, fault: Option<String>) -> crate::store::Result<()> {
    let (kind, mut db) = (FindingKind::BackupFailing.name(), store.db().await?);
    if fault.is_none() {
        return db.clear_alarm(kind, None, None).await.map(drop);
    }
    let (urgency, lasts) = (Severity::Warning as i32, Some(60 * RETRY));
    db.raise_alarm(&Alarm {
        kind,
        urgency,
        group: None,
        device: None,
        amount: None,
        reason: fault,
        lasts,
    })
    .await
}
