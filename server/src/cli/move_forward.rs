//! `keyfold move-forward`, which is also the last step of a restore.

use anyhow::{Context, ensure};
use clap::Args;
use time::format_description::well_known::Rfc3339;

use super::database::Database;
use crate::bus::Bus;
use crate::manager::Manager;
use crate::metrics::Metrics;
use crate::store::{self, Store};
use crate::witness::Claim;

#[derive(Args)]
pub(super) struct MoveForward {
    #[command(flatten)]
    database: Database,

    /// Vouch that the witness is the latest, even if it is a copy, and that no other knows more.
    #[arg(long)]
    trust_witness: bool,
}

/// For a database that was put back from a snapshot, which leaves no trace in it.
pub(super) async fn run(
    MoveForward { database, trust_witness }: &MoveForward,
) -> anyhow::Result<()> {
    let claim = if *trust_witness { Claim::Latest } else { Claim::Snapshot };
    database.with_store(async |store| advance(store, database, claim).await).await
}

pub(super) async fn advance(
    store: &Store,
    database: &Database,
    claim: Claim,
) -> anyhow::Result<()> {
    store.open_witness(&database.witness(), claim).await?;
    let mut tx = store.unvetted().begin().await?;
    ensure!(tx.exclude_servers().await?, "stop every server that uses this database first");
    store::break_lineage(&store.options()).await?;
    tx.commit().await?;
    // A manager's first act is to move forward. This one does nothing else, so it needs no settings.
    Manager::new(store.clone(), Bus::new(), Default::default(), &Metrics::default()).await?;
    let mut db = store.db().await?;
    let rewind = db.last_rewind().await?.context("the rewind was not recorded")?;
    eprintln!(
        "Every group has a new key and Gid, and all counters have moved forward.\n\
         The last change in this database is from {}.",
        rewind.state_as_of.truncate_to_second().format(&Rfc3339)?
    );
    for removal in db.removals_applied().await? {
        eprintln!("From the journal: {removal}.");
    }
    if rewind.removals_may_be_lost {
        eprintln!(
            "A journal of removals is missing, damaged, possibly old, or another server's, so removals \
             may be lost. Evictions and revocations made after that are not in it, unless they are \
             listed above: those devices are members again, and withdrawn tokens and passwords work \
             again. Repeat them before devices can reach the server."
        );
    } else {
        eprintln!("No removal is lost.");
    }
    Ok(())
}
