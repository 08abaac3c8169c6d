//! Whether the database takes changes. One that answers may still be read-only, have a full disk, or
//! wait for a standby that is gone, and only a write shows that.

use std::pin::pin;
use std::time::Duration;

use sqlx::postgres::PgConnectOptions;
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection};
use tokio::time::{Instant, sleep, timeout};

use super::connect::{ACQUIRE_TIMEOUT, connect};
use super::{Error, ServerId, Store};
use crate::sync::lock;

const INTERVAL: Duration = Duration::from_secs(2);
/// How long a write may take before its cause is looked for.
const PATIENCE: Duration = Duration::from_secs(5);
/// No vacuum reaches a temporary table, so it must not grow old.
const SESSION_LIFE: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Fault {
    #[error("the database is read-only: it is a standby, or default_transaction_read_only is on")]
    ReadOnly,
    #[error("the database's disk is full")]
    DiskFull,
    #[error(
        "the database's commits wait for a standby that does not answer: see synchronous_standby_names"
    )]
    NoStandby,
    #[error("the database takes more than 5 seconds over a write")]
    Slow,
    #[error("the database refuses to write")]
    Refused,
}

impl Error {
    /// The cause, if it is one that an operator can put right in Postgres.
    pub(crate) fn fault(&self) -> Option<Fault> {
        match (self, self.code().as_deref()) {
            (Self::Unwritable(fault), _) => Some(*fault),
            (Self::Shared(error), _) => error.fault(),
            (_, Some("25006")) => Some(Fault::ReadOnly),
            (_, Some("53100")) => Some(Fault::DiskFull),
            _ => None,
        }
    }

    /// Whether some text has a letter that the database's encoding lacks.
    pub(crate) fn is_about_encoding(&self) -> bool {
        self.code().as_deref() == Some("22P05")
    }

    /// The SQLSTATE.
    fn code(&self) -> Option<String> {
        match self {
            Self::Database(sqlx::Error::Database(error)) => error.code().map(String::from),
            Self::Shared(error) => error.code(),
            _ => None,
        }
    }
}

impl Store {
    /// As [`Self::watch_writability`] last found.
    pub(crate) fn fault(&self) -> Option<Fault> {
        lock(&self.pools).fault
    }

    pub(crate) async fn watch_writability(self) {
        loop {
            // That the database is away is for the heartbeat to say.
            let outcome = match timeout(PATIENCE, Probe::new(&self.options())).await {
                Ok(Ok(probe)) => self.keep_probing(probe).await,
                _ => None,
            };
            self.note(outcome);
            sleep(INTERVAL).await;
        }
    }

    /// Ends when the session should, with what is then known.
    async fn keep_probing(&self, mut probe: Probe) -> Option<Fault> {
        let (began, pid) = (Instant::now(), probe.pid);
        while began.elapsed() < SESSION_LIFE {
            let outcome = {
                let mut write = pin!(probe.write());
                loop {
                    match timeout(PATIENCE, &mut write).await {
                        Ok(outcome) => break outcome,
                        Err(_) => self.note(Some(why_slow(&self.options(), pid).await?)),
                    }
                }
            };
            match outcome.map_err(Error::from) {
                Ok(()) => self.note(None),
                // An error that leaves the session alive is the database's answer.
                Err(error) => {
                    timeout(PATIENCE, probe.connection.ping()).await.ok()?.ok()?;
                    let fault = error.fault().unwrap_or(Fault::Refused);
                    if self.fault() != Some(fault) {
                        tracing::warn!(%error, "the test of writing failed");
                    }
                    // A role's or a database's setting changes only for new sessions.
                    return Some(fault);
                }
            }
            sleep(INTERVAL).await;
        }
        None
    }

    fn note(&self, fault: Option<Fault>) {
        let mut pools = lock(&self.pools);
        match (std::mem::replace(&mut pools.fault, fault), fault) {
            (before, now) if before == now => return,
            (_, Some(fault)) => tracing::error!("{fault}"),
            (_, None) => tracing::info!("the database no longer refuses changes"),
        }
        // Whoever waits for a commit, or for a lock that its transaction holds, would wait for ever.
        if fault == Some(Fault::NoStandby) {
            std::mem::take(&mut pools.lost).cancel();
        }
    }
}

