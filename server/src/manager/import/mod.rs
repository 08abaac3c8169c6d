//! Importing a commissioning list, all or nothing. An import adds and updates; it never removes a
//! device or a grant, so the same list can be imported again.

mod apply;
mod plan;
mod report;

pub(crate) use report::{ImportReport, Outcome as ImportOutcome};

use self::plan::Plan;
use super::{Error, Manager};
use crate::accounts::Principal;
use crate::bus::Hint;
use crate::commissioning::{self, Rejection};

#[derive(Debug)]
pub(crate) enum ImportError {
    /// The file's fault.
    Rejected(Rejection),
    Failed(Error),
}

impl<E: Into<Error>> From<E> for ImportError {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

impl Manager {
    /// Imports a CSV or xlsx file or, in a dry run, only reports what that would do.
    pub(crate) async fn import(
        &self,
        who: &Principal,
        file: impl AsRef<[u8]> + Send + 'static,
        dry_run: bool,
    ) -> Result<ImportReport, ImportError> {
        // One at a time bounds the memory and the connections that imports take. The reader holds
        // the turn, because it runs on even if the caller goes away.
        let turn = self.importing.clone().lock_owned().await;
        let read = tokio::task::spawn_blocking(move || (commissioning::read(file.as_ref()), turn));
        let (list, _turn) =
            read.await.map_err(|_| Error::Invalid("the file is unreadable".into()))?;
        let mut list = list.map_err(ImportError::Rejected)?;
        let faults = std::mem::take(&mut list.faults);

        let mut tx = self.store.begin().await?;
        if !dry_run {
            tx.lock_imports().await?;
        }
        let mut plan = Plan::make(&mut tx, &list, faults, who).await?;
        if !dry_run && !plan.is_empty() {
            let (changes, created) = apply::apply(self, &mut tx, &who.actor, &mut plan).await?;
            self.commit(tx, changes).await?;
            created.into_iter().for_each(|group| self.bus.publish(Hint::Group(group)));
        }
        Ok(ImportReport::new(&plan, dry_run, &list.notes))
    }
}

/// Reads and writes go in batches of this many rows, between which other tasks get their turn.
const BATCH: usize = 5000;
