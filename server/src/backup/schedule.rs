//! Backups at an interval, into a folder that keeps the newest few.

use std::fs::{self, DirBuilder};
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use time::format_description::BorrowedFormatItem;
use time::macros::format_description;
use time::{OffsetDateTime, PrimitiveDateTime};

use super::Tools;
use crate::metrics::Metrics;
use crate::store::{Actor, Store};

const FILE_NAME: &[BorrowedFormatItem<'_>] =
    format_description!("keyfold-[year][month][day]T[hour][minute][second]Z.backup");
const RETRY: Duration = Duration::from_secs(60);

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
    pub(crate) async fn run(self, tools: Tools, store: Store, metrics: Metrics) {
        let newest = metrics.gauge("backup_time_seconds", "When the newest backup was made.");
        let failures = metrics.counter("backup_failures_total", "Scheduled backups that failed.");
        loop {
            if let Some((made, _)) = self.backups().last().filter(|(made, _)| !is_ahead(*made)) {
                newest.set(made.unix_timestamp());
                let wait = *made + self.interval - OffsetDateTime::now_utc();
                tokio::time::sleep(Duration::try_from(wait).unwrap_or_default().min(self.interval))
                    .await;
            }
            if let Err(error) = self.make(&tools, &store).await {
                failures.inc();
                tracing::error!("the scheduled backup failed: {error:#}");
                tokio::time::sleep(RETRY.min(self.interval)).await;
            }
        }
    }

    /// Old ones go only once a new one is safe.
    async fn make(&self, tools: &Tools, store: &Store) -> anyhow::Result<()> {
        let file = self.folder.join(OffsetDateTime::now_utc().format(FILE_NAME)?);
        super::write(tools, store, &Actor::system(), &file).await?;
        tracing::info!(file = %file.display(), "made a backup");
        let older = self.backups().into_iter().rev().filter(|(_, path)| *path != file);
        Ok(older.skip(self.keep - 1).try_for_each(|(_, path)| fs::remove_file(path))?)
    }

    /// Oldest first, and before them those that a wrong clock has dated ahead.
    /// Files with other names are not ours.
    fn backups(&self) -> Vec<(OffsetDateTime, PathBuf)> {
        let entries = fs::read_dir(&self.folder).into_iter().flatten().flatten();
        let dated = entries.filter_map(|entry| {
            let made = PrimitiveDateTime::parse(entry.file_name().to_str()?, FILE_NAME).ok()?;
            Some((made.assume_utc(), entry.path()))
        });
        let mut backups: Vec<_> = dated.collect();
        backups.sort_by_cached_key(|(made, _)| (!is_ahead(*made), *made));
        backups
    }
}

fn is_ahead(time: OffsetDateTime) -> bool {
    time > OffsetDateTime::now_utc() + RETRY
}
