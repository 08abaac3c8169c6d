//! Loading a backup, for good or as a trial.

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use sqlx::postgres::PgConnectOptions;

use super::file::{self, Text};
use super::script::{self, Item};
use super::survey::Survey;
use crate::store::{Contents, Destination, Load, MasterKey, Table};

const BATCH: usize = 1 << 16;

/// A file that is whole, and that the master key opens.
pub(crate) struct Backup {
    path: PathBuf,
    survey: Survey,
    /// The tables and columns in it that are not Keyfold's, once it has been loaded.
    pub(crate) left_out: Vec<String>,
}

impl Backup {
    /// Reads all of it, before anything is made from it.
    pub(crate) async fn open(path: &Path, key: &MasterKey) -> anyhow::Result<Self> {
        let survey = Survey::of(path, |check| key.matches(check)).await?;
        Ok(Self { path: path.into(), survey, left_out: Vec::new() })
    }

    /// Into a database that has none of Keyfold's tables, wholly or not at all.
    pub(crate) async fn restore(&mut self, options: &PgConnectOptions) -> anyhow::Result<()> {
        let mut destination = Destination::connect(options).await?;
        self.load(&mut destination, false).await?.commit().await?;
        destination.close().await
    }

    /// Into a scratch schema, in a transaction that is never committed.
    pub(crate) async fn try_on(
        &mut self,
        options: &PgConnectOptions,
        key: &MasterKey,
    ) -> anyhow::Result<Contents> {
        let mut destination = Destination::connect(options).await?;
        let contents = self.load(&mut destination, true).await?.inspect(key).await?;
        destination.close().await.map(|()| contents)
    }

    async fn load<'a>(
        &mut self,
        destination: &'a mut Destination,
        is_trial: bool,
    ) -> anyhow::Result<Load<'a>> {
        let mut load = destination.begin(&self.survey.migrations, is_trial).await?;
        let (mut tables, mut sequences) = (load.tables().to_vec(), load.sequences().to_vec());
        let (mut text, mut encoding) = (file::open(&self.path, None)?, "UTF8".to_owned());
        while let Some(item) = text.item()? {
            match item {
                // That is how a database without an encoding passes Keyfold's UTF-8 on.
                Item::Encoding(name) if name == "SQL_ASCII" => {}
                Item::Encoding(name) => encoding = name,
                Item::Table(schema, table) if schema == self.survey.schema => {
                    let own = tables.extract_if(.., |own| own.name == table.name).next();
                    match own {
                        Some(own) => {
                            (self.fill(&mut load, &own, &table, &mut text, &encoding).await)
                                .with_context(|| format!("cannot load the table {}", table.name))?
                        }
                        None => self.left_out.push(table.name),
                    }
                }
                Item::Table(schema, table) => {
                    self.left_out.push(format!("{schema}.{}", table.name))
                }
                Item::Sequence(schema, sequence) => {
                    if schema == self.survey.schema && sequences.contains(&sequence.name) {
                        sequences.retain(|name| *name != sequence.name);
                        load.set(&sequence).await?;
                    }
                }
            }
        }
        let missing = Vec::from_iter(tables.into_iter().map(|table| table.name).chain(sequences));
        ensure!(missing.is_empty(), "the backup lacks {}", missing.join(", "));
        load.complete().await?;
        Ok(load)
    }

    /// `own` is the table as the migrations make it, and `found` as the backup has it.
    async fn fill(
        &mut self,
        load: &mut Load<'_>,
        own: &Table,
        found: &Table,
        text: &mut Text,
        encoding: &str,
    ) -> anyhow::Result<()> {
        let is_own =
            Vec::from_iter(found.columns.iter().map(|column| own.columns.contains(column)));
        let (columns, foreign): (Vec<_>, Vec<_>) =
            found.columns.iter().cloned().partition(|column| own.columns.contains(column));
        ensure!(columns.len() == own.columns.len(), "the backup lacks some of its columns");
        self.left_out.extend(foreign.iter().map(|column| format!("{}.{column}", own.name)));

        let mut rows = load.rows(&Table { name: own.name.clone(), columns }, encoding).await?;
        let mut batch = Vec::new();
        while let Some(row) = text.row()? {
            let kept = script::fields(row).zip(&is_own).filter(|(_, is_own)| **is_own);
            batch.extend(Vec::from_iter(kept.map(|(field, _)| field)).join(&b'\t'));
            batch.push(b'\n');
            if batch.len() >= BATCH {
                rows.send(&batch).await?;
                batch.clear();
            }
        }
        rows.send(&batch).await?;
        let expected = self.survey.tables.get(&own.name).map(|tally| tally.rows);
        ensure!(Some(rows.finish().await?) == expected, "the file has changed since it was opened");
        Ok(())
    }
}
