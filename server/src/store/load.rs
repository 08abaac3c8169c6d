//! Filling a database from a backup, in one transaction.
//!
//! The tables are made by this program's own migrations, as far as the backup had them. So a backup
//! supplies rows and numbers, and never SQL.

use anyhow::{Context, ensure};
use futures_util::TryStreamExt;
use sqlx::migrate::Migrator;
use sqlx::postgres::{PgConnectOptions, PgCopyIn};
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection, Postgres, Transaction};

use super::dump::{self, Sequence, Table, quoted};
use super::open::{MIGRATIONS, has_tables, migrate};
use super::writability::unless_standby_is_missing;
use super::{MasterKey, connect, fitness};

/// A connection to the database that is to be filled.
pub(crate) struct Destination {
    sql: PgConnection,
    options: PgConnectOptions,
}

pub(crate) struct Load<'a> {
    tx: Transaction<'a, Postgres>,
    options: &'a PgConnectOptions,
    tables: Vec<Table>,
    sequences: Vec<String>,
    /// The statements that bring the foreign keys and the triggers back.
    afterwards: Vec<String>,
}

/// The rows of one table, on their way in.
pub(crate) struct Rows<'a>(PgCopyIn<&'a mut PgConnection>);

/// What a trial found in a backup.
pub(crate) struct Contents {
    pub(crate) groups: i64,
    pub(crate) devices: i64,
    pub(crate) secrets: u64,
}

impl Destination {
    pub(crate) async fn connect(options: &PgConnectOptions) -> anyhow::Result<Self> {
        Ok(Self { sql: connect::connect(options).await?, options: options.clone() })
    }

    /// `migrations` are the backup's, with their checksums. A trial has a new schema to itself.
    pub(crate) async fn begin(
        &mut self,
        migrations: &[(i64, Vec<u8>)],
        is_trial: bool,
    ) -> anyhow::Result<Load<'_>> {
        let known = dump::migrations("backup", &Vec::from_iter(migrations.iter().map(|m| m.0)))?;
        if let Some(other) =
            known.iter().find(|m| !migrations.contains(&(m.version, m.checksum.to_vec())))
        {
            anyhow::bail!(
                "the backup's migration {} is not the one that this Keyfold has",
                other.version
            );
        }
        let mut tx = self.sql.begin().await?;
        if is_trial {
            let name = format!("keyfold_check_{:016x}", rand::random::<u64>());
            let create =
                AssertSqlSafe(format!("CREATE SCHEMA {name}; SET LOCAL search_path = {name}"));
            tx.execute(create).await.context("cannot make a scratch schema")?;
        }
        ensure!(
            !has_tables(&mut tx).await?,
            "the database is not empty, and a restore never overwrites one; restore into a new \
             data directory or database"
        );
        fitness::check(&mut tx).await?;
        let relations = Vec::from_iter(dump::relations(&known));
        migrate(&mut tx, &Migrator::with_migrations(known)).await?;

        let tables = dump::tables(&mut tx, &relations).await?;
        let sequences = dump::sequences(&mut tx, &relations).await?;
        let mut load =
            Load { tx, options: &self.options, tables, sequences, afterwards: Vec::new() };
        load.make_room(&relations).await?;
        Ok(load)
    }

    /// A trial that was not committed leaves nothing.
    pub(crate) async fn close(self) -> anyhow::Result<()> {
        Ok(self.sql.close().await?)
    }
}

