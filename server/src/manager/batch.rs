//! Committing joins. Those that arrive for one group while a commit is under way share the next
//! transaction and one epoch, so a floor that powers up at once costs few rekeys.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use keyfold_protocol::ace::ErrorId;
use keyfold_protocol::credential::Credential;
use keyfold_protocol::group::{Roles, SenderId};
use keyfold_protocol::lkh::Tree;
use tokio::sync::{Semaphore, oneshot};

use super::change::GroupChange;
use super::join::{Proof, beyond_grant, invalid_proof};
use super::{Caller, Manager, Refusal};
use crate::store::{self, Actor, DeviceId, Group, GroupId, Member, Profile, Sender, Tx};
use crate::sync::lock;

const MAX_BATCH: usize = 1000;
/// Groups that commit at once, which leaves connections for delivery and the API.
const CONCURRENCY: usize = 8;
/// Once joins overlap, how long each batch waits for more. A lone join never waits.
const LINGER: Duration = Duration::from_millis(40);
/// When many groups are being joined, each waits this long for each of the others. That caps the
/// server's transactions and rekeys, whose cost would otherwise crowd out the handshakes.
const LINGER_PER_GROUP: Duration = Duration::from_millis(8);
/// Short enough for the response to ride on the ACK.
const LONGEST_LINGER: Duration = Duration::from_millis(800);
/// How many proofs one challenge can serve.
const PROOFS_PER_CHALLENGE: i32 = 256;

/// A Join Request that passed every check that needs no lock.
pub(super) struct Application {
    pub(super) caller: Caller,
    pub(super) roles: Roles,
    /// `None` for a monitor.
    pub(super) credential: Option<Credential>,
    /// `None` if possession was proved earlier.
    pub(super) proof: Option<Proof>,
    pub(super) scope: Vec<u8>,
    pub(super) cnonce: Vec<u8>,
    pub(super) key_hierarchy: bool,
    pub(super) control_uri: Option<String>,
}

pub(super) struct Admitted {
    /// As of the commit.
    pub(super) group: Arc<Group>,
    pub(super) tree: Option<Arc<Tree>>,
    pub(super) member: Member,
    pub(super) again: bool,
}

type Verdict = Result<Admitted, Refusal>;
type Waiting = (Application, oneshot::Sender<Verdict>);

/// A group has a queue exactly while a task is committing its joins.
pub(super) struct Queues {
    waiting: Mutex<HashMap<GroupId, VecDeque<Waiting>>>,
    turns: Semaphore,
}

impl Default for Queues {
    fn default() -> Self {
        Self { waiting: Mutex::default(), turns: Semaphore::new(CONCURRENCY) }
    }
}

impl Queues {
    /// Returns whether the caller must start the group's task.
    fn push(&self, group: GroupId, waiting: Waiting) -> bool {
        let mut queues = lock(&self.waiting);
        let is_first = !queues.contains_key(&group);
        queues.entry(group).or_default().push_back(waiting);
        is_first
    }

    /// The next batch, with each device at most once. `None` ends the queue.
    fn take(&self, group: GroupId) -> Option<Vec<Waiting>> {
        let mut queues = lock(&self.waiting);
        let queue = queues.remove(&group).filter(|queue| !queue.is_empty())?;
        let mut devices = HashSet::new();
        let (batch, rest): (Vec<_>, Vec<_>) = queue.into_iter().partition(|(application, _)| {
            devices.len() < MAX_BATCH && devices.insert(application.caller.device)
        });
        queues.insert(group, rest.into());
        Some(batch)
    }

    /// How long the group's next batch waits for more, after one of `size`.
    fn linger(&self, group: GroupId, size: usize) -> Duration {
        let queues = lock(&self.waiting);
        let overlaps = size > 1 || queues.get(&group).is_some_and(|queue| !queue.is_empty());
        let for_others = LINGER_PER_GROUP * queues.len().saturating_sub(1) as u32;
        for_others.clamp(if overlaps { LINGER } else { Duration::ZERO }, LONGEST_LINGER)
    }
}

impl Manager {
    pub(super) async fn admit(self: &Arc<Self>, group: GroupId, joiner: Application) -> Verdict {
        let (reply, verdict) = oneshot::channel();
        if self.joins.push(group, (joiner, reply)) {
            tokio::spawn(self.clone().drain(group));
        }
        verdict.await.unwrap_or(Err(Refusal::Unavailable))
    }

    async fn drain(self: Arc<Self>, group: GroupId) {
        loop {
            let turn = self.joins.turns.acquire().await;
            let Some(batch) = self.joins.take(group) else { return };
            let (applications, replies): (Vec<_>, Vec<_>) = batch.into_iter().unzip();
            let mut verdicts = self.commit_batch(group, applications).await.map(Vec::into_iter);
            drop(turn);
            let linger = self.joins.linger(group, replies.len());
            for reply in replies {
                let verdict = verdicts.as_mut().map(Iterator::next).map_err(|why| why.clone());
                // The device may have given up. It is a member all the same, and can join again.
                let _ = reply.send(verdict.and_then(|v| v.unwrap_or(Err(Refusal::Unavailable))));
            }
            if !linger.is_zero() {
                tokio::time::sleep(linger).await;
            }
        }
    }

