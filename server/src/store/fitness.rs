//! What Keyfold needs of a database and cannot set for itself. Each refusal names the setting.

use anyhow::{bail, ensure};
use sqlx::postgres::PgConnectOptions;
use sqlx::{Connection, Executor, PgConnection, Row};

use super::connect::{connect_bare, in_time};

const OLDEST_VERSION: u32 = 13;

/// The database that `--database-url` names, once it is known to give each client its own session.
pub(crate) async fn reach(url: &str) -> anyhow::Result<PgConnectOptions> {
    let options = super::parse_url(url)?;
    let mut pair = [connect_bare(&options).await?, connect_bare(&options).await?];
    let version = pair[0].server_version_num().map_or(OLDEST_VERSION, |number| number / 10_000);
    ensure!(
        version >= OLDEST_VERSION,
        "Keyfold needs PostgreSQL {OLDEST_VERSION} or later, not {version}"
    );
    let has_sessions = in_time(each_has_its_own_session(&mut pair)).await?;
    for connection in pair {
        connection.close().await?;
    }
    ensure!(
        has_sessions,
        "a pooler in front of the database is in transaction mode or statement mode, in which \
         Keyfold's locks and settings would not hold; set PgBouncer's pool_mode = session for it, or \
         connect to Postgres directly"
    );
    Ok(options)
}

/// A pooler that shares sessions gives two clients the same one, or one client several, whether it
/// reuses the newest or goes round. Nothing is prepared or set here, so its other clients see no trace.
async fn each_has_its_own_session(pair: &mut [PgConnection; 2]) -> sqlx::Result<bool> {
    let mut seen = [None, None];
    for client in [0, 0, 1, 1].repeat(4) {
        let pid: i32 =
            pair[client].fetch_one("SELECT pg_catalog.pg_backend_pid()").await?.try_get(0)?;
        if *seen[client].get_or_insert(pid) != pid || seen[0] == seen[1] {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Before anything is written.
pub(super) async fn check(sql: &mut PgConnection) -> anyhow::Result<()> {
    let query = sqlx::query!(
        r#"SELECT pg_is_in_recovery() AS "is_standby!",
                  current_setting('default_transaction_read_only')::boolean AS "is_read_only!",
                  current_setting('session_replication_role') = 'replica' AS "skips_triggers!",
                  current_setting('server_encoding') AS "encoding!",
                  current_schema()::text AS schema,
                  has_schema_privilege(current_schema(), 'CREATE') AS may_create,
                  to_regclass('manager_keys') IS NULL AS "is_new!",
                  ARRAY(SELECT name FROM unnest(ARRAY['fsync', 'full_page_writes']) name
                        WHERE current_setting(name) = 'off') AS "unsafe_off!",
                  ARRAY(SELECT name FROM unnest(ARRAY['autovacuum', 'track_counts']) name
                        WHERE current_setting(name) = 'off') AS "untidy_off!""#
    );
    let found = query.fetch_one(sql).await?;
    ensure!(
        !found.is_standby,
        "the database is a standby, and read-only; name the primary in --database-url, or name \
         every host and add target_session_attrs=read-write"
    );
    ensure!(!found.is_read_only, "the database is read-only: default_transaction_read_only is on");
    ensure!(
        !found.skips_triggers,
        "session_replication_role is replica, which turns off Keyfold's triggers and foreign keys"
    );
    let Some(schema) = found.schema else {
        bail!("search_path names no schema that exists and that this role may use");
    };
    ensure!(
        found.may_create == Some(true),
        "this role may not create tables in the schema {schema:?}; let it own the database, or put a \
         schema of its own in search_path"
    );
    // SQL_ASCII stores the bytes as they come.
    if !["UTF8", "SQL_ASCII"].contains(&&*found.encoding) {
        let fault =
            format!("the database's encoding is {}, which cannot hold every name", found.encoding);
        ensure!(!found.is_new, "{fault}; create it with ENCODING 'UTF8' TEMPLATE template0");
        tracing::warn!(
            "{fault}; make a backup, and restore it into a database with ENCODING 'UTF8'"
        );
    }
    // Not refused: some providers turn these off because their storage does the job.
    for setting in found.unsafe_off {
        tracing::warn!(
            "Postgres has {setting} off, so a power cut may undo an eviction or damage the database"
        );
    }
    for setting in found.untidy_off {
        tracing::warn!(
            "Postgres has {setting} off, so the database grows until someone runs VACUUM"
        );
    }
    Ok(())
}
