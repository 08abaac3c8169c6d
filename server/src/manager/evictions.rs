//! Evicting many members for the price of one epoch.

use std::collections::{HashMap, HashSet};

use super::change::Cause;
use super::narrowing::Narrowing;
use super::{Error, GrantImpact, Manager, Result, groups};
use crate::store::{Actor, Grants, Group};

const MAX_EVICTIONS: usize = 10_000;

impl Manager {
    /// Does for each device what [`Self::evict`] does, or for none of them. Returns the group, and
    /// how many were members.
    pub(crate) async fn evict_all(
        &self,
        actor: &Actor,
        group: &str,
        names: &[String],
    ) -> Result<(Group, usize)> {
        check_names(names)?;
        let mut tx = self.store.begin().await?;
        let devices = tx.lock_named_devices(names).await?;
        let mut change = groups::open(&mut tx, group, actor).await?;
        let ids: Vec<_> = devices.iter().map(|(id, _)| *id).collect();
        let granted: HashSet<_> =
            tx.delete_grants_of(change.group.id, &ids).await?.into_iter().collect();
        let members: HashMap<_, _> = tx.members(change.group.id).await?.into_iter().collect();

        let (mut found, mut evicted) = (HashSet::new(), 0);
        for (id, name) in &devices {
            tx.cut_off_tokens(name, Some(group)).await?;
            if granted.contains(id) {
                change.record(actor.did("grant.withdrawn").device(name));
                found.insert(name);
            }
            if let Some(member) = members.get(name) {
                change.remove(name, member, Cause::Eviction);
                found.insert(name);
                evicted += 1;
            }
        }
        check_found(group, names, &found)?;
        Ok((self.commit_one(tx, change).await?.group, evicted))
    }

    /// What [`Self::evict_all`] would cause now.
    pub(crate) async fn eviction_impact(
        &self,
        group: &str,
        names: &[String],
    ) -> Result<GrantImpact> {
        check_names(names)?;
        let db = &mut self.store.snapshot().await?;
        let id = db.group(group).await?.ok_or_else(|| Error::no_group(group))?.id;
        let devices = db.devices_named(&Vec::from_iter(names.iter().map(String::as_str))).await?;
        let uses = db.grant_uses(&Vec::from_iter(devices.iter().map(|d| (id, d.id)))).await?;
        let found =
            uses.iter().filter(|now| now.member.is_some() || now.grants != Grants::default());
        check_found(group, names, &found.map(|now| &now.device_name).collect())?;
        Ok(Narrowing::judge(uses, |_| Grants::default()).impact(db).await?)
    }
}

fn check_names(names: &[String]) -> Result<()> {
    if !(1..=MAX_EVICTIONS).contains(&names.len()) {
        return Err(Error::Invalid(format!("name from 1 to {MAX_EVICTIONS} devices")));
    }
    // Postgres cannot even compare text that has a NUL.
    names.iter().find(|name| name.contains('\0')).map_or(Ok(()), |name| Err(Error::no_device(name)))
}

fn check_found(group: &str, names: &[String], found: &HashSet<&String>) -> Result<()> {
    match names.iter().find(|name| !found.contains(name)) {
        Some(name) => Err(Error::NotFound(format!(
            "{name:?} is not a member of {group:?}, and has no grant there; no one was evicted"
        ))),
        None => Ok(()),
    }
}
