//! Giving members their paths in the key hierarchy.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use keyfold_protocol::ace::KeyResponse;
use keyfold_protocol::lkh::Tree;
use keyfold_protocol::provisional::REKEYING_SCHEME_KEY_HIERARCHY;

use super::Manager;
use super::hierarchy::tree_id;
use crate::store::{self, Db, Eager, Group, GroupId, MemberId, Store};
use crate::sync::lock;

/// How long an unsealed tree stays in memory (invariant 7).
const KEEP: Duration = Duration::from_secs(5);

/// Trees that were read lately, with their stamps, so that a crowd that catches up costs one unsealing.
#[derive(Default)]
pub(super) struct RecentTrees {
    known: Known,
    reads: Eager<GroupId, Result<Current, Arc<store::Error>>>,
}

type Known = Arc<Mutex<HashMap<GroupId, (i64, Arc<Tree>)>>>;
type Current = Option<(Group, Arc<Tree>)>;

impl Manager {
    /// The group as it is now, with its tree. Whoever is in the tree is a member at that epoch
    /// (invariant 4).
    pub(super) async fn key_tree(&self, id: GroupId) -> store::Result<Current> {
        let (store, known) = (self.store.hot(), self.trees.known.clone());
        let run = move |ids| read_each_once(store.clone(), known.clone(), ids);
        self.trees.reads.submit(id, run).await?.map_err(store::Error::Shared)
    }

    /// The key for one member. With a path, it is of the tree's epoch, which may be newer.
    pub(super) async fn key_for(&self, group: &Group, to: MemberId) -> store::Result<KeyResponse> {
        if group.control_group_uri.is_some()
            && let Some((group, tree)) = self.key_tree(group.id).await?
            && tree.contains(tree_id(to))
        {
            let mut response = self.key_response(&group)?;
            set_path(&mut response, &group, Some(&tree), to);
            return Ok(response);
        }
        self.key_response(group)
    }
}

/// A damaged tree fails only those who asked for it.
async fn read_each_once(
    store: Store,
    known: Known,
    ids: Vec<GroupId>,
) -> store::Result<Vec<Result<Current, Arc<store::Error>>>> {
    let (mut db, mut found) = (store.db().await?, HashMap::new());
    let mut answers = Vec::with_capacity(ids.len());
    for id in ids {
        let answer = match found.entry(id) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(read(&mut db, &known, id).await.map_err(Arc::new)),
        };
        answers.push(answer.clone());
    }
    Ok(answers)
}

async fn read(db: &mut Db, known: &Known, id: GroupId) -> store::Result<Current> {
    let held = lock(known).get(&id).cloned();
    let stored = db.key_tree(id, held.as_ref().map(|(stamp, _)| *stamp)).await?;
    let Some(stored) = stored else { return Ok(None) };
    let Some(tree) = stored.tree.map(Arc::new) else {
        return Ok(held.map(|(_, tree)| (stored.group, tree)));
    };
    if lock(known).insert(id, (stored.stamp, tree.clone())).is_none() {
        let known = known.clone();
        tokio::spawn(async move {
            tokio::time::sleep(KEEP).await;
            lock(&known).remove(&id);
        });
    }
    Ok(Some((stored.group, tree)))
}

/// Sets the parameters of the hierarchy for a member of `tree`, and clears them for any other.
pub(super) fn set_path(message: &mut KeyResponse, of: &Group, tree: Option<&Tree>, to: MemberId) {
    let path = tree.and_then(|tree| tree.path(tree_id(to)));
    message.rekeying_scheme = path.as_ref().map(|_| REKEYING_SCHEME_KEY_HIERARCHY);
    message.control_group_uri = path.as_ref().and_then(|_| of.control_group_uri.clone());
    message.mgt_key_material = path.map(|path| path.encode());
}
