//! The messages in which the manager hands out keys.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;

use zeroize::Zeroizing;

use super::labels::context;
use super::labels::groupcomm::*;
use super::{ManagerProof, Peer, Policies, key_object};
use crate::Secret;
use crate::group::{Epoch, Gid, KeyMaterial, Parameters, SenderId};
use crate::provisional::{KEY_TYPE_GROUP_OSCORE, PROFILE_GROUP_OSCORE};
use crate::wire::{DecodeError, Decoded, Entry, Item, Map, Out};

/// A Join Response, a Key Distribution Response or a rekeying message (the profile, sections 6.3,
/// 9.1 and 11.1). A notification is the last two at once: it has `parameters` and `stale_ids`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeyResponse {
    pub material: KeyMaterial,
    /// Set for a rekeying message without `salt`: the Master Salt of the old epoch stays in use,
    /// and the one in `material` means nothing.
    pub keeps_salt: bool,
    /// Absent only from a rekeying message.
    pub parameters: Option<Parameters>,
    pub sender_id: Option<SenderId>,
    /// When the key expires, in seconds since 1970.
    pub exp: Option<u64>,
    /// The seconds that the key has left. The profile has the manager always send it.
    pub exi: Option<u64>,
    pub peers: Option<Vec<Peer>>,
    pub policies: Option<Policies>,
    pub manager: Option<ManagerProof>,
    pub rekeying_scheme: Option<i64>,
    pub mgt_key_material: Option<Secret>,
    pub control_group_uri: Option<String>,
    /// The Sender IDs that went out of use in the epoch before.
    pub stale_ids: Option<Vec<SenderId>>,
}

impl KeyResponse {
    /// A message with no optional part.
    pub fn new(material: KeyMaterial) -> Self {
        Self {
            material,
            keeps_salt: false,
            parameters: None,
            sender_id: None,
            exp: None,
            exi: None,
            peers: None,
            policies: None,
            manager: None,
            rekeying_scheme: None,
            mgt_key_material: None,
            control_group_uri: None,
            stale_ids: None,
        }
    }

    pub fn encode(&self) -> Zeroizing<Vec<u8>> {
        let KeyMaterial { epoch, gid, master_secret, master_salt } = &self.material;
        let mut key = Vec::from([
            (context::MS, Some(Out::Bytes(master_secret.expose()))),
            (context::SALT, (!self.keeps_salt).then_some(Out::Bytes(master_salt))),
            (context::CONTEXT_ID, Some(Out::Bytes(gid.as_bytes()))),
            (context::GROUP_SENDER_ID, self.sender_id.as_ref().map(|id| Out::Bytes(id.as_bytes()))),
        ]);
        if let Some(parameters) = &self.parameters {
            key.extend(key_object::entries(parameters));
            key.push(key_object::ecdh_params(parameters));
        }

        let mut entries = Vec::from([
            (GROUP_POLICIES, self.policies.as_ref().map(Policies::out)),
            (REKEYING_SCHEME, self.rekeying_scheme.map(Out::Int)),
            (MGT_KEY_MATERIAL, self.mgt_key_material.as_ref().map(|m| Out::Bytes(m.expose()))),
            (CONTROL_GROUP_URI, self.control_group_uri.as_deref().map(Out::Text)),
            (STALE_NODE_IDS, self.stale_ids.as_ref().map(Out::sender_ids)),
        ]);
        entries.extend(envelope(Out::map(key), *epoch, self.exp, self.exi));
        entries.extend(self.peers.iter().flat_map(|peers| Peer::entries(peers)));
        entries.extend(self.manager.iter().flat_map(ManagerProof::entries));
        Out::map(entries).encode().into()
    }

    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        let map = Map::payload(payload)?;
        let key = key_of(&map)?;
        let describes_group = [context::CRED_FMT, context::SIGN_ALG, context::ECDH_ALG]
            .into_iter()
            .any(|label| key.get(label).is_some());
        let salt = key.optional(context::SALT, Item::vec)?;
        Ok(Self {
            keeps_salt: salt.is_none() && !describes_group,
            material: KeyMaterial {
                epoch: Epoch(map.required(NUM)?.uint()?),
                gid: key.required(context::CONTEXT_ID)?.gid()?,
                master_secret: key.required(context::MS)?.secret()?,
                master_salt: salt.unwrap_or_default(),
            },
            parameters: describes_group.then(|| key_object::read(&key)).transpose()?,
            sender_id: key.optional(context::GROUP_SENDER_ID, Item::sender_id)?,
            exp: map.optional(EXP, Item::uint)?,
            exi: map.optional(EXI, Item::uint)?,
            peers: map.optional(CREDS, |_| Peer::read_all(&map))?,
            policies: map.optional(GROUP_POLICIES, Policies::read)?,
            manager: map.optional(KDC_CRED, |_| ManagerProof::read(&map))?,
            rekeying_scheme: map.optional(REKEYING_SCHEME, Item::int)?,
            mgt_key_material: map.optional(MGT_KEY_MATERIAL, |m| m.bytes().map(Secret::from))?,
            control_group_uri: map.optional(CONTROL_GROUP_URI, Item::text)?,
            stale_ids: map.optional(STALE_NODE_IDS, Item::sender_ids)?,
        })
    }
}

