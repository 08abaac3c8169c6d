//! A membership in the state directory.

use keyfold_member::{GroupId, Member, Saved};
use keyfold_protocol::ace::KeyResponse;
use keyfold_protocol::coap::BlockSize;
use keyfold_protocol::credential::Credential;
use keyfold_protocol::group::{Epoch, Roles};
use keyfold_protocol::oscon::Replays;
use serde::{Deserialize, Serialize};

use crate::store::{Hex, StoredIdentity};
use crate::{Ending, Error, Result, Store, unix_time};

const PREFIX: &str = "group-";
/// How far the clocks of a device and its manager may differ while both count as right.
const CLOCK_TOLERANCE: u64 = 60;

#[derive(Serialize, Deserialize)]
struct Record {
    group: String,
    #[serde(flatten)]
    content: Content<Held>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Content<T = Saved> {
    Member(Box<T>),
    Ended(Ending),
}

#[derive(Serialize, Deserialize)]
struct Held {
    node: String,
    roles: u8,
    identity: Option<StoredIdentity>,
    manager: Hex,
    control_uri: Option<String>,
    /// All that the manager has told, in the form of a Join Response. `exp` is by this device's clock.
    keys: Hex,
    active: bool,
    leased: u64,
    heard: bool,
    replays: Hex,
    // The first release wrote none of these.
    #[serde(default)]
    displaced: bool,
    key_hierarchy: Option<bool>,
    unvetted: Option<u64>,
    expiry: Option<Expiry>,
    round_trip_ms: Option<u32>,
    block_size: Option<usize>,
}

/// What tells a key's expiry after the device's clock has been set.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Expiry {
    by_manager: Option<u64>,
    /// The seconds that were left when this was written.
    left: u64,
}

pub(crate) fn load(store: &Store, group: &str) -> Result<Option<Content>> {
    store.read::<Record>(&document(group))?.map(|record| record.parse(store)).transpose()
}

/// Each group that has a document, or why that cannot be read.
pub(crate) fn load_all(store: &Store) -> Result<Vec<Result<(String, Content)>>> {
    let read = |document: &String| {
        let record = store.read::<Record>(document).transpose()?;
        Some(record.and_then(|record| Ok((record.group.clone(), record.parse(store)?))))
    };
    Ok(store.names(PREFIX)?.iter().filter_map(read).collect())
}

/// Once a membership has ended, this erases its keys (invariant 7).
pub(super) fn save(store: &Store, member: &Member, id: GroupId) -> Result<()> {
    let Some(status) = member.status(id) else { return Ok(()) };
    let content = match (member.saved_group(id), status.ended) {
        (Some(saved), _) => Content::Member(Held::of(saved).into()),
        (None, ending) => Content::Ended(ending.map_or(Ending::Left, Ending::of)),
    };
    store.write(&document(status.name), &Record { group: status.name.into(), content })
}

impl Store {
    pub(crate) fn damaged_group(&self, group: &str, reason: Error) -> Error {
        match reason {
            Error::Malformed(reason) => self.damaged(&document(group), reason),
            reason => self.damaged(&document(group), reason),
        }
    }
}

impl Record {
    fn parse(self, store: &Store) -> Result<Content> {
        match self.content {
            Content::Ended(ending) => Ok(Content::Ended(ending)),
            Content::Member(held) => match held.parse() {
                Ok(saved) => Ok(Content::Member(saved.into())),
                Err(reason) => Err(store.damaged_group(&self.group, reason)),
            },
        }
    }
}

impl Held {
    fn of(mut saved: Saved) -> Self {
        let expiry = saved.keys.exi.take().map(|left| Expiry { by_manager: saved.keys.exp, left });
        saved.keys.exp = expiry.map(|expiry| unix_time().saturating_add(expiry.left));
        let replays =
            if saved.replays.is_empty() { Replays::default().encode() } else { saved.replays };
        Self {
            node: saved.node,
            roles: saved.roles.bits(),
            identity: saved.identity.as_ref().map(StoredIdentity::from),
            manager: Hex(saved.manager.as_bytes().into()),
            control_uri: saved.control_uri,
            keys: Hex(saved.keys.encode().as_slice().into()),
            active: saved.active,
            leased: saved.leased,
            heard: saved.heard,
            replays: Hex(replays.into()),
            displaced: saved.displaced,
            key_hierarchy: Some(saved.key_hierarchy),
            unvetted: saved.unvetted.map(|epoch| epoch.0),
            expiry,
            round_trip_ms: Some(saved.route.round_trip),
            block_size: Some(saved.route.block_size.bytes()),
        }
    }

    fn parse(self) -> Result<Saved> {
        let roles =
            Roles::from_bits(self.roles.into()).ok_or(Error::Unsuitable("a role is unknown"))?;
        let mut keys = KeyResponse::decode(self.keys.0.expose())?;
        keys.exi = keys.exp.map(|own| seconds_left(own, self.expiry, unix_time()));
        keys.exp = self.expiry.and_then(|expiry| expiry.by_manager);
        let key_hierarchy = self.key_hierarchy.unwrap_or(keys.mgt_key_material.is_some());
        let mut saved =
            Saved::new(self.node, roles, Credential::parse(self.manager.0.expose())?, keys);
        saved.identity = self.identity.map(|identity| identity.parse()).transpose()?;
        saved.replays = Replays::decode(self.replays.0.expose())?.encode();
        (saved.control_uri, saved.key_hierarchy) = (self.control_uri, key_hierarchy);
        (saved.active, saved.displaced) = (self.active, self.displaced);
        (saved.leased, saved.heard, saved.unvetted) =
            (self.leased, self.heard, self.unvetted.map(Epoch));
        saved.route.round_trip = self.round_trip_ms.unwrap_or(0);
        saved.route.block_size = self.block_size.map_or(BlockSize::MAX, BlockSize::fitting);
        Ok(saved)
    }
}

/// What is left of a key that expires at `own` by the device's clock as it was then. If that has
/// been put right since, the manager's time holds. It is never more than was left before.
fn seconds_left(own: u64, expiry: Option<Expiry>, now: u64) -> u64 {
    let Some(Expiry { by_manager, left }) = expiry else { return own.saturating_sub(now) };
    let may_be_right = |end: &u64| now.saturating_add(CLOCK_TOLERANCE) >= end.saturating_sub(left);
    own.max(by_manager.filter(may_be_right).unwrap_or(0)).saturating_sub(now).min(left)
}

fn document(group: &str) -> String {
    Store::name_for(PREFIX, group)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_keeps_its_life_whatever_the_clock_does_between_two_starts() {
        let (written, day) = (1000 * 86_400, 86_400);
        let expiry = Some(Expiry { by_manager: Some(written + 30 * day), left: 30 * day });
        // The clock's error in days at the write and at the start, and the days in between.
        let left = |then: i64, now: i64, later: u64| {
            let own = (written + 30 * day).saturating_add_signed(then * 86_400);
            let now = (written + later * day).saturating_add_signed(now * 86_400);
            seconds_left(own, expiry, now) / day
        };
        assert_eq!([left(0, 0, 1), left(0, 0, 31)], [29, 0]);
        assert_eq!([left(-40, 0, 1), left(-40, 0, 31)], [29, 0]);
        assert_eq!([left(-40, -40, 1), left(-40, -40, 31)], [29, 0]);
        assert_eq!([left(40, 40, 1), left(40, 40, 31)], [29, 0]);
        assert_eq!([left(0, -999, 1), left(40, 0, 1)], [30, 30]);
    }
}
