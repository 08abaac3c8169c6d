//! Reading a backup without loading it: whose it is, whether it is whole, and what it holds.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, ensure};
use sha2::{Digest, Sha256};
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

use super::file::{self, Text};
use super::script::{self, Item};
use crate::store::{INSTALLATION_TABLE, MIGRATIONS_TABLE, MasterKey, Sequence, Table};

/// What a backup has of one schema. An archive of `pg_dump` has every schema of its database.
#[derive(Default)]
pub(super) struct Survey {
    pub(super) schema: String,
    pub(super) installation: Option<Installation>,
    /// With their checksums.
    pub(super) migrations: Vec<(i64, Vec<u8>)>,
    pub(super) tables: BTreeMap<String, Tally>,
    pub(super) sequences: Vec<Sequence>,
}

pub(super) struct Installation {
    /// It tells installations apart, and outlasts a restore and a new master key.
    pub(super) created_at: OffsetDateTime,
    pub(super) sealed_check: Vec<u8>,
}

/// Of a table's rows.
#[derive(PartialEq)]
pub(super) struct Tally {
    pub(super) rows: u64,
    pub(super) digest: [u8; 32],
}

impl Survey {
    /// Reads the whole file. Gives the installation in it that `opens`.
    pub(super) async fn of(path: &Path, opens: impl Fn(&[u8]) -> bool) -> anyhow::Result<Self> {
        let shown = path.display();
        std::fs::File::open(path).with_context(|| format!("cannot read {shown}"))?;
        let schemas =
            read(path).await.with_context(|| format!("{shown} is not a whole Keyfold backup"))?;
        let mut ours =
            Vec::from_iter(schemas.into_iter().filter(|schema| schema.installation.is_some()));
        ensure!(!ours.is_empty(), "{shown} is not a Keyfold backup");
        ours.retain(|schema| schema.installation.as_ref().is_some_and(|i| opens(&i.sealed_check)));
        ensure!(
            ours.len() < 2,
            "{shown} has several schemas that were sealed with this master.key"
        );
        ours.pop().with_context(|| {
            format!(
                "master.key is not the key that sealed {shown}; use the one that the server had when \
                 the backup was made"
            )
        })
    }

    async fn add_rows(&mut self, table: Table, text: &mut Text) -> anyhow::Result<()> {
        let (mut rows, mut digest) = (0, Sha256::new());
        while let Some(row) = text.row()? {
            digest.update(row);
            digest.update(b"\n");
            match &*table.name {
                INSTALLATION_TABLE => self.installation = Installation::read(&table, row),
                MIGRATIONS_TABLE => self.migrations.extend(migration(&table, row)),
                _ => {}
            }
            rows += 1;
            tokio::task::consume_budget().await;
        }
        self.tables.insert(table.name, Tally { rows, digest: digest.finalize().into() });
        Ok(())
    }
}

impl Installation {
    /// Those of a file, from as little of it as will do. One that cannot be read has none.
    pub(super) fn all_in(path: &Path) -> Vec<Self> {
        let mut found = Vec::new();
        let Ok(mut text) = file::open(path, Some(INSTALLATION_TABLE)) else { return found };
        while let Ok(Some(item)) = text.item() {
            match item {
                Item::Table(_, table) if table.name == INSTALLATION_TABLE => {
                    found.extend(text.row().ok().flatten().and_then(|row| Self::read(&table, row)));
                }
                Item::Table(..) => break,
                _ => {}
            }
        }
        found
    }

    pub(super) fn read(table: &Table, row: &[u8]) -> Option<Self> {
        let sealed_check = script::bytes(field(table, row, "sealed_check")?)?;
        // Postgres leaves out an offset's minutes if there are none.
        let time = str::from_utf8(field(table, row, "created_at")?).ok()?.replace(' ', "T");
        let parse = |text: &str| OffsetDateTime::parse(text, &Rfc3339).ok();
        Some(Self {
            created_at: parse(&time).or_else(|| parse(&format!("{time}:00")))?,
            sealed_check,
        })
    }

    pub(super) fn opens_with(&self, key: &MasterKey) -> bool {
        key.matches(&self.sealed_check)
    }
}

async fn read(path: &Path) -> anyhow::Result<Vec<Survey>> {
    let (mut text, mut schemas) = (file::open(path, None)?, BTreeMap::<String, Survey>::new());
    while let Some(item) = text.item()? {
        match item {
            Item::Table(schema, table) => {
                schemas.entry(schema).or_default().add_rows(table, &mut text).await?
            }
            Item::Sequence(schema, sequence) => {
                schemas.entry(schema).or_default().sequences.push(sequence)
            }
            Item::Encoding(_) => {}
        }
    }
    Ok(schemas.into_iter().map(|(schema, survey)| Survey { schema, ..survey }).collect())
}

fn migration(table: &Table, row: &[u8]) -> Option<(i64, Vec<u8>)> {
    let version = str::from_utf8(field(table, row, "version")?).ok()?.parse().ok()?;
    Some((version, script::bytes(field(table, row, "checksum")?)?))
}

fn field<'a>(table: &Table, row: &'a [u8], column: &str) -> Option<&'a [u8]> {
    script::fields(row).nth(table.columns.iter().position(|name| name == column)?)
}
