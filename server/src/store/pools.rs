//! A server's connections. Joins and delivery have a pool of their own, so a storm of joins and
//! an operator's slow query do not wait for each other.

use std::sync::Arc;

use sqlx::PgPool;
use sqlx::postgres::PgConnectOptions;
use tokio_util::sync::CancellationToken;

use super::{MasterKey, connect};

const POOL_SIZE: u32 = 12;

/// Statements on the hot path find their rows by key, and one plan serves each for good. Left to
/// itself, Postgres plans them again and again, and scans a table that was small a moment ago.
const LOOK_UP_BY_KEY: [(&str, &str); 7] = [
    ("plan_cache_mode", "force_generic_plan"),
    ("enable_seqscan", "off"),
    ("enable_bitmapscan", "off"),
    ("enable_hashjoin", "off"),
    ("enable_mergejoin", "off"),
    ("enable_material", "off"),
    ("random_page_cost", "0.01"),
];

#[derive(Clone, Copy)]
pub(super) enum Lane {
    General,
    Hot,
}

pub(super) struct Pools {
    general: PgPool,
    hot: PgPool,
    /// Cancelled when these connections are abandoned.
    pub(super) lost: CancellationToken,
}

impl Pools {
    pub(super) fn vetted(options: PgConnectOptions, key: &Arc<MasterKey>) -> Self {
        let pool = |options| connect::pool(options, POOL_SIZE, Some(key.clone()));
        let hot = pool(options.clone().options(LOOK_UP_BY_KEY));
        Self { general: pool(options), hot, lost: CancellationToken::new() }
    }

    /// One connection for both lanes.
    pub(super) fn unvetted(options: PgConnectOptions) -> Self {
        let pool = connect::pool(options, 1, None);
        Self { general: pool.clone(), hot: pool, lost: CancellationToken::new() }
    }

    pub(super) fn of(&self, lane: Lane) -> PgPool {
        match lane {
            Lane::General => self.general.clone(),
            Lane::Hot => self.hot.clone(),
        }
    }
}
