//! Operators: who they are, and what they may do. Every rule about accounts is here, for the API,
//! the dashboard and the shell alike.
//!
//! No account is cached, so a change counts from the next request on every server (invariant 6).

mod identify;
mod logins;
mod passwords;
mod principal;
mod proof;
mod rights;
mod setup;
mod throttle;
mod tokens;
mod users;

use std::sync::Arc;
use std::time::Instant;

pub(crate) use passwords::Password;
pub(crate) use principal::{Permission, Principal, Role};
pub(crate) use proof::{Proof, Ticket};
pub(crate) use rights::Rights;
pub(crate) use throttle::network;
pub(crate) use tokens::check_bootstrap_token;
pub(crate) use users::UserEdit;

use self::passwords::Hasher;
use self::throttle::{Attempts, RecordLimit};
use crate::store::{self, Event, Store};

pub(crate) type Result<T> = std::result::Result<T, Error>;

/// The text is for the person who asked.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    NotFound(String),
    #[error("{0}")]
    Conflict(String),
    /// The caller has not shown who they are.
    #[error("{0}")]
    Unproven(&'static str),
    #[error("too many failed logins; try again in a minute")]
    Throttled,
    #[error("too many passwords are being checked; try again")]
    Busy,
    #[error(transparent)]
    Store(#[from] store::Error),
}

pub(crate) struct Accounts {
    store: Store,
    hasher: Hasher,
    attempts: Attempts,
    failed_logins: RecordLimit,
    refusals: RecordLimit,
}

impl Accounts {
    pub(crate) fn new(store: Store) -> Arc<Self> {
        Arc::new(Self {
            store,
            hasher: Hasher::new(),
            attempts: Attempts::new(),
            failed_logins: RecordLimit::default(),
            refusals: RecordLimit::default(),
        })
    }

    /// Records that a principal asked for something that it may not do.
    pub(crate) async fn note_refusal(&self, who: &Principal, request: &str) {
        let request: String = request.chars().take(300).collect();
        self.note(&self.refusals, who.actor.did("access.refused").with("request", request)).await;
    }

    /// Records a failure, at a rate that no caller can drive up (invariant 9).
    async fn note(&self, limit: &RecordLimit, event: Event) {
        let Some(skipped) = limit.admit(Instant::now()) else { return };
        let event = event.with("unrecorded_before", (skipped > 0).then_some(skipped));
        let write = async { commit(self.store.begin().await?, event).await };
        if let Err(error) = write.await {
            tracing::warn!(%error, "cannot record a refusal");
        }
    }
}

/// Commits a change with its record (invariant 8).
async fn commit(mut tx: store::Tx, event: Event) -> Result<()> {
    tx.record(&[event]).await?;
    Ok(tx.commit().await?)
}
