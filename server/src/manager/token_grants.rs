//! The grants that tokens give, and what follows when they shrink or end.

use std::collections::{BTreeMap, BTreeSet};

use keyfold_protocol::group::Roles;
use time::OffsetDateTime;

use super::Manager;
use super::change::{Cause, GroupChange};
use super::narrowing::Narrowing;
use crate::store::{self, Actor, DeviceId, GroupId, Tx};

/// Tokens ended in one transaction.
const MAX_EXPIRIES: i64 = 10_000;

impl Manager {
    /// Evicts the holders of expired tokens, at one epoch a group. Any number of servers may do so
    /// at once: the one that gets the locks second finds nothing left to do.
    pub(crate) async fn end_expired_tokens(&self) -> store::Result<()> {
        let holders = self.db().await?.holders_of_expired_tokens(MAX_EXPIRIES).await?;
        if !holders.is_empty() {
            let mut tx = self.store.begin().await?;
            let changes = end(&mut tx, &Actor::system(), &holders, None).await?;
            self.commit(tx, changes).await?;
        }
        Ok(())
    }
}

/// Ends the tokens of `holders` that are from `server`, or without one those that have expired.
pub(super) async fn end(
    tx: &mut Tx,
    actor: &Actor,
    holders: &[DeviceId],
    server: Option<i64>,
) -> store::Result<Vec<GroupChange>> {
    let (action, cause) = match server {
        Some(_) => ("token.withdrawn", Cause::GrantWithdrawn),
        None => ("token.expired", Cause::TokenExpired),
    };
    let ended = tx.end_tokens(holders, server).await?.into_iter();
    let (holders, events): (Vec<_>, Vec<_>) =
        ended.map(|(id, name)| (id, actor.did(action).device(&name))).unzip();
    tx.end_token_channels(&holders).await?;
    tx.record(&events).await?;
    replace(tx, actor, &holders, &[], None, cause).await
}

/// Gives the locked `holders` these grants in place of what tokens gave them before. Invariant 4:
/// a group in which one can still use a role that nothing grants is rekeyed in `tx`.
pub(super) async fn replace(
    tx: &mut Tx,
    actor: &Actor,
    holders: &[DeviceId],
    grants: &[(GroupId, Roles)],
    expires_at: Option<OffsetDateTime>,
    cause: Cause,
) -> store::Result<Vec<GroupChange>> {
    let mut affected: BTreeSet<_> = grants.iter().map(|(group, _)| group.0).collect();
    affected.extend(tx.groups_granted_by_token(holders).await?.iter().map(|group| group.0));
    let mut locked = BTreeMap::new();
    for id in affected {
        locked.extend(GroupChange::open(tx, GroupId(id), actor).await?.map(|change| (id, change)));
    }
    tx.delete_token_grants(holders).await?;
    let grants: Vec<_> =
        grants.iter().filter(|(g, _)| locked.contains_key(&g.0)).copied().collect();
    for holder in holders.iter().filter(|_| !grants.is_empty()) {
        tx.insert_token_grants(*holder, &grants, expires_at).await?;
    }
    let memberships = tx.memberships_of(holders).await?;
    let narrowing = Narrowing::judge(tx.grant_uses(&memberships).await?, |now| now.grants);
    let staged = |mut change| narrowing.stage(&mut change, cause).then_some(change);
    Ok(locked.into_values().filter_map(staged).collect())
}
