//! Reading the whole chain, to find what was altered, removed or added.

use std::collections::HashMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::chain::BATCH;
use super::{Audit, Checkpoint};
use crate::manager::Result;
use crate::store::{Chain, ChainKey, Entry, Mark, Pair};

const MAX_FAULTS: usize = 100;

#[derive(Serialize, ToSchema)]
pub(crate) struct Verdict {
    pub(crate) intact: bool,
    /// The outcome in plain words. It names the first fault.
    pub(crate) summary: String,
    /// How many records were read.
    pub(crate) records: u64,
    /// The first hundred, in the order of the chain.
    pub(crate) faults: Vec<Fault>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Fault {
    pub(crate) kind: FaultKind,
    pub(crate) position: Option<i64>,
    /// The record's `id`, if it is there.
    pub(crate) record: Option<i64>,
    pub(crate) message: String,
}

#[derive(Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum FaultKind {
    Altered,
    Missing,
    Inserted,
    Truncated,
    EndsAltered,
    Diverged,
    ForeignCheckpoint,
}

impl Audit {
    /// Links what is waiting, then checks every record, and the chain against `checkpoint`.
    pub(crate) async fn verify(&self, checkpoint: Option<&Checkpoint>) -> Result<Verdict> {
        let vouched = checkpoint.map(|checkpoint| self.open_checkpoint(checkpoint)).transpose()?;
        let _turn = self.verifying.lock().await;
        self.link_all().await?;
        let mut db = self.store.snapshot().await?;
        let key = db.chain_key().await?;
        let chain = db.chain(&key).await?;
        let originals = db.repeated_records(MAX_FAULTS as i64).await?.into_iter().collect();
        let mut walk = Walk::new(key, chain, vouched.clone().flatten(), originals);
        let mut after = Pair(i64::MIN, i64::MIN);
        loop {
            let entries = db.entries(after, BATCH).await?;
            let Some(last) = entries.last() else { break };
            after = Pair(last.mark.position, last.record.id);
            entries.into_iter().for_each(|entry| walk.step(entry));
        }
        walk.check_end();
        if vouched == Some(None) {
            let text = "The checkpoint is not signed with this installation's key: it was \
                        altered, it is another's, or the key was replaced.";
            walk.fault(FaultKind::ForeignCheckpoint, None, None, text.into());
        }
        Ok(walk.verdict())
    }
}

struct Walk {
    key: ChainKey,
    chain: Chain,
    vouched: Option<Mark>,
    /// The IDs that more than one record has, each with the position of the first.
    originals: HashMap<i64, i64>,
    previous: Mark,
    /// The ID of the record at `previous`.
    previous_id: Option<i64>,
    records: u64,
    faults: Vec<Fault>,
}

impl Walk {
    fn new(
        key: ChainKey,
        chain: Chain,
        vouched: Option<Mark>,
        originals: HashMap<i64, i64>,
    ) -> Self {
        let previous = chain.base.clone();
        let faults = Vec::new();
        let mut walk = Self {
            key,
            chain,
            vouched,
            originals,
            previous,
            previous_id: None,
            records: 0,
            faults,
        };
        walk.compare_with_checkpoint();
        walk
    }

    fn step(&mut self, Entry { record, tag, mark }: Entry) {
        self.records += 1;
        let (id, position) = (record.id, mark.position);
        let beyond_head = self.chain.authentic && position > self.chain.head.position;
        if position <= self.previous.position || beyond_head {
            let text = format!("Record {id} was inserted at position {position}.");
            return self.fault(FaultKind::Inserted, Some(position), Some(id), text);
        }
        let is_genuine = self.key.tag(&record) == tag;
        let is_linked = self.key.follow(&self.previous, &record) == mark;
        // After a gap, the link cannot be checked, but the tag still can.
        let after_gap = position - 1 > self.previous.position;
        if after_gap {
            self.lost(FaultKind::Missing, position - 1);
        }
        if is_linked && !is_genuine {
            let text = format!(
                "Record {id}, at position {position}, is not as Keyfold wrote it: \
                 it was inserted, or altered before it was linked."
            );
            self.fault(FaultKind::Inserted, Some(position), Some(id), text);
        } else if !is_genuine || !(is_linked || after_gap) {
            let text = format!("Record {id}, at position {position}, was altered.");
            self.fault(FaultKind::Altered, Some(position), Some(id), text);
        } else if let Some(first) = self.originals.get(&id).filter(|first| **first < position) {
            let text =
                format!("Record {id}, at position {position}, is a copy of position {first}.");
            self.fault(FaultKind::Inserted, Some(position), Some(id), text);
        }
        (self.previous, self.previous_id) = (mark, Some(id));
        self.compare_with_checkpoint();
    }

    fn compare_with_checkpoint(&mut self) {
        let Mark { position, link } = &self.previous;
        if self
            .vouched
            .as_ref()
            .is_some_and(|mark| mark.position == *position && mark.link != *link)
        {
            let text = format!(
                "The log differs from the checkpoint at or before position {position}: \
                 it was put back to an earlier state, and has grown since."
            );
            self.fault(FaultKind::Diverged, Some(*position), self.previous_id, text);
        }
    }

    fn check_end(&mut self) {
        let vouched = self.vouched.as_ref().map_or(0, |mark| mark.position);
        let end = self.chain.head.position.max(vouched);
        if self.previous.position < end {
            self.lost(FaultKind::Truncated, end);
        }
        if !self.chain.authentic {
            let text = "The stored ends of the chain were altered, so records may be missing \
                        at its start or its end.";
            self.fault(FaultKind::EndsAltered, None, None, text.into());
        }
    }

    /// Nothing is there after the previous record, up to the position `last`.
    fn lost(&mut self, kind: FaultKind, last: i64) {
        let first = self.previous.position.saturating_add(1);
        let place =
            self.previous_id.map_or("at the start".into(), |id| format!("after record {id}"));
        let text = match first == last {
            true => format!("The record at position {first} is missing, {place}."),
            false => format!("The records at positions {first} to {last} are missing, {place}."),
        };
        self.fault(kind, Some(first), None, text);
    }

    fn fault(&mut self, kind: FaultKind, position: Option<i64>, id: Option<i64>, message: String) {
        if self.faults.len() < MAX_FAULTS {
            self.faults.push(Fault { kind, position, record: id, message });
        }
    }

    fn verdict(self) -> Verdict {
        let Self { records, faults, chain, vouched, .. } = self;
        let checkpoint = match vouched {
            None => "",
            Some(mark) if mark.position >= chain.base.position => " It matches the checkpoint.",
            Some(_) => " The checkpoint proves nothing, as retention has removed its records.",
        };
        let end = chain.head.position;
        let summary = faults.first().map_or_else(
            || format!("The audit log is intact up to position {end}.{checkpoint}"),
            |fault| fault.message.clone(),
        );
        Verdict { intact: faults.is_empty(), summary, records, faults }
    }
}
