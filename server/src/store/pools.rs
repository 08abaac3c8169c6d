//! A server's connections. Joins and delivery have a pool of their own, so a storm of joins and
//! an operator's slow query do not wait for each other.

use sqlx::PgPool;
use sqlx::postgres::PgConnectOptions;
use tokio_util::sync::CancellationToken;

use super::connect::Vetting;
use super::session::Planning;
use super::{Fault, connect};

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
    /// Why the database takes no changes, as last seen.
    pub(super) fault: Option<Fault>,
}

impl Pools {
    /// `size` is that of each pool.
    pub(super) fn vetted(options: PgConnectOptions, vetting: &Vetting, size: u32) -> Self {
        let pool =
            |planning| connect::pool_for(planning, options.clone(), size, Some(vetting.clone()));
        let (general, hot) = (pool(Planning::Usual), pool(Planning::ByKey));
        Self { general, hot, lost: CancellationToken::new(), fault: None }
    }

    /// Fails every statement under way, and starts afresh.
    pub(super) fn abandon(&mut self, vetting: &Vetting) {
        let options = (*self.general.connect_options()).clone();
        let fresh = Self::vetted(options, vetting, self.general.options().get_max_connections());
        let fresh = Self { fault: self.fault, ..fresh };
        std::mem::replace(self, fresh).lost.cancel();
    }

    /// One connection for both lanes.
    pub(super) fn unvetted(options: PgConnectOptions) -> Self {
        let pool = connect::pool(options, 1, None);
        Self { general: pool.clone(), hot: pool, lost: CancellationToken::new(), fault: None }
    }

    pub(super) fn of(&self, lane: Lane) -> PgPool {
        match lane {
            Lane::General => self.general.clone(),
            Lane::Hot => self.hot.clone(),
        }
    }
}
