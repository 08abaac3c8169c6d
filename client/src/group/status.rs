//! What can be told of a membership without secrets.

use keyfold_member::Saved;
use keyfold_protocol::group::{Epoch, Gid, Roles, SenderId};

use crate::Ending;

/// Where a device stands in a group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Status {
    pub group: String,
    /// Set once the membership is over. The keys are gone then, and so are the fields below.
    pub ended: Option<Ending>,
    pub epoch: Option<Epoch>,
    pub gid: Option<Gid>,
    /// A monitor has none.
    pub sender_id: Option<SenderId>,
    pub roles: Roles,
    pub active: bool,
    /// How many members' credentials are held.
    pub peers: usize,
}

impl Status {
    pub(crate) fn of(status: &keyfold_member::Status<'_>) -> Self {
        Self {
            group: status.name.into(),
            ended: status.ended.map(Ending::of),
            epoch: status.epoch,
            gid: status.gid.cloned(),
            sender_id: status.sender_id.cloned(),
            roles: status.roles,
            active: status.active,
            peers: status.peers,
        }
    }

    pub(crate) fn stored(group: &str, saved: &Saved) -> Self {
        Self {
            group: group.into(),
            ended: None,
            epoch: Some(saved.keys.material.epoch),
            gid: Some(saved.keys.material.gid.clone()),
            sender_id: saved.keys.sender_id.clone(),
            roles: saved.roles,
            active: saved.active,
            peers: saved.keys.peers.as_ref().map_or(0, Vec::len),
        }
    }

    pub(crate) fn ended(group: &str, ending: Ending) -> Self {
        let (group, ended, roles) = (group.into(), Some(ending), Roles::NONE);
        Self {
            group,
            ended,
            epoch: None,
            gid: None,
            sender_id: None,
            roles,
            active: false,
            peers: 0,
        }
    }
}
