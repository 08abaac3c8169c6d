//! How a list differs from the database. Making a plan locks nothing.

use std::collections::{BTreeMap, HashMap, HashSet};

use keyfold_protocol::credential::Credential;
use keyfold_protocol::group::Roles;

use super::{BATCH, ImportError};
use crate::accounts::{Permission, Principal};
use crate::commissioning::{Column, Faults, List, ListedDevice, ListedGrant, Rejection};
use crate::manager::narrowing::{GrantImpact, Narrowing};
use crate::store::{self, Db, Description, DeviceId, DeviceRecord, GrantRow, GroupId, KeyHolder};
use crate::text;

const MAX_NEW_GROUPS: usize = 10_000;

pub(super) struct Plan<'a> {
    /// In the order of [`List::devices`].
    pub(super) devices: Vec<PlannedDevice<'a>>,
    pub(super) grants: Vec<PlannedGrant<'a>>,
    /// Every group that the list names, with its ID if it exists.
    pub(super) groups: BTreeMap<&'a str, Option<GroupId>>,
    pub(super) narrowing: Narrowing,
    pub(super) impact: GrantImpact,
}

pub(super) struct PlannedDevice<'a> {
    pub(super) listed: &'a ListedDevice,
    pub(super) existing: Option<DeviceRecord>,
    pub(super) description: Description,
}

pub(super) struct PlannedGrant<'a> {
    pub(super) listed: &'a ListedGrant,
    pub(super) existing: Option<GrantRow>,
}

impl<'a> Plan<'a> {
    /// `faults` are those that reading the list found. They are reported with those found here.
    pub(super) async fn make(
        db: &mut Db,
        list: &'a List,
        mut faults: Faults,
        who: &Principal,
    ) -> Result<Self, ImportError> {
        let names: HashSet<_> = list.grants.iter().map(|grant| grant.group.as_str()).collect();
        let names = Vec::from_iter(names);
        let ids = db.group_ids(&names).await?;
        if names.len() - ids.len() > MAX_NEW_GROUPS {
            let limit = format!("{MAX_NEW_GROUPS} new groups");
            return Err(ImportError::Rejected(Rejection::too_large(limit)));
        }
        let groups: BTreeMap<_, _> = names.iter().map(|n| (*n, ids.get(*n).copied())).collect();

        let (mut devices, mut held, mut keys) = (Vec::new(), HashMap::new(), HashMap::new());
        for batch in list.devices.chunks(BATCH) {
            let batch = plan_devices(db, batch, &mut keys, &mut faults).await?;
            let ids: Vec<_> = batch.iter().filter_map(PlannedDevice::id).collect();
            held.extend(db.operator_grants(&ids).await?.into_iter().map(|g| ((g.0, g.1), g)));
            check_reach(db, &batch, who, &mut faults).await?;
            devices.extend(batch);
        }

        check_spelling(db, list, &ids, who, &mut faults).await?;
        let mut grants = Vec::with_capacity(list.grants.len());
        for listed in &list.grants {
            if !who.may(Permission::Operate, Some(&listed.group)) {
                let cause = format!("{:?} is not one of your groups", listed.group);
                faults.add(listed.line, Column::Group, cause);
            }
            let pair = ids.get(&listed.group).copied().zip(devices[listed.device].id());
            let existing = pair.and_then(|pair| held.get(&pair).copied());
            grants.push(PlannedGrant { listed, existing });
        }
        if faults.count() > 0 {
            return Err(ImportError::Rejected(Rejection::Faulty(faults)));
        }
        let (narrowing, impact) = Default::default();
        let mut plan = Self { devices, grants, groups, narrowing, impact };
        plan.judge_narrowing(db).await?;
        Ok(plan)
    }

    /// Finds the members that can use a role which the list takes from them.
    pub(super) async fn judge_narrowing(&mut self, db: &mut Db) -> store::Result<()> {
        self.narrowing = Narrowing::of_grants(db, &self.changed_grants()).await?;
        self.impact = self.narrowing.impact(db).await?;
        Ok(())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.devices.iter().all(|device| device.existing.is_some() && device.edited().is_none())
            && self.grants.iter().all(PlannedGrant::is_unchanged)
    }

    /// The grants that exist with other roles, each with its new ones.
    pub(super) fn changed_grants(&self) -> Vec<GrantRow> {
        let changed = self.grants.iter().filter(|grant| !grant.is_unchanged());
        changed.filter_map(|g| g.existing.map(|old| (old.0, old.1, g.listed.roles))).collect()
    }
}

impl<'a> PlannedDevice<'a> {
    /// An empty cell leaves what the device has.
    fn new(listed: &'a ListedDevice, existing: Option<DeviceRecord>) -> Self {
        let old = existing.as_ref().map(|old| old.description.clone()).unwrap_or_default();
        let description = Description {
            title: listed.title.as_ref().map(|new| new.value.clone()).or(old.title),
            location: listed.location.as_ref().map(|new| new.value.clone()).or(old.location),
            labels: listed.labels.as_ref().map_or(old.labels, |new| new.value.clone()),
        };
        Self { listed, existing, description }
    }

    pub(super) fn id(&self) -> Option<DeviceId> {
        self.existing.as_ref().map(|device| device.id)
    }