/// The answer to POST `nodes/NODENAME` (the profile, section 9.2).
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum RenewalResponse {
    SenderId(SenderId),
    /// The manager chose to rekey the group instead.
    Rekeyed(Box<KeyResponse>),
}

impl RenewalResponse {
    pub fn encode(&self) -> Zeroizing<Vec<u8>> {
        match self {
            Self::SenderId(id) => {
                Out::map([(GROUP_SENDER_ID, Some(Out::Bytes(id.as_bytes())))]).encode().into()
            }
            Self::Rekeyed(keys) => keys.encode(),
        }
    }

    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        let map = Map::payload(payload)?;
        match map.get(KEY) {
            Some(_) => Ok(Self::Rekeyed(KeyResponse::decode(payload)?.into())),
            None => Ok(Self::SenderId(map.required(GROUP_SENDER_ID)?.sender_id()?)),
        }
    }
}

/// The answer to GET `verif-data` (the profile, section 9.6).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VerificationData {
    pub epoch: Epoch,
    pub gid: Gid,
    pub parameters: Parameters,
    pub signature_encryption_key: Secret,
    pub exp: Option<u64>,
    pub exi: Option<u64>,
}

impl VerificationData {
    pub fn encode(&self) -> Zeroizing<Vec<u8>> {
        let gid = (context::CONTEXT_ID, Some(Out::Bytes(self.gid.as_bytes())));
        let key = Out::map([gid].into_iter().chain(key_object::entries(&self.parameters)));
        let secret = (SIGN_ENC_KEY, Some(Out::Bytes(self.signature_encryption_key.expose())));
        let entries = envelope(key, self.epoch, self.exp, self.exi);
        Out::map(entries.into_iter().chain([secret])).encode().into()
    }

    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        let map = Map::payload(payload)?;
        let key = key_of(&map)?;
        key.required(context::SIGN_ALG)?;
        Ok(Self {
            epoch: Epoch(map.required(NUM)?.uint()?),
            gid: key.required(context::CONTEXT_ID)?.gid()?,
            parameters: key_object::read(&key)?,
            signature_encryption_key: map.required(SIGN_ENC_KEY)?.secret()?,
            exp: map.optional(EXP, Item::uint)?,
            exi: map.optional(EXI, Item::uint)?,
        })
    }
}

/// The parameters that come with every `key`.
fn envelope(key: Out<'_>, epoch: Epoch, exp: Option<u64>, exi: Option<u64>) -> [Entry<'_>; 6] {
    [
        (GKTY, Some(Out::Int(KEY_TYPE_GROUP_OSCORE))),
        (KEY, Some(key)),
        (NUM, Some(Out::Uint(epoch.0))),
        (PROFILE, Some(Out::Int(PROFILE_GROUP_OSCORE))),
        (EXP, exp.map(Out::Uint)),
        (EXI, exi.map(Out::Uint)),
    ]
}

fn key_of<'a>(map: &Map<'a>) -> Decoded<Map<'a>> {
    map.required(GKTY)?.exactly(KEY_TYPE_GROUP_OSCORE)?;
    map.optional(PROFILE, |profile| profile.exactly(PROFILE_GROUP_OSCORE))?;
    map.required(KEY)?.map(context::ALL)
}