    async fn commit_batch(
        &self,
        group: GroupId,
        applications: Vec<Application>,
    ) -> Result<Vec<Verdict>, Refusal> {
        let mut tx = self.store.begin().await?;
        let change = GroupChange::open(&mut tx, group, &Actor::system()).await?;
        let mut change = change.ok_or(Refusal::NoGroup)?;
        if !change.group.active {
            return Err(ErrorId::GroupInactive.into());
        }
        let cleared = clear(&mut tx, group, &applications).await?;
        let staged: Vec<_> = (applications.into_iter().zip(cleared))
            .map(|(application, current)| stage(&mut change, application, current?))
            .collect();
        let (group, tree, mut ids) = match staged.iter().flatten().count() {
            0 => (change.group, None, Vec::new().into_iter()),
            joins => {
                let committed = self.commit_one(tx, change).await?;
                self.counters.joins.inc_by(joins as u64);
                (committed.group, committed.tree.map(Arc::new), committed.members.into_iter())
            }
        };
        let group = Arc::new(group);
        let verdicts = staged.into_iter().map(|staged| {
            let (device, profile, again) = staged?;
            let member = Member { id: ids.next().ok_or(Refusal::Unavailable)?, device, profile };
            Ok(Admitted { group: group.clone(), tree: tree.clone(), member, again })
        });
        Ok(verdicts.collect())
    }
}

/// Judges applications by what holds under the group's lock (invariant 6), and uses up their
/// proofs. Gives the present membership of each that passes.
pub(super) async fn clear(
    tx: &mut Tx,
    group: GroupId,
    applications: &[Application],
) -> store::Result<Vec<Result<Option<Member>, Refusal>>> {
    let keys: Vec<_> = applications.iter().map(Application::public_key).collect();
    let offers: Vec<_> = (applications.iter().zip(&keys))
        .map(|(application, key)| (application.caller.device, key.as_ref().map(|key| &key[..])))
        .collect();
    let found = tx.applicants(group, &offers).await?;
    let proofs: Vec<_> = (applications.iter())
        .filter_map(|a| a.proof.as_ref().map(|p| (a.caller.device, &*p.challenge, &*p.digest)))
        .collect();
    let unspent: HashSet<_> =
        tx.spend_proofs(&proofs, PROOFS_PER_CHALLENGE).await?.into_iter().collect();

    let mut keys_in_batch = HashSet::new();
    let judged = applications.iter().zip(keys.iter()).zip(found);
    let verdicts = judged.map(|((application, key), (granted, member, key_taken))| {
        if !granted.covers(application.roles) {
            Err(beyond_grant(application.roles, granted))
        } else if application.proof.is_some() && !unspent.contains(&application.caller.device) {
            Err(invalid_proof("the proof was used before, or its challenge is no longer current"))
        } else if key_taken || key.is_some_and(|key| !keys_in_batch.insert(key)) {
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
    application: Application,
    current: Option<Member>,
) -> Result<(DeviceId, Profile, bool), Refusal> {
    let sender_id = application.credential.is_some().then(|| new_sender_id(change)).transpose()?;
    let (device, actor) = (application.caller.device, application.caller.actor());
    let action = if current.is_some() { "member.rejoined" } else { "member.joined" };
    let event = actor.did(action).device(&application.caller.name);
    let event = event.with("control_uri", application.control_uri.clone());
    change.opt_in(device, application.key_hierarchy);
    if current.is_none() {
        change.attribute_to(&actor);
    }
    let profile = application.into_profile(sender_id);
    change.put(device, current.as_ref(), profile.clone(), event);
    Ok((device, profile, current.is_some()))
}

pub(super) fn new_sender_id(change: &mut GroupChange) -> Result<SenderId, Refusal> {
    change.new_sender_id().ok_or_else(|| {
        let reason = "the group has no Sender IDs left: move its members to a new group".into();
        Refusal::Named(ErrorId::NoSenderIds, reason)
    })
}

impl Application {
    fn public_key(&self) -> Option<[u8; 32]> {
        self.credential.as_ref().map(|credential| credential.public_key().agreement_coordinate())
    }

    pub(super) fn into_profile(self, sender_id: Option<SenderId>) -> Profile {
        let sender = sender_id.zip(self.credential).map(|(id, credential)| Sender {
            id,
            credential: credential.as_bytes().to_vec(),
            public_key: credential.public_key().agreement_coordinate().to_vec(),
        });
        Profile { roles: self.roles, sender, scope: self.scope, cnonce: self.cnonce }
    }
}
