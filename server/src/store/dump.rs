//! Reading one moment's state for a backup. It takes the schema as it is, of whichever release,
//! and changes nothing.

use std::collections::BTreeSet;

use anyhow::{Context, ensure};
use futures_util::TryStreamExt;
use sqlx::migrate::Migration;
use sqlx::postgres::PgConnectOptions;
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection};
use time::OffsetDateTime;

use super::connect::Vetting;
use super::open::{MIGRATIONS, newer_keyfold};
use super::pools::Pools;
use super::writability::unless_standby_is_missing;
use super::{Db, Event, MasterKey, Store, connect};

pub(crate) const MIGRATIONS_TABLE: &str = "_sqlx_migrations";
pub(crate) const INSTALLATION_TABLE: &str = "installation";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Table {
    pub(crate) name: String,
    pub(crate) columns: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Sequence {
    pub(crate) name: String,
    pub(crate) value: i64,
    /// False if `value` is still to be given out.
    pub(crate) is_called: bool,
}

pub(crate) struct Dump {
    sql: PgConnection,
    /// Keyfold's own, and no others that share the schema.
    relations: Vec<String>,
    /// That of the installation.
    pub(crate) created_at: OffsetDateTime,
}

impl Store {
    pub(crate) async fn dump(&self) -> anyhow::Result<Dump> {
        Dump::begin(&self.options(), &self.key).await
    }
}

impl Db {
    /// That of the installation.
    pub(crate) async fn created_at(&mut self) -> super::Result<OffsetDateTime> {
        Ok(sqlx::query_scalar!("SELECT created_at FROM installation").fetch_one(self.sql()).await?)
    }
}

impl Dump {
    pub(crate) async fn begin(options: &PgConnectOptions, key: &MasterKey) -> anyhow::Result<Self> {
        let mut sql = connect::connect(options).await?;
        let applied = applied_migrations(&mut sql).await?;
        let relations = Vec::from_iter(relations(&migrations("database", &applied)?));
        let names = tables(&mut sql, &relations).await?;
        let names = Vec::from_iter(names.iter().map(|table| quoted(&table.name))).join(", ");
        // The first query takes the snapshot, in which a table that is rewritten afterwards is empty
        // (the manual of PostgreSQL 15, section 13.6). So the locks come before it.
        sql.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await?;
        sql.execute(AssertSqlSafe(format!("LOCK {names} IN ACCESS SHARE MODE"))).await?;
        ensure!(
            applied_migrations(&mut sql).await? == applied,
            "the database was migrated just as the backup began; try again"
        );
        let installation = sqlx::query!("SELECT sealed_check, created_at FROM installation");
        let installation = installation.fetch_one(&mut sql).await?;
        ensure!(
            key.matches(&installation.sealed_check),
            "master.key is not the key that sealed this database, and would not open its backup"
        );
        Ok(Self { sql, relations, created_at: installation.created_at })
    }

    /// The installation comes first, so that the start of a backup says whose it is.
    pub(crate) async fn tables(&mut self) -> anyhow::Result<Vec<Table>> {
        let mut tables = tables(&mut self.sql, &self.relations).await?;
        tables.sort_by_key(|table| table.name != INSTALLATION_TABLE);
        Ok(tables)
    }

    /// Gives the rows to `take`, in COPY's text form, and has Postgres count them.
    pub(crate) async fn rows(
        &mut self,
        table: &Table,
        mut take: impl FnMut(&[u8]) -> std::io::Result<()>,
    ) -> anyhow::Result<u64> {
        let copy = format!("COPY {} TO STDOUT", table.with_columns());
        let mut rows = self.sql.copy_out_raw(&copy).await?;
        while let Some(row) = rows.try_next().await? {
            take(&row)?;
            tokio::task::consume_budget().await;
        }
        drop(rows);
        let count = AssertSqlSafe(format!("SELECT count(*) FROM ONLY {}", quoted(&table.name)));
        let count: i64 =
            sqlx::query_scalar(count).persistent(false).fetch_one(&mut self.sql).await?;
        Ok(count as u64)
    }

    /// Sequences are in no snapshot. Read last, they are beyond every value in the tables.
    pub(crate) async fn finish(mut self) -> anyhow::Result<Vec<Sequence>> {
        let mut found = Vec::new();
        for name in sequences(&mut self.sql, &self.relations).await? {
            let read =
                AssertSqlSafe(format!("SELECT last_value, is_called FROM {}", quoted(&name)));
            let (value, is_called) = sqlx::query_as(read).fetch_one(&mut self.sql).await?;
            found.push(Sequence { name, value, is_called });
        }
        self.sql.execute("COMMIT").await?;
        self.sql.close().await?;
        Ok(found)
    }
}

impl Table {
    pub(crate) fn with_columns(&self) -> String {
        let columns = Vec::from_iter(self.columns.iter().map(|column| quoted(column)));
        format!("{} ({})", quoted(&self.name), columns.join(", "))
    }
}

/// Writes an audit record without migrating the database, which an older server may be using.
pub(crate) async fn record_as_is(
    options: &PgConnectOptions,
    key: MasterKey,
    event: Event,
) -> anyhow::Result<()> {
    let store = Store::over(Pools::unvetted(options.clone()), Vetting::new(key));
    let record = async {
        let mut tx = store.begin().await?;
        tx.record(&[event]).await?;
        Ok(tx.commit().await?)
    };
    unless_standby_is_missing(options, record).await?;
    store.close().await;
    Ok(())
}

pub(crate) fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

async fn applied_migrations(sql: &mut PgConnection) -> sqlx::Result<Vec<i64>> {
    let query = format!("SELECT version FROM {MIGRATIONS_TABLE} ORDER BY version");
    sqlx::query_scalar(AssertSqlSafe(query)).fetch_all(sql).await
}

/// Those of these versions, in order. `what` has them.
pub(super) fn migrations(what: &str, versions: &[i64]) -> anyhow::Result<Vec<Migration>> {
    if let Some(unknown) = versions.iter().find(|version| !MIGRATIONS.version_exists(**version)) {
        return Err(newer_keyfold(what, *unknown));
    }
    Ok(MIGRATIONS
        .iter()
        .filter(|migration| versions.contains(&migration.version))
        .cloned()
        .collect())
}

/// The tables and sequences of this release.
pub(super) fn own_relations() -> Vec<String> {
    Vec::from_iter(relations(&Vec::from_iter(MIGRATIONS.iter().cloned())))
}

/// The tables and sequences that the migrations leave. Each statement about one begins a line.
pub(super) fn relations(migrations: &[Migration]) -> BTreeSet<String> {
    let mut names = BTreeSet::from([MIGRATIONS_TABLE.to_owned()]);
    for line in migrations.iter().flat_map(|migration| migration.sql.as_str().lines()) {
        let words = line
            .split([' ', ';', '('])
            .filter(|word| !["IF", "NOT", "EXISTS", "UNLOGGED"].contains(word));
        match Vec::from_iter(words.take(6))[..] {
            ["CREATE", "TABLE" | "SEQUENCE", name, ..] => names.insert(name.into()),
            ["DROP", "TABLE" | "SEQUENCE", name, ..] => names.remove(name),
            ["ALTER", "TABLE" | "SEQUENCE", old, "RENAME", "TO", new] => {
                names.remove(old) && names.insert(new.into())
            }
            _ => false,
        };
    }
    names
}

/// Those of `relations` that hold rows themselves.
pub(super) async fn tables(
    sql: &mut PgConnection,
    relations: &[String],
) -> anyhow::Result<Vec<Table>> {
    let query = sqlx::query!(
        r#"SELECT name AS "name!", c.relkind = 'r' AS has_rows,
                  ARRAY(SELECT attname::text FROM pg_attribute
                        WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
                        ORDER BY attnum) AS "columns!"
           FROM unnest($1::text[]) name LEFT JOIN pg_class c ON c.oid = to_regclass(name)"#,
        relations
    );
    let mut tables = Vec::new();
    for row in query.fetch_all(sql).await? {
        if row.has_rows.with_context(|| format!("the database has lost its table {}", row.name))? {
            tables.push(Table { name: row.name, columns: row.columns });
        }
    }
    Ok(tables)
}

/// Those among `relations`, and those of their identity columns.
pub(super) async fn sequences(
    sql: &mut PgConnection,
    relations: &[String],
) -> sqlx::Result<Vec<String>> {
    let query = sqlx::query_scalar!(
        r#"WITH ours AS (SELECT to_regclass(name)::oid AS oid FROM unnest($1::text[]) name)
           SELECT relname::text AS "name!" FROM pg_class
           WHERE relkind = 'S' AND oid IN (
               SELECT oid FROM ours
               UNION SELECT objid FROM pg_depend
                     WHERE classid = 'pg_class'::regclass AND refclassid = 'pg_class'::regclass
                       AND refobjid IN (SELECT oid FROM ours))
           ORDER BY relname"#,
        relations
    );
    query.fetch_all(sql).await
}
