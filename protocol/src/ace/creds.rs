//! Asking for the members' credentials, and the answer (RFC 9594, section 4.4).

use alloc::collections::BTreeSet;
use alloc::vec::Vec;

use super::labels::groupcomm::*;
use crate::group::{Epoch, Role, Roles, SenderId};
use crate::wire::{DecodeError, Decoded, Entry, Item, Map, Out};

/// The `get_creds` parameter.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CredsFilter {
    /// In a Join Request, this stands for [`Self::relevant_to`] the device's roles.
    All,
    Select {
        /// Whether the members in `ids` are wanted, or left out.
        include: bool,
        /// A member matches if it has all the roles of any one element.
        roles: Vec<Roles>,
        /// Plain bytes, because an ID that no member can have is no error.
        ids: BTreeSet<Vec<u8>>,
    },
}

impl CredsFilter {
    /// Exactly these members.
    pub fn only<'a>(ids: impl IntoIterator<Item = &'a SenderId>) -> Self {
        // `collect` would sort, which costs a firmware kilobytes.
        let mut set = BTreeSet::new();
        set.extend(ids.into_iter().map(|id| id.as_bytes().to_vec()));
        Self::Select { include: true, roles: Vec::new(), ids: set }
    }

    /// The members from which one with the roles `own` receives (the profile, section 6.3).
    pub fn relevant_to(own: Roles) -> Self {
        let hears_requests = own.has(Role::Responder) || own.has(Role::Monitor);
        let heard =
            [(hears_requests, Role::Requester), (own.has(Role::Requester), Role::Responder)];
        let roles = heard.into_iter().filter_map(|(hears, role)| hears.then_some(role.into()));
        Self::Select { include: true, roles: roles.collect(), ids: BTreeSet::new() }
    }

    /// Whether the member with this Sender ID and these roles is asked for.
    pub fn matches(&self, id: &SenderId, held: Roles) -> bool {
        let Self::Select { include, roles, ids } = self else { return true };
        let by_role = roles.iter().any(|wanted| held.covers(*wanted));
        let listed = ids.contains(id.as_bytes());
        if *include { by_role || listed } else { (by_role || roles.is_empty()) && !listed }
    }

    /// The payload of FETCH `creds`.
    pub fn encode(&self) -> Vec<u8> {
        Out::map([(GET_CREDS, Some(self.out()))]).encode()
    }

    /// What [`Self::encode`] gives for a [`Self::Select`] of these parts. It builds no set, and so
    /// takes far less code and memory. No ID may be given twice.
    pub fn encode_select(
        include: bool,
        roles: &[Roles],
        ids: &mut dyn Iterator<Item = &SenderId>,
    ) -> Vec<u8> {
        Out::map([(GET_CREDS, Some(select(include, roles, Out::sender_ids(ids))))]).encode()
    }

    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        Self::read(Map::payload(payload)?.required(GET_CREDS)?)
    }

    pub(super) fn out(&self) -> Out<'_> {
        let Self::Select { include, roles, ids } = self else { return Out::Null };
        select(*include, roles, Out::array(ids.iter().map(|id| Out::Bytes(id))))
    }

    pub(super) fn read(item: Item<'_>) -> Decoded<Self> {
        if item.is_null() {
            return Ok(Self::All);
        }
        let [include, roles, ids] =
            item.tuple("null or [inclusion_flag, role_filter, id_filter]")?;
        let (roles, ids) = (roles.list(Item::roles)?, ids.list(Item::vec)?);
        if roles.is_empty() && ids.is_empty() {
            return Err(item.expected("given with at least one role or identifier"));
        }
        Ok(Self::Select { include: include.bool()?, roles, ids: ids.into_iter().collect() })
    }
}

fn select<'a>(include: bool, roles: &[Roles], ids: Out<'a>) -> Out<'a> {
    Out::array([Out::Bool(include), Out::array(roles.iter().copied().map(Out::roles)), ids])
}

/// The answer to GET and FETCH `creds`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CredsResponse {
    pub epoch: Epoch,
    pub peers: Vec<Peer>,
}

impl CredsResponse {
    /// Writes the map even without peers, so that the member still learns `num`.
    pub fn encode(&self) -> Vec<u8> {
        let num = (NUM, Some(Out::Uint(self.epoch.0)));
        Out::map(Peer::entries(&self.peers).into_iter().chain([num])).encode()
    }

    /// `None` for the empty byte string, by which a manager may say that nothing matched.
    pub fn decode(payload: &[u8]) -> Result<Option<Self>, DecodeError> {
        if payload.is_empty() || payload == super::NO_MATCH {
            return Ok(None);
        }
        let map = Map::payload(payload)?;
        Ok(Some(Self { epoch: Epoch(map.required(NUM)?.uint()?), peers: Peer::read_all(&map)? }))
    }
}

/// A member that sends.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    pub sender_id: SenderId,
    pub roles: Roles,
    /// Not yet parsed, so that one unusable credential does not cost the others.
    pub credential: Vec<u8>,
}

impl Peer {
    pub(super) fn entries(peers: &[Self]) -> [Entry<'_>; 3] {
        [
            (CREDS, Some(Out::array(peers.iter().map(|peer| Out::Bytes(&peer.credential))))),
            (PEER_ROLES, Some(Out::array(peers.iter().map(|peer| Out::roles(peer.roles))))),
            (PEER_IDENTIFIERS, Some(Out::sender_ids(peers.iter().map(|peer| &peer.sender_id)))),
        ]
    }

    /// `peer_roles` is required: without it no message may be processed (the profile, section 6.4).
    pub(super) fn read_all(map: &Map<'_>) -> Decoded<Vec<Self>> {
        let credentials = map.required(CREDS)?.list(Item::vec)?;
        let column = |label| {
            let array = map.required(label)?;
            let items = array.list(Ok)?;
            let aligned = items.len() == credentials.len();
            aligned.then_some(items).ok_or(array.expected("as long as 'creds'"))
        };
        let rows = column(PEER_IDENTIFIERS)?.into_iter().zip(column(PEER_ROLES)?);
        let mut peers = Vec::with_capacity(credentials.len());
        for ((id, roles), credential) in rows.zip(credentials) {
            peers.push(Self { sender_id: id.sender_id()?, roles: roles.roles()?, credential });
        }
        Ok(peers)
    }
}
