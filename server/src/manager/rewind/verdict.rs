//! Whether the database has gone back in time, and how far the witness can be believed.

use crate::witness::{Claim, Found};

pub(super) struct Evidence<'a> {
    pub(super) lineage_is_unbroken: bool,
    pub(super) found: &'a Found,
    pub(super) claim: Claim,
    /// The database's mark for the witness that was found.
    pub(super) mark: Option<i64>,
    pub(super) last_rewind: Option<i64>,
    /// Whether the database lacks a removal of the journal, or a change that this process made.
    pub(super) lacks_changes: bool,
    /// How many entries the journal has.
    pub(super) journaled: usize,
    pub(super) has_other_servers: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Verdict {
    /// Whether the database has yet to be moved forward.
    pub(super) is_rewound: bool,
    /// Whether the witness knows of a later state than the database had.
    pub(super) is_ahead: bool,
    /// Whether the record is the last that this witness wrote.
    pub(super) record_is_latest: bool,
    /// Whether the journal has every removal that it ever had, or the database does.
    pub(super) journal_is_whole: bool,
}

pub(super) fn judge(evidence: &Evidence<'_>) -> Verdict {
    let Evidence { found, claim, .. } = *evidence;
    let (record, mark) = (found.record(), evidence.mark.unwrap_or(0));
    let is_ahead = evidence.lacks_changes || record.is_some_and(|record| record.mark > mark);
    let was_moved_by_another = (record.zip(evidence.last_rewind))
        .is_some_and(|(record, rewind)| !record.rewinds.contains(&rewind));
    // The database is one mark ahead between its commit and the writing of the record.
    let came_back_together = matches!(found, Found::Copy(record) if mark <= record.mark + 1)
        && !evidence.has_other_servers;
    let is_rewound =
        !evidence.lineage_is_unbroken || !was_moved_by_another && (is_ahead || came_back_together);
    let record_is_latest = match (found, claim) {
        (Found::Nothing, _) => false,
        (_, Claim::Latest) => true,
        (Found::Copy(_), _) => false,
        (Found::Original(_), Claim::Snapshot) => is_ahead,
        (Found::Original(_), Claim::None) => true,
    };
    let is_cut = record.is_some_and(|record| evidence.journaled < record.removals);
    let can_be_refilled = !is_rewound && !was_moved_by_another;
    let journal_is_whole = record_is_latest && (!is_cut || can_be_refilled);
    Verdict { is_rewound, is_ahead, record_is_latest, journal_is_whole }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::witness::Record;

    fn record() -> Record {
        Record { mark: 10, removals: 3, rewinds: [1].into(), ..Record::default() }
    }

    /// Whether it is rewound, whether the record is the latest, and whether the journal is whole.
    fn verdict(found: &Found, edit: impl FnOnce(&mut Evidence<'_>)) -> [bool; 3] {
        let mut evidence = Evidence {
            lineage_is_unbroken: true,
            found,
            claim: Claim::None,
            mark: Some(10),
            last_rewind: Some(1),
            lacks_changes: false,
            journaled: 3,
            has_other_servers: false,
        };
        edit(&mut evidence);
        let verdict = judge(&evidence);
        [verdict.is_rewound, verdict.record_is_latest, verdict.journal_is_whole]
    }

    #[test]
    fn a_restart_is_no_rewind_even_after_a_crash_or_with_a_cut_journal() {
        let found = &Found::Original(record());
        assert_eq!(verdict(found, |_| ()), [false, true, true]);
        assert_eq!(verdict(found, |e| e.mark = Some(11)), [false, true, true]);
        assert_eq!(verdict(found, |e| e.journaled = 0), [false, true, true]);
        assert_eq!(verdict(&Found::Nothing, |e| e.mark = None), [false, false, false]);
    }

    #[test]
    fn whatever_the_witness_has_and_the_database_lacks_is_a_rewind() {
        let found = &Found::Original(record());
        assert_eq!(verdict(found, |e| e.mark = Some(9)), [true, true, true]);
        assert_eq!(verdict(found, |e| (e.mark, e.last_rewind) = (None, None)), [true, true, true]);
        assert_eq!(verdict(found, |e| e.lacks_changes = true), [true, true, true]);
        assert_eq!(verdict(found, |e| (e.mark, e.journaled) = (Some(9), 2)), [true, true, false]);
        assert_eq!(verdict(&Found::Nothing, |e| e.lacks_changes = true), [true, false, false]);
    }

    #[test]
    fn a_rewind_that_another_server_has_dealt_with_is_not_repeated() {
        let later = |e: &mut Evidence<'_>| (e.mark, e.last_rewind) = (Some(9), Some(2));
        assert_eq!(verdict(&Found::Original(record()), later), [false, true, true]);
        let cut = Found::Original(Record { removals: 4, ..record() });
        assert_eq!(verdict(&cut, later), [false, true, false]);
    }

    #[test]
    fn a_copy_may_have_come_back_with_the_database() {
        let found = &Found::Copy(record());
        assert_eq!(verdict(found, |_| ()), [true, false, false]);
        assert_eq!(verdict(found, |e| e.mark = Some(50)), [false, false, false]);
        assert_eq!(verdict(found, |e| e.has_other_servers = true), [false, false, false]);
        assert_eq!(verdict(found, |e| e.claim = Claim::Latest), [true, true, true]);
    }

    #[test]
    fn after_a_declared_snapshot_only_a_witness_that_is_ahead_was_outside_it() {
        let declared = |mark| {
            verdict(&Found::Original(record()), |e| {
                (e.lineage_is_unbroken, e.claim, e.mark) = (false, Claim::Snapshot, Some(mark));
            })
        };
        assert_eq!([declared(10), declared(9)], [[true, false, false], [true, true, true]]);
    }
}
