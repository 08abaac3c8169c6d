//! Writing a plan. The bulk comes first, and the groups that exist are locked last, so that joins
//! and evictions wait only for what has to be judged against them.

use std::collections::{BTreeSet, HashMap};

use keyfold_protocol::cose::SignAlg;
use keyfold_protocol::group::Parameters;

use super::BATCH;
use super::plan::{Plan, PlannedDevice};
use crate::manager::change::{Cause, GroupChange};
use crate::manager::{Error, Manager, Result, devices, grants};
use crate::store::{Actor, Description, DeviceId, GroupId, Policy, Tx};

/// Returns the changes that are left to commit, and the groups that were created.
pub(super) async fn apply(
    manager: &Manager,
    tx: &mut Tx,
    actor: &Actor,
    plan: &mut Plan<'_>,
) -> Result<(Vec<GroupChange>, Vec<GroupId>)> {
    lock_devices(tx, plan).await?;
    let mut devices = Vec::with_capacity(plan.devices.len());
    for batch in plan.devices.chunks(BATCH) {
        devices.extend(write_devices(tx, actor, batch).await?);
    }
    let created = create_groups(manager, tx, actor, plan).await?;
    tx.forget_plans().await?;

    // A new grant only allows more, and no one sees it before the commit: it needs no group's lock.
    let mut existing = BTreeSet::new();
    for batch in plan.grants.chunks(BATCH) {
        let (mut rows, mut events) = (Vec::new(), Vec::new());
        for grant in batch.iter().filter(|grant| !grant.is_unchanged()) {
            let (group, device) = (grant.listed.group.as_str(), grant.listed.device);
            let found = plan.groups.get(group).copied().flatten();
            existing.extend(found);
            if grant.existing.is_none() {
                let id = found.or(created.get(group).copied()).ok_or_else(overtaken)?;
                rows.push((id, devices[device], grant.listed.roles));
            }
            let name = &plan.devices[device].listed.name;
            events.push(grants::granted(actor, name, grant.listed.roles).group(group));
        }
        ensure(tx.insert_grants(&rows).await?)?;
        tx.record(&events).await?;
    }
    let event = actor.did("devices.imported").with("devices", plan.devices.len());
    tx.record(&[event.with("grants", plan.grants.len())]).await?;

    let changes = change_roles(tx, actor, plan, &Vec::from_iter(existing)).await?;
    Ok((changes, created.into_values().collect()))
}

/// Only those that change, since operators and tokens wait for a locked device.
async fn lock_devices(tx: &mut Tx, plan: &Plan<'_>) -> Result<()> {
    let regranted = plan.grants.iter().filter(|grant| !grant.is_unchanged());
    let touched: HashMap<_, _> = (plan.devices.iter().filter_map(PlannedDevice::edited))
        .chain(regranted.filter_map(|grant| plan.devices[grant.listed.device].existing.as_ref()))
        .map(|device| (device.id, device.revision))
        .collect();
    let ids: Vec<_> = touched.keys().copied().collect();
    ensure(tx.lock_devices(&ids).await? == touched)
}

/// Returns the ID of each.
async fn write_devices(
    tx: &mut Tx,
    actor: &Actor,
    batch: &[PlannedDevice<'_>],
) -> Result<Vec<DeviceId>> {
    let (mut new, mut edited, mut events) = (Vec::new(), Vec::new(), Vec::new());
    for device in batch {
        let (name, description) = (device.listed.name.as_str(), &device.description);
        if let Some(credential) = device.new_credential() {
            new.push((name, credential, description));
            events.push(devices::enrolled(actor, name, Some(credential)));
        } else if let Some(old) = device.edited() {
            edited.push((old.id, name, description));
            events.push(devices::changed(actor, old, description));
        }
    }
    let ids: HashMap<_, _> = tx.insert_devices(&new).await?.into_iter().collect();
    tx.describe_devices(&edited).await?;
    tx.record(&events).await?;
    let id = |device: &PlannedDevice<'_>| device.id().or(ids.get(&device.listed.name).copied());
    batch.iter().map(id).collect::<Option<_>>().ok_or_else(overtaken)
}

async fn create_groups(
    manager: &Manager,
    tx: &mut Tx,
    actor: &Actor,
    plan: &Plan<'_>,
) -> Result<HashMap<String, GroupId>> {
    let (parameters, policy) = (Parameters::new(SignAlg::EdDsa), Policy::default());
    let names: Vec<_> = plan.groups.iter().filter(|(_, id)| id.is_none()).map(|g| *g.0).collect();
    let groups = tx.insert_groups(&names, &parameters, &policy).await?;
    ensure(groups.len() == names.len())?;
    tx.forget_plans().await?;
    let blank = Description::default();
    let described: Vec<_> = groups.iter().map(|group| (group, &blank)).collect();
    tx.describe_groups(&described).await?;
    let ids = groups.iter().map(|group| (group.name.clone(), group.id)).collect();
    let changes = groups.into_iter().map(|group| GroupChange::creating(group, actor));
    manager.write_ahead(tx, changes.collect()).await?;
    Ok(ids)
}

/// Locks the groups whose grants change, which also shows that none was deleted meanwhile. Roles
/// change under that lock, and a member that holds others is evicted (invariant 6).
async fn change_roles(
    tx: &mut Tx,
    actor: &Actor,
    plan: &mut Plan<'_>,
    groups: &[GroupId],
) -> Result<Vec<GroupChange>> {
    let changed = plan.changed_grants();
    let locked = tx.lock_groups(groups).await?;
    plan.judge_narrowing(tx).await?;
    ensure(locked.len() == groups.len() && tx.update_grants(&changed).await?)?;
    let changes = locked.into_iter().filter_map(|group| {
        let mut change = GroupChange::of_locked(group, actor);
        plan.narrowing.stage(&mut change, Cause::GrantWithdrawn).then_some(change)
    });
    Ok(changes.collect())
}

fn ensure(as_planned: bool) -> Result<()> {
    as_planned.then_some(()).ok_or_else(overtaken)
}

fn overtaken() -> Error {
    Error::Conflict(
        "someone changed a device or group of the list during the import, so nothing was \
         imported; try again"
            .into(),
    )
}