    /// The device as it is now, if the list describes it otherwise.
    pub(super) fn edited(&self) -> Option<&DeviceRecord> {
        self.existing.as_ref().filter(|old| old.description != self.description)
    }

    /// The credential to enrol, if the device is new.
    pub(super) fn new_credential(&self) -> Option<&'a Credential> {
        self.listed.credential.as_ref().filter(|_| self.existing.is_none()).map(|new| &new.value)
    }

    fn new_key(&self) -> Option<[u8; 32]> {
        self.new_credential().map(|credential| credential.public_key().agreement_coordinate())
    }

    /// `holder` is whoever has the key of a new device already.
    fn fault(&self, holder: Option<&KeyHolder>) -> Option<(Column, String)> {
        let name = &self.listed.name;
        let given = self.listed.credential.as_ref().map(|given| given.value.as_bytes());
        let cause = match &self.existing {
            Some(old) if old.revoked_at.is_some() => {
                let cause = format!("{name:?} is revoked; remove its rows, or replace the device");
                return Some((Column::Name, cause));
            }
            Some(old) if given.is_some() && given != old.credential.as_deref() => format!(
                "{name:?} is enrolled with another credential, and an import never replaces a \
                 device; correct or empty the cell, or replace the device first"
            ),
            None if given.is_none() && !self.listed.has_bad_credential => format!(
                "{name:?} is not enrolled, so it needs a credential; a device with a pre-shared \
                 secret must be enrolled before the import"
            ),
            _ => holder?.to_string(),
        };
        Some((Column::Credential, cause))
    }
}

impl PlannedGrant<'_> {
    pub(super) fn old_roles(&self) -> Option<Roles> {
        self.existing.map(|(.., roles)| roles)
    }

    pub(super) fn is_unchanged(&self) -> bool {
        self.old_roles() == Some(self.listed.roles)
    }
}

/// `seen` has the keys of the new devices earlier in the list.
async fn plan_devices<'a>(
    db: &mut Db,
    listed: &'a [ListedDevice],
    seen: &mut HashMap<[u8; 32], &'a ListedDevice>,
    faults: &mut Faults,
) -> store::Result<Vec<PlannedDevice<'a>>> {
    let names: Vec<_> = listed.iter().map(|device| device.name.as_str()).collect();
    let existing = db.devices_named(&names).await?.into_iter();
    let mut existing: HashMap<_, _> = existing.map(|old| (old.name.clone(), old)).collect();
    let planned: Vec<_> =
        listed.iter().map(|new| PlannedDevice::new(new, existing.remove(&new.name))).collect();
    let keys: Vec<_> = planned.iter().filter_map(PlannedDevice::new_key).collect();
    let holders = db.key_holders(&keys).await?;
    let holders: HashMap<_, _> = holders.iter().map(|held| (held.key.as_slice(), held)).collect();
    for device in &planned {
        let (key, listed) = (device.new_key(), device.listed);
        let line = listed.credential.as_ref().map_or(listed.line, |given| given.line);
        let holder = key.and_then(|key| holders.get(key.as_slice()).copied());
        if let Some((column, cause)) = device.fault(holder) {
            faults.add(line, column, cause);
        } else if let Some(other) = key.and_then(|key| seen.insert(key, listed)) {
            let cause = format!("{:?} on line {} has the same key", other.name, other.line);
            faults.add(line, Column::Credential, cause);
        }
    }
    Ok(planned)
}

/// A new group whose name is nearly another's is more likely a slip, which would part devices that
/// have to talk to each other.
async fn check_spelling(
    db: &mut Db,
    list: &List,
    existing: &HashMap<String, GroupId>,
    who: &Principal,
    faults: &mut Faults,
) -> store::Result<()> {
    let outline = |name: &str| text::fold(name).trim_end_matches('.').to_owned();
    let names = db.group_names().await?;
    let visible = names.iter().filter(|name| who.may(Permission::Read, Some(name)));
    let mut spellings: HashMap<_, _> = visible.map(|name| (outline(name), name)).collect();
    for grant in list.grants.iter().filter(|grant| !existing.contains_key(&grant.group)) {
        let (new, first) = (&grant.group, spellings.entry(outline(&grant.group)));
        let first = *first.or_insert(new);
        if first != new {
            let advice = "correct it, or create the group first if it is another";
            faults.add(grant.line, Column::Group, format!("{new:?} is nearly {first:?}; {advice}"));
        }
    }
    Ok(())
}

/// An operator of some groups cannot redescribe a device that other groups use too.
async fn check_reach(
    db: &mut Db,
    devices: &[PlannedDevice<'_>],
    who: &Principal,
    faults: &mut Faults,
) -> store::Result<()> {
    if who.may(Permission::OperateAll, None) {
        return Ok(());
    }
    let edited: Vec<_> = devices.iter().filter_map(|device| Some(device.edited()?.id)).collect();
    let places = db.places(&edited, None).await?;
    for device in devices {
        let mut places = device.id().and_then(|id| places.get(&id)).into_iter().flatten();
        if places.any(|place| !who.may(Permission::Operate, Some(&place.group))) {
            let name = &device.listed.name;
            let cause = "is in a group that is not yours, so its location, title and labels stay";
            faults.add(device.listed.line, Column::Name, format!("{name:?} {cause} as they are"));
        }
    }
    Ok(())
}
