//! Small records, for flash. Each must be replaced atomically, and a power cut may fall between any
//! two: they come in an order in which every beginning is safe.

use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use keyfold_protocol::Secret;
use keyfold_protocol::ace::KeyResponse;
use keyfold_protocol::coap::BlockSize;
use keyfold_protocol::cose::{HkdfAlg, PrivateKey};
use keyfold_protocol::credential::{Credential, Identity};
use keyfold_protocol::group::{Epoch, Roles, SenderId};
use keyfold_protocol::kudos::State;

use super::fields::{number, read, trimmed, write};
use crate::group::{Group, Membership, changes};
use crate::io::Io;
use crate::{Access, GroupId, Member, Route, Saved};

const LEASE: u16 = 1;
const CHANNEL: u16 = 2;
/// Each group has 256 keys, after the first 256.
const MAX_GROUPS: usize = 255;
const TERMS: u16 = 0;
const KEY: u16 = 1;
const FIRST_PEER: u16 = 2;
const MAX_PEERS: usize = 254;

/// A record to store or to erase. The keys from 3 to 255 are left to the application.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Write {
    pub key: u16,
    /// `None` erases it.
    pub value: Option<Secret>,
}

/// Digests of a group's records as storage has them. Zero stands for none.
#[derive(Default)]
pub(crate) struct Stored {
    terms: u64,
    peers: Vec<u64>,
}

impl Member {
    /// Starts from the records that `read` gives for their keys. Call it once, before all else. A
    /// group whose records are damaged or do not belong together counts as not joined.
    #[inline(never)]
    pub fn restore(&mut self, now: Duration, read: &mut dyn FnMut(u16) -> Option<Vec<u8>>) {
        self.set_time(now);
        let mut record = |key| read(key).map(Secret::from);
        if cfg!(feature = "pre-shared") {
            self.restore_secret(record(LEASE), record(CHANNEL));
        }
        let limits = &mut self.cx.io.limits;
        limits.groups = limits.groups.min(MAX_GROUPS);
        for index in 0..limits.groups {
            let id = GroupId(index as u16);
            self.groups.reserve_exact(1);
            self.groups.push(Group::new(id, ""));
            let found = record(key_of(id, TERMS)).zip(record(key_of(id, KEY)));
            if let Some((terms, key)) = &found
                && let Some((name, saved)) = decode(terms.expose(), key.expose())
                && self.group(&name).is_none()
                && self.resume(id, saved).is_ok()
            {
                (self.groups[index].name, self.groups[index].stored.terms) = (name, digest(terms));
            }
            let group = &mut self.groups[index];
            for place in 0..self.cx.io.limits.peers.min(MAX_PEERS) {
                let Some(peer) = record(key_of(id, FIRST_PEER + place as u16)) else { continue };
                let added = group.held.as_mut().and_then(|held| held.restore_peer(peer.expose()));
                group.stored.peers.resize(place, 0);
                group.stored.peers.push(added.unwrap_or(1));
                group.unsaved |= if added.is_none() { changes::PEERS } else { 0 };
            }
        }
    }

    /// The next record to store. It stays the same until [`Self::written`].
    #[inline(never)]
    pub fn poll_write(&mut self) -> Option<&Write> {
        if self.writing.is_none() {
            self.writing = self.next_write();
        }
        self.writing.as_ref()
    }

    /// Notes that the record is durable.
    pub fn written(&mut self) {
        self.writing = None;
    }

    fn next_write(&mut self) -> Option<Write> {
        let connection = &mut self.cx.connection;
        if cfg!(feature = "pre-shared") && core::mem::take(&mut connection.unsaved_lease) {
            let value = connection.leased.map(|leased| write(&[&leased.to_be_bytes()]));
            return Some(Write { key: LEASE, value });
        }
        if cfg!(feature = "pre-shared") && core::mem::take(&mut connection.unsaved_state) {
            let (name, state) = (self.secret_name().to_be_bytes(), self.saved_channel());
            let value = state.map(|state| write(&[&name, state.encode().expose()]));
            return Some(Write { key: CHANNEL, value });
        }
        self.groups.iter_mut().find_map(|group| group.next_write(&self.cx.io))
    }

    fn restore_secret(&mut self, lease: Option<Secret>, channel: Option<Secret>) {
        let lease = lease.and_then(|record| read(record.expose()).map(|[leased]| number(leased)));
        let own = self.secret_name();
        let state = channel.and_then(|record| {
            let [name, state] = read(record.expose())?;
            let is_meant = number(name) == own || matches!(self.cx.config.access, Access::Stored);
            State::decode(state).ok().filter(|_| is_meant)
        });
        // If it is unusable, the secret starts anew or the first request says that there is none.
        _ = self.restore_channel(lease, state);
    }

    /// Tells the state of one pre-shared secret from that of the one before it.
    fn secret_name(&self) -> u64 {
        match &self.cx.config.access {
            Access::PreShared(material) => digest(&material.master_secret),
            _ => 0,
        }
    }
}

