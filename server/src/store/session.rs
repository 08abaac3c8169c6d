//! The settings on which Keyfold's SQL relies.
//!
//! Each session sets them for itself. That beats what the server, the database, the role or the URL
//! says, and a reload does not change it. They are no start-up parameters, which PgBouncer refuses.

use sqlx::{Executor, PgConnection};

/// - Row locks order the changes, so each statement must see what the last holder committed.
/// - Waiting for a group's lock, listening, a migration and a backup all take as long as they take.
/// - With `row_security` off, a policy that would hide rows is an error instead.
/// - The formats are those of a backup.
/// - A schema that is later put in front of Keyfold's must not look like an empty database.
const ALWAYS: &str = "
    SET statement_timeout = 0;
    SET lock_timeout = 0;
    SET idle_in_transaction_session_timeout = 0;
    SET default_transaction_isolation = 'read committed';
    SET default_transaction_deferrable = off;
    SET row_security = off;
    SET jit = off;
    SET exit_on_error = off;
    SET client_min_messages = warning;
    SET standard_conforming_strings = on;
    SET array_nulls = on;
    SET transform_null_equals = off;
    SET quote_all_identifiers = off;
    SET client_encoding = 'UTF8';
    SET DateStyle = 'ISO, MDY';
    SET IntervalStyle = postgres;
    SET TimeZone = 'UTC';
    SET bytea_output = hex;
    SET extra_float_digits = 3;
    SELECT set_config(name, '0', false)
    FROM unnest(ARRAY['idle_session_timeout', 'transaction_timeout']) name
    WHERE current_setting(name, true) IS NOT NULL;
    SELECT set_config('search_path', quote_ident(name), false)
    FROM (SELECT name FROM unnest(current_schemas(false)) WITH ORDINALITY path (name, place)
          ORDER BY to_regclass(format('%I.manager_keys', name)) IS NULL, place LIMIT 1) first";

/// Statements on the hot path find their rows by key, and one plan serves each for good. Left to
/// itself, Postgres plans them again and again, and scans a table that was small a moment ago.
const BY_KEY: &str = "
    SET plan_cache_mode = force_generic_plan;
    SET enable_indexscan = on;
    SET enable_nestloop = on;
    SET enable_seqscan = off;
    SET enable_bitmapscan = off;
    SET enable_hashjoin = off;
    SET enable_mergejoin = off;
    SET enable_material = off;
    SET random_page_cost = 0.01";

#[derive(Clone, Copy)]
pub(super) enum Planning {
    Usual,
    ByKey,
}

pub(super) async fn settle(sql: &mut PgConnection, planning: Planning) -> sqlx::Result<()> {
    sql.execute(ALWAYS).await?;
    if let Planning::ByKey = planning {
        sql.execute(BY_KEY).await?;
    }
    insist_on_durable_commits(sql).await
}

/// Invariant 1 must hold even where the database commits lazily, or starts to after a reload. So the
/// session always has a value of its own: the administrator's present one, unless that is `off`.
pub(super) async fn insist_on_durable_commits(sql: &mut PgConnection) -> sqlx::Result<()> {
    const DURABLE: &str = "
        RESET synchronous_commit;
        SELECT set_config('synchronous_commit',
                          coalesce(nullif(current_setting('synchronous_commit'), 'off'), 'on'), false)";
    sql.execute(DURABLE).await.map(drop)
}
