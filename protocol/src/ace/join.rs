//! The requests in which a device presents its credential.

use alloc::string::String;
use alloc::vec::Vec;

use super::labels::groupcomm::*;
use super::{CredsFilter, ScopeEntry};
use crate::provisional::REKEYING_SCHEME_KEY_HIERARCHY;
use crate::wire::{DecodeError, Fault, Item, Map, Out};

/// POST `/ace-group/NAME` (RFC 9594, section 4.3.1). Which fields are needed depends on the roles
/// and on whether the device is a member, so all are optional here.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct JoinRequest {
    /// An encoded [`ScopeEntry`], kept as it was sent because the proof covers these bytes.
    pub scope: Option<Vec<u8>>,
    pub get_creds: Option<CredsFilter>,
    /// Empty when a member keeps its credential.
    pub client_cred: Option<Vec<u8>>,
    pub cnonce: Option<Vec<u8>>,
    /// Empty when the channel's handshake has already proved possession.
    pub client_cred_verify: Option<Vec<u8>>,
    pub control_uri: Option<String>,
    /// Whether the device opts in to Keyfold's key hierarchy.
    pub key_hierarchy: bool,
}

impl JoinRequest {
    pub fn scope_entry(&self) -> Result<ScopeEntry, DecodeError> {
        let missing = DecodeError { field: SCOPE.1, fault: Fault::Missing };
        ScopeEntry::decode(self.scope.as_deref().ok_or(missing)?)
    }

    pub fn encode(&self) -> Vec<u8> {
        let schemes = || Out::array([Out::Int(REKEYING_SCHEME_KEY_HIERARCHY)]);
        Out::map([
            (SCOPE, self.scope.as_deref().map(Out::Bytes)),
            (GET_CREDS, self.get_creds.as_ref().map(CredsFilter::out)),
            (CLIENT_CRED, self.client_cred.as_deref().map(Out::Bytes)),
            (CNONCE, self.cnonce.as_deref().map(Out::Bytes)),
            (CLIENT_CRED_VERIFY, self.client_cred_verify.as_deref().map(Out::Bytes)),
            (CONTROL_URI, self.control_uri.as_deref().map(Out::Text)),
            (REKEYING_SCHEMES, self.key_hierarchy.then(schemes)),
        ])
        .encode()
    }

    /// No payload is a request without fields, by which a device asks for [`super::JoinHints`].
    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        if payload.is_empty() {
            return Ok(Self::default());
        }
        let map = Map::payload(payload)?;
        let schemes = map.optional(REKEYING_SCHEMES, |schemes| schemes.list(Item::int))?;
        Ok(Self {
            scope: map.optional(SCOPE, Item::vec)?,
            get_creds: map.optional(GET_CREDS, CredsFilter::read)?,
            client_cred: map.optional(CLIENT_CRED, Item::vec)?,
            cnonce: map.optional(CNONCE, Item::vec)?,
            client_cred_verify: map.optional(CLIENT_CRED_VERIFY, Item::vec)?,
            control_uri: map.optional(CONTROL_URI, Item::text)?,
            key_hierarchy: schemes.is_some_and(|s| s.contains(&REKEYING_SCHEME_KEY_HIERARCHY)),
        })
    }
}

/// POST `nodes/NODENAME/cred` (RFC 9594, section 4.9.1). Its proof covers the scope of the
/// member's latest Join Request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CredentialUpdate {
    pub client_cred: Vec<u8>,
    pub cnonce: Vec<u8>,
    pub client_cred_verify: Vec<u8>,
}

impl CredentialUpdate {
    pub fn encode(&self) -> Vec<u8> {
        Out::map([
            (CLIENT_CRED, Some(Out::Bytes(&self.client_cred))),
            (CNONCE, Some(Out::Bytes(&self.cnonce))),
            (CLIENT_CRED_VERIFY, Some(Out::Bytes(&self.client_cred_verify))),
        ])
        .encode()
    }

    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        let map = Map::payload(payload)?;
        Ok(Self {
            client_cred: map.required(CLIENT_CRED)?.vec()?,
            cnonce: map.required(CNONCE)?.vec()?,
            client_cred_verify: map.required(CLIENT_CRED_VERIFY)?.vec()?,
        })
    }
}
