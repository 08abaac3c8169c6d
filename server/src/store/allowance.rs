//! Fitting a server's connections to what the database allows.

use anyhow::ensure;
use sqlx::postgres::PgConnectOptions;
use sqlx::{Connection, PgConnection};
use tokio::time::timeout;

use super::connect::{ACQUIRE_TIMEOUT, connect};

/// Outside the two pools: the heartbeat, the test of writing, a backup, and one for a recovery or
/// a command in the shell.
const APART: u32 = 4;
pub(crate) const FEWEST_CONNECTIONS: u32 = APART + 2 * 2;
const USUAL: u32 = APART + 2 * 12;

#[derive(Debug)]
struct Limit {
    name: &'static str,
    most: u32,
    /// By other clients, now.
    taken: u32,
}

/// The size of each pool. `wanted` is `--database-connections`.
pub(super) async fn pool_size(
    sql: &mut PgConnection,
    options: &PgConnectOptions,
    wanted: Option<u32>,
) -> anyhow::Result<u32> {
    // A session's name comes from its client, unless a pooler has had to set it.
    let query = sqlx::query!(
        r#"SELECT nullif(r.rolconnlimit, -1) AS of_role, nullif(d.datconnlimit, -1) AS of_database,
                  current_setting('max_connections')::int
                      - current_setting('superuser_reserved_connections')::int
                      - coalesce(current_setting('reserved_connections', true)::int, 0) AS "of_server!",
                  r.rolsuper AS "is_exempt!", a.by_role AS "by_role!", a.in_database AS "in_database!",
                  a.in_server AS "in_server!",
                  (SELECT source <> 'client' FROM pg_settings WHERE name = 'application_name') AS "is_pooled!"
           FROM pg_roles r, pg_database d,
                LATERAL (SELECT count(*) FILTER (WHERE usesysid = r.oid) AS by_role,
                                count(*) FILTER (WHERE datid = d.oid) AS in_database, count(*) AS in_server
                         FROM pg_stat_activity
                         WHERE datid IS NOT NULL AND usesysid IS NOT NULL AND application_name
                               IS DISTINCT FROM current_setting('application_name')) a
           WHERE r.rolname = session_user AND d.datname = current_database()"#
    );
    let found = query.fetch_one(sql).await?;
    let limits = [
        ("the role's CONNECTION LIMIT", found.of_role.filter(|_| !found.is_exempt), found.by_role),
        (
            "the database's CONNECTION LIMIT",
            found.of_database.filter(|_| !found.is_exempt),
            found.in_database,
        ),
        ("max_connections", Some(found.of_server), found.in_server),
    ];
    // A pooler's idle sessions are there to be used, and the operator's number is a share already.
    let counts_others = !found.is_pooled && wanted.is_none();
    let limit = |(name, most, taken): (_, Option<i32>, i64)| {
        Some(Limit {
            name,
            most: most?.max(0) as u32,
            taken: if counts_others { taken as u32 } else { 0 },
        })
    };
    let mut limits = Vec::from_iter(limits.into_iter().filter_map(limit));
    if found.is_pooled && wanted.is_none() {
        limits.push(Limit {
            name: "the pooler's pool_size",
            most: count_sessions(options).await,
            taken: 0,
        });
    }
    let (connections, limited_by) = fit(wanted.unwrap_or(USUAL), &limits)?;
    if let Some(limit) = limited_by {
        tracing::info!(
            connections,
            "keeping within {limit}; if servers share it, give each its part with --database-connections"
        );
    }
    Ok((connections - APART) / 2)
}

/// What others have taken may be free again in a moment, so it refuses nothing.
fn fit(wanted: u32, limits: &[Limit]) -> anyhow::Result<(u32, Option<&'static str>)> {
    let mut fitted = (wanted, None);
    for Limit { name, most, taken } in limits {
        ensure!(
            *most >= FEWEST_CONNECTIONS,
            "{name} leaves Keyfold {most} connections, and a server needs {FEWEST_CONNECTIONS}"
        );
        let left = most.saturating_sub(*taken).max(FEWEST_CONNECTIONS);
        if left < fitted.0 {
            fitted = (left, Some(*name));
        }
    }
    Ok(fitted)
}

/// A pooler does not tell its size, and lets a client beyond it wait. The caller has one session.
async fn count_sessions(options: &PgConnectOptions) -> u32 {
    let mut held = Vec::new();
    while held.len() as u32 + 1 < USUAL
        && let Ok(Ok(connection)) = timeout(ACQUIRE_TIMEOUT, connect(options)).await
    {
        held.push(connection);
    }
    let count = held.len() as u32 + 1;
    futures_util::future::join_all(held.into_iter().map(PgConnection::close)).await;
    count
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_limit_counts_and_only_a_low_one_is_refused() {
        let limit = |name, most, taken| Limit { name, most, taken };
        assert_eq!(fit(28, &[limit("a", 97, 5)]).unwrap(), (28, None));
        assert_eq!(fit(28, &[limit("a", 15, 0), limit("b", 97, 85)]).unwrap(), (12, Some("b")));
        assert_eq!(fit(28, &[limit("a", 15, 20)]).unwrap(), (FEWEST_CONNECTIONS, Some("a")));
        assert!(fit(28, &[limit("small", 7, 0)]).unwrap_err().to_string().contains("small"));
    }
}
