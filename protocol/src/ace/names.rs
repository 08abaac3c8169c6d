//! FETCH `/ace-group`: from Gids to group names (RFC 9594, section 4.2.1).

use alloc::string::String;
use alloc::vec::Vec;

use super::NO_MATCH;
use super::labels::groupcomm::{GID, GNAME, GURI};
use crate::group::Gid;
use crate::wire::{DecodeError, Item, Map, Out};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NamesRequest(pub Vec<Gid>);

impl NamesRequest {
    pub fn encode(&self) -> Vec<u8> {
        let gids = self.0.iter().map(|gid| Out::Bytes(gid.as_bytes()));
        Out::map([(GID, Some(Out::array(gids)))]).encode()
    }

    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        Map::payload(payload)?.required(GID)?.list(Item::gid).map(Self)
    }
}

/// The groups whose current Gid was asked for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NamesResponse(pub Vec<GroupName>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GroupName {
    pub gid: Gid,
    pub name: String,
    /// Where to join. It is sent only if every group of the response has one.
    pub uri: Option<String>,
}

impl NamesResponse {
    pub fn encode(&self) -> Vec<u8> {
        if self.0.is_empty() {
            return NO_MATCH.into();
        }
        let groups = || self.0.iter();
        let uris: Option<_> = groups().map(|group| group.uri.as_deref().map(Out::Text)).collect();
        Out::map([
            (GID, Some(Out::array(groups().map(|group| Out::Bytes(group.gid.as_bytes()))))),
            (GNAME, Some(Out::array(groups().map(|group| Out::Text(&group.name))))),
            (GURI, uris.map(Out::Array)),
        ])
        .encode()
    }

    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        if payload == NO_MATCH {
            return Ok(Self(Vec::new()));
        }
        let map = Map::payload(payload)?;
        let gids = map.required(GID)?.list(Item::gid)?;
        let column = |array: Item<'_>| {
            let texts = Some(array.list(Item::text)?).filter(|texts| texts.len() == gids.len());
            texts.ok_or(array.expected("as long as 'gid'"))
        };
        let names = column(map.required(GNAME)?)?;
        let mut uris = map.optional(GURI, column)?.into_iter().flatten();
        let rows = gids.into_iter().zip(names);
        Ok(Self(rows.map(|(gid, name)| GroupName { gid, name, uri: uris.next() }).collect()))
    }
}
