//! What follows when a device's grants shrink. Every change of grants, and every preview of one,
//! is judged here.

use std::collections::{BTreeMap, BTreeSet};

use keyfold_protocol::group::Roles;
use serde::Serialize;
use utoipa::ToSchema;

use super::access::may_join;
use super::change::{Cause, GroupChange};
use super::grants::role_names;
use crate::store::{self, Db, DeviceId, GrantRow, GrantUse, Grants, GroupId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Consequence {
    /// The member keeps its place. The rekey makes its peers drop its earlier Sender IDs.
    Rekey,
    Eviction,
}

/// The members that could use a role which they are about to lose.
#[derive(Default)]
pub(super) struct Narrowing(BTreeMap<(i64, DeviceId), (GrantUse, Consequence, Roles)>);

/// What a change of grants would cause now.
#[derive(Default, Serialize, ToSchema)]
pub(crate) struct GrantImpact {
    /// The devices that would be evicted.
    pub(crate) evicted: Vec<String>,
    /// The roles that members can use under the current key, and would lose.
    pub(crate) lost_roles: Vec<&'static str>,
    /// Each would be rekeyed once.
    pub(crate) rekeyed_groups: Vec<String>,
    /// How many devices would get a new key, each counted once.
    pub(crate) rekeyed_devices: u64,
}

impl Narrowing {
    /// `after` gives the grants that each would have instead.
    pub(super) fn judge(uses: Vec<GrantUse>, mut after: impl FnMut(&GrantUse) -> Grants) -> Self {
        let judged = uses.into_iter().filter_map(|now| {
            let (consequence, lost) = consequence(&now, after(&now))?;
            Some(((now.group.0, now.device), (now, consequence, lost)))
        });
        Self(judged.collect())
    }

    /// For operators' grants that are yet to be written.
    pub(super) async fn of_grants(db: &mut Db, grants: &[GrantRow]) -> store::Result<Self> {
        let new: BTreeMap<_, _> = grants.iter().map(|(g, d, roles)| ((g.0, *d), *roles)).collect();
        let pairs = Vec::from_iter(grants.iter().map(|(group, device, _)| (*group, *device)));
        Ok(Self::judge(db.grant_uses(&pairs).await?, |now| {
            let operator = new.get(&(now.group.0, now.device)).copied().unwrap_or_default();
            Grants { operator, ..now.grants }
        }))
    }

    pub(super) fn evicts(&self, group: GroupId, device: DeviceId) -> bool {
        self.0.get(&(group.0, device)).is_some_and(|(_, what, _)| *what == Consequence::Eviction)
    }

    /// Adds the evictions and the rekey of one locked group. False if there are none.
    pub(super) fn stage(&self, change: &mut GroupChange, cause: Cause) -> bool {
        let group = change.group.id.0;
        let own = self.0.range((group, DeviceId(i64::MIN))..=(group, DeviceId(i64::MAX)));
        let mut any = false;
        for (_, (now, consequence, _)) in own {
            any = true;
            match (consequence, &now.member) {
                (Consequence::Eviction, Some(member)) => {
                    change.remove(&now.device_name, member, cause);
                }
                _ => change.rekey(cause),
            }
        }
        any
    }

    pub(super) async fn impact(&self, db: &mut Db) -> store::Result<GrantImpact> {
        if self.0.is_empty() {
            return Ok(GrantImpact::default());
        }
        let all = || self.0.values().map(|(now, ..)| now);
        let evicted = || all().filter(|now| self.evicts(now.group, now.device));
        let groups: BTreeMap<_, _> = all().map(|now| (now.group_name.clone(), now.group)).collect();
        let ids = Vec::from_iter(groups.values().copied());
        let leaving = Vec::from_iter(evicted().map(|now| (now.group, now.device)));
        let names = BTreeSet::from_iter(evicted().map(|now| now.device_name.clone()));
        Ok(GrantImpact {
            evicted: Vec::from_iter(names),
            lost_roles: role_names(self.0.values().flat_map(|(.., lost)| lost.iter()).collect()),
            rekeyed_groups: groups.into_keys().collect(),
            rekeyed_devices: db.count_members_without(&ids, &leaving).await?,
        })
    }
}

/// With the roles that are lost. What counts is every role that the device can still use under the
/// current key (invariant 4).
fn consequence(now: &GrantUse, after: Grants) -> Option<(Consequence, Roles)> {
    let roles = now.member.as_ref()?.profile.roles;
    // Whoever holds the device's own channels need not hold its token, so the token cannot make up
    // for what an operator takes from them.
    let loses_own = now.has_own_channel
        && may_join(now.grants.operator)
        && !after.operator.covers(now.grants.operator);
    let lost = beyond(roles, after.on_channel(now.by_token && !loses_own));
    if !lost.is_empty() {
        return Some((Consequence::Eviction, lost));
    }
    let lost = beyond(now.former_roles, after.on_channel(!loses_own));
    (!lost.is_empty()).then_some((Consequence::Rekey, lost))
}

fn beyond(used: Roles, granted: Roles) -> Roles {
    used.iter().filter(|role| !granted.has(*role)).collect()
}

#[cfg(test)]
mod tests {
    use keyfold_protocol::group::{Epoch, Role};

    use super::Consequence::{Eviction, Rekey};
    use super::*;
    use crate::store::{Member, MemberId, Profile};

    const BOTH: Roles = Roles::SENDERS;

    fn responder() -> Roles {
        Role::Responder.into()
    }

    fn grants(operator: Roles, token: Roles) -> Grants {
        Grants { operator, token }
    }

    fn member(roles: Roles, grants: Grants) -> GrantUse {
        let profile = Profile { roles, sender: None, scope: vec![], cnonce: vec![] };
        let device = DeviceId(1);
        GrantUse {
            group: GroupId(1),
            group_name: "lights".into(),
            device,
            device_name: "switch".into(),
            grants,
            member: Some(Member { id: MemberId(1), device, first_epoch: Epoch(1), profile }),
            by_token: false,
            has_own_channel: true,
            former_roles: Roles::NONE,
        }
    }

    fn outcome(now: &GrantUse, after: Grants) -> Option<Consequence> {
        consequence(now, after).map(|(consequence, _)| consequence)
    }

    #[test]
    fn a_role_of_an_earlier_sender_id_costs_a_rekey_and_a_present_one_the_membership() {
        let (before, after) = (grants(BOTH, Roles::NONE), grants(responder(), Roles::NONE));
        let lost = Roles::from(Role::Requester);
        assert_eq!(consequence(&member(BOTH, before), after), Some((Eviction, lost)));
        assert_eq!(consequence(&member(responder(), before), after), None);
        let rejoined = GrantUse { former_roles: BOTH, ..member(responder(), before) };
        assert_eq!(consequence(&rejoined, after), Some((Rekey, lost)));
        assert_eq!(outcome(&GrantUse { member: None, ..rejoined }, after), None);
    }

    #[test]
    fn a_token_keeps_in_only_a_member_that_has_no_other_way_to_the_key() {
        let (before, after) = (grants(BOTH, BOTH), grants(responder(), BOTH));
        let on = |by_token, has_own_channel| GrantUse {
            by_token,
            has_own_channel,
            ..member(BOTH, before)
        };
        assert_eq!(outcome(&on(true, false), after), None);
        assert_eq!(outcome(&on(true, true), after), Some(Eviction));
        assert_eq!(outcome(&on(false, true), after), Some(Eviction));
    }

    #[test]
    fn an_operators_grant_counts_on_every_channel_and_a_new_one_takes_nothing() {
        let holder = |before| GrantUse { by_token: true, ..member(BOTH, before) };
        assert_eq!(outcome(&holder(grants(BOTH, BOTH)), grants(BOTH, Roles::NONE)), None);
        let by_token_alone = holder(grants(Roles::NONE, BOTH));
        assert_eq!(outcome(&by_token_alone, grants(responder(), BOTH)), None);
        assert_eq!(outcome(&by_token_alone, grants(Roles::NONE, responder())), Some(Eviction));
    }
}