impl Group {
    fn next_write(&mut self, io: &Io) -> Option<Write> {
        let (id, unsaved, stored) = (self.id, &mut self.unsaved, &mut self.stored);
        let put = |offset, value| Some(Write { key: key_of(id, offset), value });
        let mut take = |change: u8| core::mem::replace(unsaved, *unsaved & !change) & change != 0;
        let held = self.held.as_deref();
        if held.is_none() && take(changes::KEY) {
            return put(KEY, None);
        }
        let has_peers = take(changes::PEERS);
        let peers = || held.into_iter().filter(|_| has_peers).flat_map(|held| held.context.peers());
        let wanted: Vec<_> = peers().map(peer_digest).collect();
        let gone =
            stored.peers.iter().position(|peer| has_peers && *peer != 0 && !wanted.contains(peer));
        let next = 'next: {
            // Those who have gone are erased before the key that is meant to shut them out.
            if let Some(place) = gone {
                stored.peers[place] = 0;
                break 'next put(FIRST_PEER + place as u16, None);
            }
            if take(changes::TERMS) {
                let terms = held.map(|held| encode_terms(&self.name, &held.saved(io)));
                let now = terms.as_ref().map_or(0, digest);
                if core::mem::replace(&mut stored.terms, now) != now {
                    break 'next put(TERMS, terms);
                }
            }
            if take(changes::KEY) {
                break 'next put(KEY, held.map(|held| encode_key(stored.terms, held.saved(io))));
            }
            let mut new = peers().zip(&wanted).filter(|(_, digest)| !stored.peers.contains(digest));
            let ((id, credential, roles), digest) = new.next()?;
            let place =
                stored.peers.iter().position(|peer| *peer == 0).unwrap_or(stored.peers.len());
            if place >= MAX_PEERS.min(io.limits.peers) {
                return None;
            }
            stored.peers.resize(stored.peers.len().max(place + 1), 0);
            stored.peers[place] = *digest;
            let value = write(&[id.as_bytes(), &[roles.bits()], credential.as_bytes()]);
            put(FIRST_PEER + place as u16, Some(value))
        };
        self.unsaved |= if has_peers { changes::PEERS } else { 0 };
        next
    }
}

impl Membership {
    fn restore_peer(&mut self, record: &[u8]) -> Option<u64> {
        let [id, roles, credential] = read(record)?;
        let (id, roles) = (SenderId::new(id)?, Roles::from_bits(number(roles))?);
        let credential = Credential::parse(credential).ok()?;
        let digest = peer_digest((&id, &credential, roles));
        self.context.add_peer(id, credential, roles).ok().map(|()| digest)
    }
}

fn key_of(group: GroupId, offset: u16) -> u16 {
    (group.0.wrapping_add(1) << 8) + offset
}

fn digest(record: &Secret) -> u64 {
    number(HkdfAlg::Sha256.extract(&[], record.expose()).expose()) | 2
}

fn peer_digest((id, credential, roles): (&SenderId, &Credential, Roles)) -> u64 {
    let hash = HkdfAlg::Sha256.extract(id.as_bytes(), credential.as_bytes());
    (number(hash.expose()) ^ u64::from(roles.bits()) << 8) | 2
}

fn encode_terms(name: &str, saved: &Saved) -> Secret {
    let own = saved.identity.as_ref();
    write(&[
        name.as_bytes(),
        saved.node.as_bytes(),
        &[saved.roles.bits(), saved.key_hierarchy.into()],
        own.map_or(&[], |own| own.key().secret().expose()),
        own.map_or(&[], |own| own.credential().as_bytes()),
        saved.manager.as_bytes(),
        saved.control_uri.as_deref().unwrap_or_default().as_bytes(),
    ])
}

/// The Sender ID and its lease are in one record with the key (invariant 2).
fn encode_key(terms: u64, saved: Saved) -> Secret {
    let Saved { active, displaced, heard, route, .. } = saved;
    let flags = u8::from(active) | u8::from(displaced) << 1 | u8::from(heard) << 2;
    write(&[
        &(terms as u32).to_be_bytes(),
        &KeyResponse { exp: None, ..saved.keys }.encode(),
        trimmed(&saved.leased.to_be_bytes()),
        &[flags, route.block_size.bytes().ilog2() as u8],
        trimmed(&u64::from(route.round_trip).to_be_bytes()),
        trimmed(&saved.unvetted.map_or(0, |epoch| epoch.0 + 1).to_be_bytes()),
        &saved.replays,
    ])
}

fn decode(terms: &[u8], key: &[u8]) -> Option<(String, Saved)> {
    let text = |field| str::from_utf8(field).ok().map(String::from);
    let [name, node, &[roles, key_hierarchy, ..], secret, credential, manager, control_uri] =
        read(terms)?
    else {
        return None;
    };
    let [tag, keys, leased, &[flags, block_size, ..], round_trip, unvetted, replays] = read(key)?
    else {
        return None;
    };
    if number(tag) as u32 != digest(&terms.into()) as u32 {
        return None;
    }
    let identity = || {
        let credential = Credential::parse(credential).ok()?;
        let key = match (secret, credential.public_key()) {
            ([], public) => PrivateKey::external(public.clone()),
            (_, public) => PrivateKey::from_bytes(public.curve(), secret).ok()?,
        };
        Identity::new(key, credential).ok()
    };
    let saved = Saved {
        node: text(node)?,
        roles: Roles::from_bits(roles.into())?,
        identity: if credential.is_empty() { None } else { Some(identity()?) },
        manager: Credential::parse(manager).ok()?,
        control_uri: text(control_uri).filter(|uri| !uri.is_empty()),
        key_hierarchy: key_hierarchy != 0,
        keys: KeyResponse::decode(keys).ok()?,
        active: flags & 1 != 0,
        displaced: flags & 2 != 0,
        heard: flags & 4 != 0,
        leased: number(leased),
        unvetted: number(unvetted).checked_sub(1).map(Epoch),
        replays: replays.into(),
        route: Route {
            round_trip: number(round_trip) as u32,
            block_size: BlockSize::fitting(1 << block_size.min(10)),
        },
    };
    Some((text(name)?, saved))
}