struct Probe {
    connection: PgConnection,
    pid: i32,
    /// Whether the role may have a temporary table.
    tests_room: bool,
}

impl Probe {
    async fn new(options: &PgConnectOptions) -> anyhow::Result<Self> {
        let mut connection = connect(options).await?;
        let query = sqlx::query!(
            r#"SELECT pg_backend_pid() AS "pid!", set_config('temp_tablespaces', '', false),
                      has_database_privilege(current_database(), 'TEMPORARY') AS "may!""#
        );
        let found = query.fetch_one(&mut connection).await?;
        Ok(Self { connection, pid: found.pid, tests_room: found.may })
    }

    /// A small change fits into pages that the tables have, even on a full disk. So a table that is
    /// in no log, and is emptied at once, is also made to grow by a quarter of a megabyte.
    async fn write(&mut self) -> sqlx::Result<()> {
        const ROOM: &str = "
            CREATE TEMPORARY TABLE IF NOT EXISTS room (filler name) ON COMMIT DELETE ROWS;
            INSERT INTO room SELECT '' FROM generate_series(1, 2800)";
        if self.tests_room {
            self.connection.execute(ROOM).await?;
        }
        commit_nothing(&mut self.connection).await
    }
}

/// A durable commit that leaves nothing behind, and waits for no other server.
pub(super) async fn commit_nothing(sql: &mut PgConnection) -> sqlx::Result<()> {
    let unused = !ServerId::own().0;
    let change = format!(
        "INSERT INTO servers VALUES ({unused}, now()); DELETE FROM servers WHERE id = {unused}"
    );
    sql.execute(AssertSqlSafe(change)).await.map(drop)
}

/// `None` if the session is not at work, so that its connection is dead.
async fn why_slow(options: &PgConnectOptions, pid: i32) -> Option<Fault> {
    let ask = async {
        let mut connection = connect(options).await.ok()?;
        let query = sqlx::query_scalar!(
            "SELECT wait_event FROM pg_stat_activity WHERE pid = $1 AND state IS DISTINCT FROM 'idle'",
            pid
        );
        let event = query.fetch_optional(&mut connection).await.ok()?;
        connection.close().await.ok()?;
        event.map(
            |event| {
                if event.as_deref() == Some("SyncRep") { Fault::NoStandby } else { Fault::Slow }
            },
        )
    };
    timeout(ACQUIRE_TIMEOUT, ask).await.ok()?
}

/// Runs the first writes of a start or a command, which fail by name if no standby confirms them.
pub(super) async fn unless_standby_is_missing<T>(
    options: &PgConnectOptions,
    work: impl Future<Output = anyhow::Result<T>>,
) -> anyhow::Result<T> {
    let is_stuck = async || {
        let mut connection = connect(options).await?;
        let query = sqlx::query_scalar!(
            "SELECT pid FROM pg_stat_activity
             WHERE application_name = current_setting('application_name') AND wait_event = 'SyncRep'"
        );
        let waiting = query.fetch_optional(&mut connection).await?.flatten();
        connection.close().await?;
        anyhow::Ok(waiting)
    };
    // A long migration may be seen at a commit that is about to end, but not several times running.
    let watch = async {
        let mut sightings = 0;
        while sightings < PATIENCE.as_secs() {
            sleep(Duration::from_secs(1)).await;
            sightings = if let Ok(Some(_)) = is_stuck().await { sightings + 1 } else { 0 };
        }
    };
    tokio::select! {
        outcome = Box::pin(work) => return outcome,
        () = Box::pin(watch) => {}
    }
    // Postgres would keep the session of each attempt, until it had room for no other.
    let query = sqlx::query!(
        "SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity
         WHERE application_name = current_setting('application_name') AND wait_event = 'SyncRep'"
    );
    query.fetch_one(&mut connect(options).await?).await?;
    Err(Fault::NoStandby.into())
}
