//! Evicting many members for the price of one epoch.

use std::collections::{HashMap, HashSet};

use super::change::Cause;
use super::{Error, Manager, Result, groups};
use crate::store::{Actor, Group};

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
        if !(1..=MAX_EVICTIONS).contains(&names.len()) {
            return Err(Error::Invalid(format!("name from 1 to {MAX_EVICTIONS} devices")));
        }
        // Postgres cannot even compare text that has a NUL.
        if let Some(name) = names.iter().find(|name| name.contains('\0')) {
            return Err(Error::no_device(name));
        }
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
        if let Some(name) = names.iter().find(|name| !found.contains(name)) {
            return Err(Error::NotFound(format!(
                "{name:?} is not a member of {group:?}, and has no grant there; no one was evicted"
            )));
        }
        Ok((self.commit_one(tx, change).await?.group, evicted))
    }
}
