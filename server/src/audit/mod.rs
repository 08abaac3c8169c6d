//! What is made of the audit log and the history: the hash chain, the stream of changes, exports
//! and findings. The records themselves are written with their changes, by `Tx::record`.

mod chain;
mod checkpoint;
mod contacts;
mod export;
pub(crate) mod findings;
mod retention;
mod tail;
mod verify;

use std::sync::Arc;
use std::time::Duration;

use keyfold_protocol::credential::Identity;
use tokio::sync::Mutex;
use tokio_util::sync::CancellationToken;

pub(crate) use chain::ChainState;
pub(crate) use checkpoint::Checkpoint;
pub(crate) use contacts::Contacts;
pub(crate) use export::Format;
pub(crate) use retention::Retention;
pub(crate) use tail::{Change, MAX_FOLLOWERS};
pub(crate) use verify::Verdict;

use crate::store::{self, Store};

const LINK_EVERY: Duration = Duration::from_millis(200);
const SAVE_EVERY: Duration = Duration::from_secs(2);
const TIDY_EVERY: Duration = Duration::from_secs(3600);

pub(crate) struct Audit {
    store: Store,
    /// Signs checkpoints.
    signer: Identity,
    /// `None` keeps records for ever.
    retention: Option<Duration>,
    pub(crate) contacts: Arc<Contacts>,
    tail: tail::Tail,
    /// Verifications take turns, since each holds a connection for as long as it reads.
    verifying: Mutex<()>,
    stop: CancellationToken,
}

impl Audit {
    pub(crate) async fn new(
        store: Store,
        Retention(retention): Retention,
        stop: CancellationToken,
    ) -> store::Result<Arc<Self>> {
        Ok(Arc::new(Self {
            signer: checkpoint::signer(&store).await?,
            store,
            retention,
            contacts: Arc::default(),
            tail: tail::Tail::new(),
            verifying: Mutex::new(()),
            stop,
        }))
    }

    pub(crate) async fn run(self: Arc<Self>) {
        let prune_every = self.retention.unwrap_or(TIDY_EVERY).min(TIDY_EVERY);
        tokio::join!(
            repeat("link audit records", LINK_EVERY, || self.advance()),
            repeat("save last contacts", SAVE_EVERY, || self.contacts.save(&self.store)),
            repeat("read certificates", SAVE_EVERY, || findings::read_certificates(&self.store)),
            repeat("apply the audit retention", prune_every, || self.prune()),
            repeat("log an audit checkpoint", TIDY_EVERY, || self.log_checkpoint()),
        );
    }

    /// Leaves no record unlinked while the server is down.
    pub(crate) async fn finish(&self) {
        let linked = self.link_all().await;
        if let Err(error) = linked.and(self.contacts.save(&self.store).await) {
            tracing::warn!(%error, "cannot finish the audit log");
        }
    }

    /// Links a batch, and tells followers of whatever any server has linked. True if more may wait.
    async fn advance(&self) -> store::Result<bool> {
        let (_, head, waiting) = self.store.hot().db().await?.chain_progress().await?;
        let (head, more) = if waiting.is_some() { self.link().await? } else { (head, false) };
        self.tail.advance(&self.store, head).await?;
        Ok(more)
    }
}

/// Does a chore for ever. A chore that returns true has more to do, and runs again at once.
async fn repeat<F>(what: &str, pause: Duration, chore: impl Fn() -> F)
where
    F: Future<Output = store::Result<bool>>,
{
    let mut failing = false;
    loop {
        let outcome = chore().await;
        if let (Err(error), false) = (&outcome, failing) {
            tracing::warn!(%error, "cannot {what}");
        }
        failing = outcome.is_err();
        if !matches!(outcome, Ok(true)) {
            tokio::time::sleep(pause).await;
        }
    }
}
