//! Committing batches of joins. Groups whose batches are ready together share a transaction.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use keyfold_protocol::ace::ErrorId;
use keyfold_protocol::credential::Credential;
use keyfold_protocol::group::{Epoch, Roles, SenderId};
use keyfold_protocol::lkh::Tree;

use super::change::{Committed, GroupChange};
use super::identifiers::Start;
use super::join::{Proof, beyond_grant, invalid_proof};
use super::{Caller, Manager, Refusal};
use crate::store::{self, Actor, DeviceId, Group, GroupId, Member, Profile, Sender, Tx};

/// How many proofs one challenge can serve.
const PROOFS_PER_CHALLENGE: i32 = 256;

/// A Join Request that passed every check that needs no lock.
pub(super) struct Application {
    pub(super) caller: Caller,
    pub(super) roles: Roles,
    /// `None` for a monitor.
    pub(super) offer: Option<Offer>,
    /// `None` if possession was proved earlier.
    pub(super) proof: Option<Proof>,
    pub(super) scope: Vec<u8>,
    pub(super) cnonce: Vec<u8>,
    pub(super) key_hierarchy: bool,
    pub(super) control_uri: Option<String>,
}

/// A credential, with the coordinate that tells its holder from any other.
pub(super) struct Offer {
    pub(super) credential: Credential,
    public_key: [u8; 32],
}

pub(super) struct Admitted {
    /// As of the commit.
    pub(super) group: Arc<Group>,
    pub(super) tree: Option<Arc<Tree>>,
    pub(super) member: Member,
    pub(super) again: bool,
}

pub(super) type Verdict = Result<Admitted, Refusal>;

/// Applications to one group, each from another device.
#[derive(Clone)]
pub(super) struct Batch {
    pub(super) group: GroupId,
    pub(super) applications: Arc<[Application]>,
}

/// A device, its new profile, and its first epoch if it is a member already.
type Staged = Result<(DeviceId, Profile, Option<Epoch>), Refusal>;

impl Manager {
    /// No group waits here for another's lock or ceiling, or fails by another's fault. Such a batch gets `None`,
    /// and must be committed alone. So must one that shares a device with an earlier one.
    pub(super) async fn commit_together(
        &self,
        batches: Vec<Batch>,
    ) -> store::Result<Vec<Option<Vec<Verdict>>>> {
        let mut devices = HashSet::new();
        let mut is_apart =
            |b: &&Batch| b.applications.iter().all(|a| devices.insert(a.caller.device));
        let apart: HashMap<_, _> =
            batches.iter().filter(&mut is_apart).map(|b| (b.group, b)).collect();
        let together = async {
            let mut tx = self.store.hot().begin().await?;
            let groups = tx.lock_free_groups(&Vec::from_iter(apart.keys().copied())).await?;
            let locked = (groups.into_iter())
                .filter_map(|group| Some((*apart.get(&group.id)?, group)))
                .filter(|(_, group)| self.has_room(group));
            self.commit_batches(tx, locked.collect()).await
        };
        let mut verdicts = match together.await {
            Err(error) if error.is_about_data() => HashMap::new(),
            verdicts => verdicts?,
        };
        Ok(batches.iter().map(|batch| verdicts.remove(&batch.group)).collect())
    }

    pub(super) async fn commit_alone(&self, batch: &Batch) -> Result<Vec<Verdict>, Refusal> {
        let mut tx = self.store.hot().begin().await?;
        let group = tx.lock_group(batch.group).await?.ok_or(Refusal::NoGroup)?;
        let mut verdicts = self.commit_batches(tx, vec![(batch, group)]).await?;
        verdicts.remove(&batch.group).ok_or(Refusal::Unavailable)
    }

    async fn commit_batches(
        &self,
        mut tx: Tx,
        locked: Vec<(&Batch, Group)>,
    ) -> store::Result<HashMap<GroupId, Vec<Verdict>>> {
        let mut applications = Vec::new();
        for (batch, group) in locked.iter().filter(|(_, group)| group.active) {
            applications.extend(batch.applications.iter().map(|one| (group.id, one)));
        }
        let mut cleared = clear(&mut tx, &applications).await?.into_iter();

        let (mut verdicts, mut changes, mut stagings) = (HashMap::new(), Vec::new(), Vec::new());
        let start = self.start();
        for (batch, group) in locked {
            let mut change = GroupChange::of_locked(group, &Actor::system());
            let staged = Vec::from_iter(batch.applications.iter().map(|application| {
                if !change.group.active {
                    return Err(ErrorId::GroupInactive.into());
                }
                stage(
                    &mut change,
                    &start,
                    application,
                    cleared.next().ok_or(Refusal::Unavailable)??,
                )
            }));
            if staged.iter().any(Result::is_ok) {
                changes.push(change);
                stagings.push(staged);
            } else {
                let refusals = staged.into_iter().filter_map(Result::err).map(Err);
                verdicts.insert(batch.group, refusals.collect());
            }
        }
        if !changes.is_empty() {
            for (committed, staged) in self.commit(tx, changes).await?.into_iter().zip(stagings) {
                self.counters.joins.inc_by(committed.members.len() as u64);
                verdicts.insert(committed.group.id, admit(committed, staged));
            }
        }
        Ok(verdicts)
    }
}

