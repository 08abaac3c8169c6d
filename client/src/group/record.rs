//! The stored form of a membership, and what can be told of it without secrets.

use keyfold_protocol::ace::{KeyResponse, Peer};
use keyfold_protocol::credential::Credential;
use keyfold_protocol::group::{Epoch, Gid, Policy, Roles, SenderId};
use keyfold_protocol::oscon::Replays;
use serde::{Deserialize, Serialize};

use super::state::{Admission, Membership, Progress, State};
use crate::store::{Hex, StoredIdentity};
use crate::{Ending, Error, Result, Store};

const PREFIX: &str = "group-";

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

#[derive(Serialize, Deserialize)]
struct Record {
    group: String,
    #[serde(flatten)]
    content: Content,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Content {
    Member(Box<Held>),
    Ended(Ending),
}

#[derive(Serialize, Deserialize)]
struct Held {
    node: String,
    roles: u8,
    identity: Option<StoredIdentity>,
    manager: Hex,
    control_uri: Option<String>,
    /// All that the manager has told, in the form of a Join Response.
    keys: Hex,
    active: bool,
    #[serde(default)]
    displaced: bool,
    leased: u64,
    heard: bool,
    replays: Hex,
}

impl State {
    pub(crate) fn load(store: &Store, name: &str, policy: Policy) -> Result<Option<Self>> {
        let record = store.read::<Record>(&document(name))?;
        record.map(|record| record.restore(store, policy)).transpose()
    }

    pub(crate) fn all_stored(store: &Store) -> Result<Vec<Status>> {
        let mut all = Vec::new();
        for document in store.names(PREFIX)? {
            if let Some(record) = store.read::<Record>(&document)? {
                let name = record.group.clone();
                all.push(record.restore(store, Policy::default())?.status(&name));
            }
        }
        Ok(all)
    }

    /// Erases the keys, in memory and on disk (invariant 7).
    pub(super) fn end(&mut self, ending: Ending) -> Result<()> {
        let Self::Member(held) = self else { return Ok(()) };
        let record = Record { group: held.name.clone(), content: Content::Ended(ending) };
        let written = held.store.write(&document(&held.name), &record);
        *self = Self::Ended(ending);
        written
    }

    pub(super) fn status(&self, name: &str) -> Status {
        let (held, ended) = match self {
            Self::Member(held) => (Some(held), None),
            Self::Ended(ending) => (None, Some(*ending)),
        };
        Status {
            group: name.into(),
            ended,
            epoch: held.map(|held| held.epoch()),
            gid: held.map(|held| held.context.material().gid.clone()),
            sender_id: held.and_then(|held| held.sender_id().cloned()),
            roles: held.map_or(Roles::NONE, |held| held.roles),
            active: held.is_some_and(|held| held.active),
            peers: held.map_or(0, |held| held.context.peers().count()),
        }
    }
}

impl Membership {
    pub(super) fn write(&self) -> Result<()> {
        if !self.store.is_durable() {
            return Ok(());
        }
        let peers = self.context.peers().map(|(id, credential, roles)| Peer {
            sender_id: id.clone(),
            roles,
            credential: credential.as_bytes().into(),
        });
        let keys = KeyResponse {
            parameters: Some(*self.context.parameters()),
            sender_id: self.sender_id().cloned(),
            exp: self.expires,
            peers: Some(peers.collect()),
            policies: Some(self.policies),
            mgt_key_material: self.path.as_ref().map(|path| path.encode()),
            control_group_uri: self.control_group_uri.clone(),
            ..KeyResponse::new(self.context.material().clone())
        };
        let held = Held {
            node: self.node.clone(),
            roles: self.roles.bits(),
            identity: self.context.sender().map(|sender| (&sender.identity).into()),
            manager: Hex(self.manager.as_bytes().into()),
            control_uri: self.control_uri.clone(),
            keys: Hex(keys.encode().as_slice().into()),
            active: self.active,
            displaced: self.displaced,
            leased: self.progress.leased,
            heard: self.progress.heard,
            replays: Hex(self.progress.replays.encode().into()),
        };
        let record = Record { group: self.name.clone(), content: Content::Member(Box::new(held)) };
        self.store.write(&document(&self.name), &record)
    }
}

impl Record {
    fn restore(self, store: &Store, policy: Policy) -> Result<State> {
        let held = match self.content {
            Content::Ended(ending) => return Ok(State::Ended(ending)),
            Content::Member(held) => *held,
        };
        let restore = || {
            let roles = Roles::from_bits(held.roles.into());
            let admission = Admission {
                node: held.node,
                roles: roles.ok_or(Error::Unsuitable("a role is unknown"))?,
                identity: held.identity.map(|identity| identity.parse()).transpose()?,
                manager: Credential::parse(held.manager.0.expose())?,
                control_uri: held.control_uri,
                keys: KeyResponse::decode(held.keys.0.expose())?,
                again: false,
            };
            let replays = Replays::decode(held.replays.0.expose())?;
            let progress = Progress { leased: held.leased, heard: held.heard, replays };
            Membership::new(store, &self.group, admission, progress, policy)
        };
        let mut membership = restore().map_err(|error| match error {
            Error::Malformed(reason) => store.damaged(&document(&self.group), reason),
            reason => store.damaged(&document(&self.group), reason),
        })?;
        (membership.active, membership.displaced) = (held.active, held.displaced);
        Ok(State::Member(Box::new(membership)))
    }
}

fn document(group: &str) -> String {
    Store::name_for(PREFIX, group)
}
