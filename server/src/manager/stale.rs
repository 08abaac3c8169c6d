//! Keeping a rekey small, however many Sender IDs went stale before it.
//!
//! A rekeying message must list every ID that went stale under the version before its own (the
//! profile, section 11.1). If those are too many, the group passes over one version, under which
//! none did. Each member then finds that it has missed a rekey, and asks what to forget (section
//! 11.3). It is told the IDs, or to forget everyone if that is less to say.

use keyfold_protocol::group::Epoch;

use crate::store::{self, Group, GroupId, InEpoch, Tx};

/// The most Sender IDs that a rekeying message lists.
const MAX_LISTED: usize = 128;

/// Those of the groups whose next epoch must pass over a version.
pub(super) async fn overfull(tx: &mut Tx, groups: &[&Group]) -> store::Result<Vec<GroupId>> {
    let large = groups.iter().filter(|group| group.sender_ids_issued > MAX_LISTED as u64);
    let epochs = Vec::from_iter(large.map(|group| InEpoch::of(group)));
    if epochs.is_empty() {
        Ok(Vec::new())
    } else {
        tx.with_more_stale_ids(&epochs, MAX_LISTED).await
    }
}

/// The most IDs that a member at `since` is told. Past that, the credentials that it must fetch
/// again are fewer. The two newest sets are always kept (section 7.1), so `None` is no limit.
pub(super) fn most_told(since: Epoch, current: Epoch, members: u32) -> Option<usize> {
    (current.0 - since.0 > 1).then(|| MAX_LISTED.max(members as usize))
}