/// Judges applications by what holds under their groups' locks (invariant 6), and uses up their
/// proofs. Gives the present membership of each that passes.
pub(super) async fn clear(
    tx: &mut Tx,
    applications: &[(GroupId, &Application)],
) -> store::Result<Vec<Result<Option<Member>, Refusal>>> {
    let offers = applications.iter().map(|(group, a)| (*group, a.caller.device, a.public_key()));
    let found = tx.applicants(&Vec::from_iter(offers)).await?;
    let proofs: Vec<_> = (applications.iter())
        .filter_map(|(_, a)| a.proof.as_ref().map(|p| (a.caller.device, &*p.challenge, &*p.digest)))
        .collect();
    let unspent: HashSet<_> =
        tx.spend_proofs(&proofs, PROOFS_PER_CHALLENGE).await?.into_iter().collect();

    let mut keys_in_batch = HashSet::new();
    let judged = applications.iter().zip(found);
    let verdicts = judged.map(|((group, application), (grants, member, key_taken))| {
        let granted = grants.on_channel(application.caller.by_token);
        let key = application.public_key();
        if !granted.covers(application.roles) {
            Err(beyond_grant(application.roles, granted))
        } else if application.proof.is_some() && !unspent.contains(&application.caller.device) {
            Err(invalid_proof("the proof was used before, or its challenge is no longer current"))
        } else if key_taken || key.is_some_and(|key| !keys_in_batch.insert((group, key))) {
            let reason = "another member of the group uses this public key".into();
            Err(Refusal::Named(ErrorId::IncompatibleCredential, reason))
        } else {
            Ok(member)
        }
    });
    Ok(verdicts.collect())
}

fn stage(
    change: &mut GroupChange,
    start: &Start,
    application: &Application,
    current: Option<Member>,
) -> Staged {
    let sender_id =
        application.offer.is_some().then(|| new_sender_id(change, start)).transpose()?;
    let (device, actor) = (application.caller.device, application.caller.actor());
    let action = if current.is_some() { "member.rejoined" } else { "member.joined" };
    let event = actor.did(action).device(&application.caller.name);
    let event = event.with("control_uri", application.control_uri.clone());
    change.opt_in(device, application.key_hierarchy);
    if current.is_none() {
        change.attribute_to(&actor);
    }
    let profile = application.profile(sender_id);
    change.put(&application.caller, current.as_ref(), profile.clone(), event);
    Ok((device, profile, current.map(|member| member.first_epoch)))
}

fn admit(committed: Committed, staged: Vec<Staged>) -> Vec<Verdict> {
    let (group, tree) = (Arc::new(committed.group), committed.tree.map(Arc::new));
    let mut ids = committed.members.into_iter();
    let verdicts = staged.into_iter().map(|staged| {
        let ((device, profile, since), id) = (staged?, ids.next().ok_or(Refusal::Unavailable)?);
        let member = Member { id, device, first_epoch: since.unwrap_or(group.epoch), profile };
        Ok(Admitted { group: group.clone(), tree: tree.clone(), member, again: since.is_some() })
    });
    verdicts.collect()
}

pub(super) fn new_sender_id(change: &mut GroupChange, start: &Start) -> Result<SenderId, Refusal> {
    change.new_sender_id(start).ok_or_else(|| {
        let reason = "the group has no Sender IDs left: move its members to a new group".into();
        Refusal::Named(ErrorId::NoSenderIds, reason)
    })
}

impl Application {
    pub(super) fn profile(&self, sender_id: Option<SenderId>) -> Profile {
        let sender = sender_id.zip(self.offer.as_ref()).map(|(id, offer)| Sender {
            id,
            credential: offer.credential.as_bytes().to_vec(),
            public_key: offer.public_key.to_vec(),
        });
        Profile {
            roles: self.roles,
            sender,
            scope: self.scope.clone(),
            cnonce: self.cnonce.clone(),
        }
    }

    fn public_key(&self) -> Option<&[u8]> {
        self.offer.as_ref().map(|offer| &offer.public_key[..])
    }
}

impl From<Credential> for Offer {
    fn from(credential: Credential) -> Self {
        Self { public_key: credential.public_key().agreement_coordinate(), credential }
    }
}
