//! Starting on a database that may have gone back in time (docs/rewinds.md).
//!
//! No start trusts the stored counters: see [`crate::sequence_clock`] and [`super::identifiers`]. So
//! a rewind that goes unnoticed repeats nothing. One that is noticed also gets its removals back,
//! and new keys that every member will accept.

mod epochs;
mod marks;
mod replay;
mod verdict;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use time::format_description::well_known::Rfc3339;

use self::replay::Replay;
use self::verdict::{Evidence, Verdict, judge};
use super::Manager;
use super::change::{Cause, GroupChange};
use super::identifiers::Start;
use crate::sequence_clock::{Machine, TOLERANCE};
use crate::store::{self, Actor, Alarm, Attestation, Tx};
use crate::sync::lock;
use crate::witness::{Claim, Record};

/// Stands for a witness that can never be heard.
const UNKNOWN: i64 = 0;
const MISSING_SHOWN_FOR: Duration = Duration::from_hours(7 * 24);

impl Manager {
    /// Holds the database against the witness, and moves it forward if it has gone back, in one
    /// transaction. Until then the store serves no one. It gives no hints: the caller goes on to read
    /// everything.
    pub(crate) async fn move_forward(&self) -> anyhow::Result<()> {
        let (continuity, mut tx) = (self.store.continuity(), self.store.unvetted().begin().await?);
        let (witness, lineage) = (continuity.witness(), tx.lock_lineage().await?);
        let unusable = || format!("cannot use the witness in {}", witness.place());
        let (session, mut lost) = witness.open_whole().await.with_context(unusable)?;
        let mut record = session.found.record().cloned().unwrap_or_default();
        let known = tx.attestation(record.id).await?;
        let mut unjournaled = tx.removal_ids().await?;
        lost.retain(|entry| !unjournaled.remove(&entry.id));
        let has_own_changes = match continuity.unmarked() {
            Some(change) => tx.has_change(change).await?,
            None => true,
        };
        let has_other_servers = tx.has_other_servers().await?;
        let verdict = judge(&Evidence {
            lineage_is_unbroken: lineage.is_unbroken,
            found: &session.found,
            claim: witness.claim,
            mark: known.mark,
            last_rewind: known.rewinds.last().copied(),
            // The count tells even if the journal is lost, and the mark has not yet risen.
            lacks_changes: !lost.is_empty() || known.removals < record.removals || !has_own_changes,
            journaled: session.journaled().len(),
            has_other_servers,
        });
        let last_rewind = known.rewinds.last().copied();
        let is_as_it_was = continuity.has_admitted(&lineage.postgres_run)
            && !verdict.is_rewound
            && last_rewind == self.start().last_rewind;
        let mut is_first_run = continuity.is_first_run();
        if !is_as_it_was {
            let is_alone = !continuity.clock.is_running() && !has_other_servers;
            let is_new = self.start_clock(&mut tx, &record, &known, verdict).await?;
            self.start_epoch_clock(&mut tx, &record, verdict.is_rewound).await?;
            is_first_run = is_new && !verdict.is_rewound;
            if is_alone && !verdict.is_rewound {
                tx.hide_step_from_observers().await?;
            }
        }

        let mut state_as_of = None;
        if verdict.is_rewound {
            state_as_of = Some(record_rewind(&mut tx, &record, &known).await?);
        }
        let rewinds = tx.attestation(record.id).await?.rewinds;
        let start = match is_as_it_was {
            true => self.start(),
            false => Arc::new(Start::new(
                tx.current_epochs().await?,
                is_first_run,
                rewinds.last().copied(),
            )),
        };
        *lock(&self.start) = start;
        let replay = Replay::of(&mut tx, &lost).await?;
        let rekeyed = self.renew_groups(&mut tx, replay, verdict).await?;
        hear(&mut tx, &record, &known, verdict, witness.claim).await?;
        if let Some(as_of) = &state_as_of {
            // Last, because a stream of events passes over as many records as were lost.
            let event = Actor::system().did("database.rewound").with("state_as_of", as_of.clone());
            tx.record(&[event.with("groups", rekeyed)]).await?;
        } else if !verdict.record_is_latest && !has_other_servers && !known.witnesses.is_empty() {
            note_missing_witness(&mut tx, witness.place()).await?;
        }

        if !verdict.journal_is_whole {
            (record.id, record.mark, record.removals) = (rand::random_range(1..i64::MAX), 0, 0);
        }
        record.mark = tx.register_witness(record.id, &witness.place(), record.mark).await?;
        record.witnesses = tx.attestation(record.id).await?.witnesses;
        record.rewinds.extend(rewinds);
        record.sequence_clock = continuity.clock.reading();
        record.epoch_clock = continuity.epoch_clock.reading();
        record.note_sender_ids(marks::sender_id_counts(&tx.groups_with_few_sender_ids().await?));
        let unjournaled = tx.removals(&Vec::from_iter(unjournaled)).await?;
        let rewind = tx.last_rewind().await?.filter(|_| verdict.is_rewound);
        tx.commit().await?;
        // A witness that cannot be written must not keep members from their keys. It is tried again.
        if let Err(error) = session.save(unjournaled, Some(record)).await {
            tracing::error!(%error, "{}", unusable());
        }
        continuity.admit(lineage.postgres_run, is_first_run);

        if let Some(rewind) = rewind {
            self.counters.rekeys.with_label_values(&[Cause::Rewind.name()]).inc_by(rekeyed);
            let removals = match rewind.removals_may_be_lost {
                true => "removals may be lost",
                false => "no removal is lost",
            };
            tracing::warn!(
                state_as_of,
                removals_applied = rewind.removals_applied,
                "the database has gone back in time; every group has a new key, and {removals}"
            );
        }
        Ok(())
    }