impl Load<'_> {
    /// All that the backup must have.
    pub(crate) fn tables(&self) -> &[Table] {
        &self.tables
    }

    pub(crate) fn sequences(&self) -> &[String] {
        &self.sequences
    }

    /// Rows come in any order, and bring along what triggers and migrations once added to them.
    async fn make_room(&mut self, relations: &[String]) -> anyhow::Result<()> {
        let query = sqlx::query!(
            r#"WITH ours AS (SELECT to_regclass(name) AS name FROM unnest($1::text[]) name)
               SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', name, conname) AS "before!",
                      format('ALTER TABLE %s ADD CONSTRAINT %I %s', name, conname,
                             pg_get_constraintdef(oid)) AS "after!"
               FROM pg_constraint JOIN ours ON name = conrelid WHERE contype = 'f' AND conparentid = 0
               UNION ALL
               SELECT format('ALTER TABLE %s DISABLE TRIGGER %I', name, tgname),
                      format('ALTER TABLE %s ENABLE TRIGGER %I', name, tgname)
               FROM pg_trigger JOIN ours ON name = tgrelid WHERE NOT tgisinternal"#,
            relations
        );
        let steps = query.fetch_all(&mut *self.tx).await?;
        let (before, after): (Vec<_>, Vec<_>) =
            steps.into_iter().map(|s| (s.before, s.after)).unzip();
        self.afterwards = after;
        let empty = self.tables.iter().map(|table| format!("DELETE FROM {}", quoted(&table.name)));
        self.run(before.into_iter().chain(empty).collect()).await
    }

    /// `encoding` is that of the rows.
    pub(crate) async fn rows(&mut self, table: &Table, encoding: &str) -> anyhow::Result<Rows<'_>> {
        let copy =
            format!("COPY {} FROM STDIN (ENCODING {})", table.with_columns(), quoted(encoding));
        Ok(Rows(self.tx.copy_in_raw(&copy).await?))
    }

    pub(crate) async fn set(&mut self, sequence: &Sequence) -> anyhow::Result<()> {
        let Sequence { name, value, is_called } = sequence;
        let query =
            sqlx::query!("SELECT setval(to_regclass($1), $2, $3)", quoted(name), value, is_called);
        query.fetch_one(&mut *self.tx).await?;
        Ok(())
    }

    /// Checks the foreign keys, and brings the tables up to this release.
    pub(crate) async fn complete(&mut self) -> anyhow::Result<()> {
        let analyze = self.tables.iter().map(|table| format!("ANALYZE {}", quoted(&table.name)));
        let steps = self.afterwards.drain(..).chain(analyze).collect();
        self.run(steps).await?;
        migrate(&mut self.tx, &MIGRATIONS).await
    }

    /// Even if the restore gets no further, no server takes this for the database that it was.
    pub(crate) async fn commit(mut self) -> anyhow::Result<()> {
        sqlx::query!("UPDATE installation SET lineage = ''").execute(&mut *self.tx).await?;
        unless_standby_is_missing(self.options, async { Ok(self.tx.commit().await?) }).await
    }

    /// Opens every sealed value, and then undoes everything.
    pub(crate) async fn inspect(mut self, key: &MasterKey) -> anyhow::Result<Contents> {
        let mut secrets = 0;
        let all = Vec::from_iter(dump::relations(&Vec::from_iter(MIGRATIONS.iter().cloned())));
        for table in dump::tables(&mut self.tx, &all).await? {
            for column in table.columns.iter().filter(|column| column.starts_with("sealed_")) {
                let read =
                    format!("SELECT {column} FROM {} WHERE {column} IS NOT NULL", table.name);
                let mut values =
                    sqlx::query_scalar::<_, Vec<u8>>(AssertSqlSafe(read)).fetch(&mut *self.tx);
                while let Some(sealed) = values.try_next().await? {
                    key.reseal(&sealed, key)
                        .with_context(|| format!("in the table {}", table.name))?;
                    secrets += 1;
                }
            }
        }
        let query = sqlx::query!(
            r#"SELECT (SELECT count(*) FROM groups WHERE deleted_at IS NULL) AS "groups!",
                      (SELECT count(*) FROM devices WHERE deleted_at IS NULL) AS "devices!""#
        );
        let counts = query.fetch_one(&mut *self.tx).await?;
        self.tx.rollback().await?;
        Ok(Contents { groups: counts.groups, devices: counts.devices, secrets })
    }

    async fn run(&mut self, statements: Vec<String>) -> anyhow::Result<()> {
        self.tx.execute(AssertSqlSafe(statements.join(";"))).await?;
        Ok(())
    }
}

impl Rows<'_> {
    pub(crate) async fn send(&mut self, rows: &[u8]) -> anyhow::Result<()> {
        self.0.send(rows).await?;
        Ok(())
    }

    /// How many there were.
    pub(crate) async fn finish(self) -> anyhow::Result<u64> {
        Ok(self.0.finish().await?)
    }
}
