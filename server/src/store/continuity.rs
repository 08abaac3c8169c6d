//! What a process knows that does not go back with the database.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, OnceLock};

use time::OffsetDateTime;
use tokio::sync::Notify;

use super::{Error, Result, Store, Tx};
use crate::sequence_clock::SequenceClock;
use crate::sync::lock;
use crate::witness::{Claim, Entry, Location, Witness};

#[derive(Default)]
pub(crate) struct Continuity {
    pub(crate) clock: SequenceClock,
    /// The same without its random leaps, since epochs must rise and not only differ.
    pub(crate) epoch_clock: SequenceClock,
    witness: OnceLock<Witness>,
    /// The run of Postgres that was last held against the witness. No other may serve a request.
    pub(super) checked: Mutex<Option<String>>,
    is_first_run: AtomicBool,
    /// This process's last change, until the witness has a mark that is later.
    unmarked: Mutex<Option<Written>>,
    changed: Notify,
}

/// The last audit record of a transaction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Written {
    pub(super) id: i64,
    pub(super) time: OffsetDateTime,
    /// False for what devices do in crowds, which is spared a look into `removals`.
    pub(super) may_remove: bool,
}

impl Continuity {
    pub(crate) fn witness(&self) -> &Witness {
        self.witness.get_or_init(Witness::default)
    }

    /// Whether this process made the installation, and has had the database ever since. Then nothing
    /// can have been issued that the database does not know, and identifiers are shortest.
    pub(crate) fn is_first_run(&self) -> bool {
        self.is_first_run.load(Ordering::Relaxed)
    }

    /// Whether this run of Postgres has served this process before, and so cannot have lost anything.
    pub(crate) fn has_admitted(&self, postgres_run: &str) -> bool {
        lock(&self.checked).as_deref() == Some(postgres_run)
    }

    /// Lets requests use this run of Postgres.
    pub(crate) fn admit(&self, postgres_run: String, is_first_run: bool) {
        self.is_first_run.store(is_first_run, Ordering::Relaxed);
        *lock(&self.unmarked) = None;
        *lock(&self.checked) = Some(postgres_run);
    }

    pub(crate) fn unmarked(&self) -> Option<Written> {
        *lock(&self.unmarked)
    }

    pub(crate) fn marked(&self, change: Option<Written>) {
        lock(&self.unmarked).take_if(|unmarked| Some(*unmarked) == change);
    }

    /// Ends once this process has committed a change.
    pub(crate) async fn changed(&self) {
        self.changed.notified().await;
    }

    /// Follows a commit. Its removals are acknowledged only once they are in the journal.
    pub(super) async fn committed(&self, change: Written, removals: Vec<Entry>) -> Result<()> {
        *lock(&self.unmarked) = Some(change);
        let append = async {
            match self.witness.get().filter(|_| !removals.is_empty()) {
                Some(witness) => witness.open().await?.update(removals, |_| ()).await,
                None => Ok(()),
            }
        };
        let outcome = append.await.map_err(Error::Unjournaled);
        self.changed.notify_one();
        outcome
    }
}

impl Store {
    pub(crate) fn continuity(&self) -> &Continuity {
        &self.continuity
    }

    /// Its key follows from the audit chain's, which every backup has and `rotate-key` keeps.
    pub(crate) async fn open_witness(
        &self,
        location: &Location,
        claim: Claim,
    ) -> anyhow::Result<()> {
        let key = self.unvetted().db().await?.chain_key().await?.for_witness();
        let witness = Witness::at(location, key, claim)?;
        anyhow::ensure!(
            self.continuity.witness.set(witness).is_ok(),
            "the witness is open already"
        );
        Ok(())
    }
}

impl Tx {
    /// The removals that this transaction has made.
    pub(super) async fn own_removals(&mut self) -> Result<Vec<Entry>> {
        // A command without a witness may work on a database that is not migrated.
        let has_witness = self.continuity.witness.get().is_some();
        if !has_witness || !self.written.is_some_and(|written| written.may_remove) {
            return Ok(Vec::new());
        }
        let query =
            sqlx::query_as!(Entry, "SELECT id, time, what FROM removals WHERE time = now()");
        Ok(query.fetch_all(self.sql()).await?)
    }
}
