//! Every rule about groups, once, whichever door a request came through.
//!
//! Operators' requests fail with [`Error`], and devices' with [`Refusal`]. A device's request
//! starts at [`access::authorize`]. Every change to a group goes through [`change::GroupChange`].

mod access;
mod access_tokens;
mod admission;
mod allowances;
mod batch;
mod change;
mod control;
mod description;
mod device_view;
mod devices;
mod distribution;
mod duplicates;
mod error;
mod evictions;
mod grants;
mod groups;
mod hierarchy;
mod identifiers;
mod identities;
mod import;
mod incidents;
mod issuers;
mod join;
mod membership;
mod message_fields;
pub(crate) mod names;
mod narrowing;
mod paths;
mod pending;
mod pre_shared;
mod refusals;
mod renewal;
mod retirement;
mod rewind;
mod schedule;
mod signatures;
mod stale;
mod token_grants;
mod trust;

use std::sync::Arc;

use prometheus::{IntCounter, IntCounterVec};

pub(crate) use access::{Access, Caller, Operation, authorize};
pub(crate) use access_tokens::{Token, TokenRefusal};
pub(crate) use description::{DescriptionEdit, Expected, device_version, group_version};
pub(crate) use device_view::{DeviceGroup, DeviceView, Impact};
pub(crate) use devices::{Authenticator, NewDevice};
pub(crate) use distribution::Rekeying;
pub(crate) use error::{Error, Refusal, Result};
pub(crate) use groups::NewGroup;
pub(crate) use identifiers::gid_parts;
pub(crate) use identities::Identities;
pub(crate) use import::{ImportError, ImportOutcome, ImportReport};
pub(crate) use incidents::Incident;
pub(crate) use join::Joined;
pub(crate) use message_fields::MessageFields;
pub(crate) use narrowing::GrantImpact;
pub(crate) use pending::Approval;
pub(crate) use signatures::Verification;
pub(crate) use trust::{end_of, printable};

use crate::bus::Bus;
use crate::cli::RekeyingSettings;
use crate::metrics::Metrics;
use crate::store::{self, Store};
use crate::workers::Workers;

pub(crate) struct Manager {
    store: Store,
    bus: Bus,
    identities: Identities,
    importing: Arc<tokio::sync::Mutex<()>>,
    rules: RekeyingSettings,
    trees: paths::RecentTrees,
    start: std::sync::Mutex<Arc<identifiers::Start>>,
    joins: batch::Queues,
    allowances: allowances::Allowances,
    /// Connections that may wait for a locked device on a token's behalf.
    device_waits: tokio::sync::Semaphore,
    workers: Workers,
    refusals: refusals::Throttle,
    counters: Counters,
}

#[derive(Clone)]
struct Counters {
    joins: IntCounter,
    removals: IntCounterVec,
    rekeys: IntCounterVec,
    refusals: IntCounter,
}

impl Manager {
    /// If the database has gone back in time, this moves it forward first.
    pub(crate) async fn new(
        store: Store,
        bus: Bus,
        rules: RekeyingSettings,
        metrics: &Metrics,
    ) -> anyhow::Result<Arc<Self>> {
        let manager = Self {
            identities: Identities::load(&store.unvetted()).await?,
            store,
            bus,
            importing: Arc::default(),
            rules,
            trees: paths::RecentTrees::default(),
            start: Default::default(),
            joins: batch::Queues::default(),
            allowances: allowances::Allowances::new(),
            device_waits: tokio::sync::Semaphore::new(1),
            workers: Workers::start()?,
            refusals: refusals::Throttle::new(),
            counters: Counters {
                joins: metrics.counter("joins_total", "Joins and re-joins committed."),
                removals: metrics.counter_by("removals_total", "cause", "Members removed."),
                rekeys: metrics.counter_by("rekeys_total", "cause", "Epochs committed."),
                refusals: metrics.counter("refusals_total", "Devices' requests refused."),
            },
        };
        manager.move_forward().await?;
        Ok(Arc::new(manager))
    }

    pub(crate) fn identities(&self) -> &Identities {
        &self.identities
    }

    pub(crate) fn workers(&self) -> &Workers {
        &self.workers
    }

    pub(crate) fn rules(&self) -> &RekeyingSettings {
        &self.rules
    }

    /// For reads that no rule governs.
    pub(crate) async fn db(&self) -> store::Result<store::Db> {
        self.store.db().await
    }
}

/// How operators tell credentials apart: the first eight bytes of the SHA-256 hash, in hex.
pub(crate) fn fingerprint(credential: &[u8]) -> String {
    hex::encode(&<sha2::Sha256 as sha2::Digest>::digest(credential)[..8])
}