    /// True for a new installation.
    async fn start_clock(
        &self,
        tx: &mut Tx,
        record: &Record,
        known: &Attestation,
        verdict: Verdict,
    ) -> store::Result<bool> {
        let clock = &self.store.continuity().clock;
        let (stored, anchor) = tx.sequence_clock().await?;
        let witnessed = Some(record.sequence_clock).filter(|reading| *reading > 0.0);
        let highest = stored.into_iter().chain(witnessed).reduce(f64::max);
        let machine = Machine::read();
        let mut reading = match clock.is_running() {
            true => clock.reading().max(highest.unwrap_or(0.0)),
            false => machine.first_reading(highest, anchor.as_ref(), &mut rand::rng()),
        };
        // Another server's clock may have been a little ahead of this one.
        if verdict.is_rewound && known.witnesses.union(&record.witnesses).count() > 1 {
            reading += TOLERANCE;
        }
        clock.start(reading);
        tx.start_sequence_clock(machine.anchor(reading).as_ref()).await?;
        Ok(highest.is_none())
    }

    /// Evicts those whom the journal removes, and after a rewind gives every group a new key and an
    /// unused Gid. Returns how many groups that are.
    async fn renew_groups(
        &self,
        tx: &mut Tx,
        replay: Replay,
        verdict: Verdict,
    ) -> store::Result<u64> {
        if !verdict.is_rewound && replay.applied.is_empty() {
            return Ok(0);
        }
        let ids = Vec::from_iter(tx.current_epochs().await?.into_keys());
        let open =
            |group: store::Group| (group.id.0, GroupChange::of_locked(group, &Actor::system()));
        let mut changes = BTreeMap::from_iter(tx.lock_groups(&ids).await?.into_iter().map(open));
        if verdict.is_rewound {
            for change in changes.values_mut() {
                change.rekey_after_rewind(self.epoch_ceiling(&change.group));
            }
        }
        replay.evict(tx, &mut changes).await?;
        let rekeyed = changes.values().filter(|change| !change.group.deleted).count() as u64;
        tx.record(&replay.events).await?;
        self.write_ahead(tx, changes.into_values().collect()).await?;
        if !replay.applied.is_empty() {
            tx.note_applied(&replay.applied).await?;
        }
        if verdict.is_rewound {
            tx.doubt_every_sender().await?;
        }
        Ok(rekeyed)
    }
}

/// Records a rewind on which no witness has been heard yet. Returns the time of the last change.
async fn record_rewind(
    tx: &mut Tx,
    record: &Record,
    known: &Attestation,
) -> anyhow::Result<String> {
    let mut witnesses = BTreeSet::from_iter(known.witnesses.union(&record.witnesses).copied());
    // A witness that is missing here, and that the database names, may yet be brought back.
    if record.id != UNKNOWN || witnesses.is_empty() {
        witnesses.insert(record.id);
    }
    let witnesses = Vec::from_iter(witnesses);
    // No witness covers the time between a state that the first release wrote and the upgrade.
    let with_unknown = [&witnesses[..], &[UNKNOWN]].concat();
    let is_of_first_release = known.witnesses.is_empty();
    if is_of_first_release {
        tx.pass_the_first_releases_ceiling().await?;
    }
    for group in tx.groups_with_few_sender_ids().await? {
        let is_covered =
            !is_of_first_release || record.sender_ids.contains_key(&group.name_for_witness());
        tx.stop_group(group.id, if is_covered { &witnesses } else { &with_unknown }).await?;
    }
    let lacking = if is_of_first_release { &with_unknown } else { &witnesses };
    Ok(tx.move_forward(lacking).await?.format(&Rfc3339)?)
}

/// Takes the witness's word on the rewinds that wait for it, as far as it can be believed.
async fn hear(
    tx: &mut Tx,
    record: &Record,
    known: &Attestation,
    verdict: Verdict,
    claim: Claim,
) -> store::Result<()> {
    let unless_only = |is_only: bool| Some(record.id).filter(|_| !is_only);
    if !verdict.is_rewound {
        // One that comes late may know of others, which began in the time that is lost.
        let unheard = Vec::from_iter(record.witnesses.difference(&known.witnesses).copied());
        tx.await_witnesses_with(record.id, &unheard).await?;
    }
    if verdict.journal_is_whole {
        let is_only = claim == Claim::Latest && !known.witnesses.is_empty();
        tx.hear_journal(unless_only(is_only), verdict.is_ahead).await?;
        tx.forget_ended_doubts().await?;
    }
    if verdict.record_is_latest {
        for group in tx.groups_with_few_sender_ids().await? {
            // One that it does not know has issued none through this server.
            let issued = record.sender_ids.get(&group.name_for_witness()).copied();
            let witness = unless_only(claim == Claim::Latest && issued.is_some());
            tx.hear_sender_ids(witness, group.id, issued.unwrap_or(0)).await?;
        }
    }
    Ok(())
}

/// For a start that has nothing by which to tell whether the database was put back.
async fn note_missing_witness(tx: &mut Tx, place: String) -> store::Result<()> {
    tracing::warn!(
        place,
        "the witness is missing; if the database was put back, removals may be lost"
    );
    let (kind, reason, lasts) = ("witness_missing", Some(place), Some(MISSING_SHOWN_FOR));
    let alarm = Alarm { kind, urgency: 1, group: None, device: None, amount: None, reason, lasts };
    tx.raise_alarm(&alarm).await
}
