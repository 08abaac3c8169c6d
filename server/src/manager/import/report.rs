//! What an import did, or would do.

use serde::Serialize;
use utoipa::ToSchema;

use super::plan::{Plan, PlannedDevice, PlannedGrant};
use crate::manager::fingerprint;
use crate::manager::grants::role_names;
use crate::store::Description;

const MAX_ROWS: usize = 1000;

#[derive(Serialize, ToSchema)]
pub(crate) struct ImportReport {
    pub(crate) dry_run: bool,
    pub(crate) devices: Tally,
    pub(crate) grants: Tally,
    /// The groups that did not exist. They get the default settings.
    pub(crate) created_groups: Vec<String>,
    /// How many members are evicted because their roles are narrowed.
    pub(crate) evictions: usize,
    pub(crate) rekeyed_groups: Vec<String>,
    /// How many devices get a new key, each counted once.
    pub(crate) rekeyed_devices: u64,
    /// What was assumed about the file, or ignored in it.
    pub(crate) notes: Vec<String>,
    /// Up to 1,000 devices: the changed, then the created, then the unchanged.
    pub(crate) rows: Vec<ImportRow>,
    pub(crate) rows_omitted: usize,
}

#[derive(Default, Serialize, ToSchema)]
#[schema(as = ImportTally)]
pub(crate) struct Tally {
    pub(crate) created: usize,
    pub(crate) changed: usize,
    pub(crate) unchanged: usize,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = ImportOutcome)]
pub(crate) enum Outcome {
    Changed,
    Created,
    Unchanged,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct ImportRow {
    /// The device's first line.
    pub(crate) line: u32,
    pub(crate) name: String,
    /// Of the device itself, apart from its grants.
    pub(crate) outcome: Outcome,
    pub(crate) fingerprint: Option<String>,
    #[serde(flatten)]
    pub(crate) description: Description,
    /// The description before, if it changes.
    pub(crate) previous: Option<Description>,
    pub(crate) grants: Vec<ImportGrant>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct ImportGrant {
    pub(crate) line: u32,
    pub(crate) group: String,
    pub(crate) outcome: Outcome,
    pub(crate) roles: Vec<&'static str>,
    /// The roles before, if they change.
    pub(crate) previous: Option<Vec<&'static str>>,
    pub(crate) evicts: bool,
}

impl ImportReport {
    pub(super) fn new(plan: &Plan<'_>, dry_run: bool, notes: &[String]) -> Self {
        let mut grants = vec![Vec::new(); plan.devices.len()];
        plan.grants.iter().for_each(|grant| grants[grant.listed.device].push(grant));
        let mut devices: Vec<_> = plan.devices.iter().zip(grants).collect();
        devices.sort_by_cached_key(|(device, grants)| {
            grants.iter().map(|grant| grant.outcome()).fold(device.outcome(), Ord::min)
        });
        let created = plan.groups.iter().filter(|(_, id)| id.is_none());
        Self {
            dry_run,
            devices: plan.devices.iter().map(PlannedDevice::outcome).collect(),
            grants: plan.grants.iter().map(PlannedGrant::outcome).collect(),
            created_groups: created.map(|(name, _)| name.to_string()).collect(),
            evictions: plan.grants.iter().filter(|grant| plan.evicts(grant)).count(),
            rekeyed_groups: plan.impact.rekeyed_groups.clone(),
            rekeyed_devices: plan.impact.rekeyed_devices,
            notes: notes.to_vec(),
            rows: devices.iter().take(MAX_ROWS).map(|(d, grants)| plan.row(d, grants)).collect(),
            rows_omitted: devices.len().saturating_sub(MAX_ROWS),
        }
    }
}

impl Plan<'_> {
    fn row(&self, device: &PlannedDevice<'_>, grants: &[&PlannedGrant<'_>]) -> ImportRow {
        let enrolled = device.existing.as_ref().and_then(|old| old.credential.as_deref());
        let grants = grants.iter().map(|grant| ImportGrant {
            line: grant.listed.line,
            group: grant.listed.group.clone(),
            outcome: grant.outcome(),
            roles: role_names(grant.listed.roles),
            previous: grant.old_roles().filter(|_| !grant.is_unchanged()).map(role_names),
            evicts: self.evicts(grant),
        });
        ImportRow {
            line: device.listed.line,
            name: device.listed.name.clone(),
            outcome: device.outcome(),
            fingerprint: device
                .new_credential()
                .map(|c| c.as_bytes())
                .or(enrolled)
                .map(fingerprint),
            description: device.description.clone(),
            previous: device.edited().map(|old| old.description.clone()),
            grants: grants.collect(),
        }
    }

    fn evicts(&self, grant: &PlannedGrant<'_>) -> bool {
        grant.existing.is_some_and(|(group, device, _)| self.narrowing.evicts(group, device))
    }
}

impl PlannedDevice<'_> {
    fn outcome(&self) -> Outcome {
        Outcome::of(self.existing.is_some(), self.edited().is_none())
    }
}

impl PlannedGrant<'_> {
    fn outcome(&self) -> Outcome {
        Outcome::of(self.existing.is_some(), self.is_unchanged())
    }
}

impl Outcome {
    fn of(exists: bool, is_same: bool) -> Self {
        match (exists, is_same) {
            (false, _) => Self::Created,
            (true, false) => Self::Changed,
            (true, true) => Self::Unchanged,
        }
    }
}

impl FromIterator<Outcome> for Tally {
    fn from_iter<I: IntoIterator<Item = Outcome>>(outcomes: I) -> Self {
        let mut tally = Self::default();
        for outcome in outcomes {
            match outcome {
                Outcome::Created => tally.created += 1,
                Outcome::Changed => tally.changed += 1,
                Outcome::Unchanged => tally.unchanged += 1,
            }
        }
        tally
    }
}
