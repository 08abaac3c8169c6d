use alloc::string::String;
use alloc::vec::Vec;

use crate::group::Roles;
use crate::wire::{DecodeError, Item, Out};

/// A group, and roles in it (the profile, section 3).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ScopeEntry {
    pub group: String,
    pub roles: Roles,
}

const SHAPE: &str = "made of entries [group name, roles]";

impl ScopeEntry {
    /// The content of a Join Request's `scope`.
    pub fn encode(&self) -> Vec<u8> {
        self.out().encode()
    }

    pub fn decode(scope: &[u8]) -> Result<Self, DecodeError> {
        Self::read(Item::new("scope", scope)?)
    }

    /// The content of an access token's `scope`.
    pub fn encode_all(entries: &[Self]) -> Vec<u8> {
        Out::array(entries.iter().map(Self::out)).encode()
    }

    /// Passes over an administrator's entries, which have the lowest bit set and grant no role.
    pub fn decode_all(scope: &[u8]) -> Result<Vec<Self>, DecodeError> {
        let entries = Item::new("scope", scope)?.list(|entry| {
            let [_, permissions] = entry.tuple(SHAPE)?;
            let for_member = permissions.uint()? & 1 == 0;
            for_member.then(|| Self::read(entry)).transpose()
        })?;
        Ok(entries.into_iter().flatten().collect())
    }

    fn out(&self) -> Out<'_> {
        Out::array([Out::Text(&self.group), Out::roles(self.roles)])
    }

    fn read(entry: Item<'_>) -> Result<Self, DecodeError> {
        let [group, roles] = entry.tuple(SHAPE)?;
        Ok(Self { group: group.text().map_err(|_| entry.expected(SHAPE))?, roles: roles.roles()? })
    }
}
