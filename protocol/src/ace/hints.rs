//! What a device must know of a group before it can join (RFC 9594, section 3.3.1; the profile,
//! sections 5.3 and 6.2).

use alloc::string::String;
use alloc::vec::Vec;

use super::labels::groupcomm::{ECDH_INFO, KDC_DH_CREDS, KDCCHALLENGE, SIGN_INFO};
use crate::cose::Curve;
use crate::credential::Credential;
use crate::group::Parameters;
use crate::wire::{DecodeError, Decoded, Entry, Item, Label, Map, Out};

/// The payload of a 4.00 to a Join Request or a credential update.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct JoinHints {
    pub info: GroupInfo,
    /// `kdcchallenge`: the N_S for the next proof.
    pub challenge: Option<Vec<u8>>,
}

impl JoinHints {
    const LABELS: [Label; 3] = [SIGN_INFO, ECDH_INFO, KDC_DH_CREDS];

    pub fn encode(&self) -> Vec<u8> {
        let challenge = (KDCCHALLENGE, self.challenge.as_deref().map(Out::Bytes));
        Out::map(self.info.entries(Self::LABELS).into_iter().chain([challenge])).encode()
    }

    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        let map = Map::payload(payload)?;
        let challenge = map.optional(KDCCHALLENGE, Item::vec)?;
        Ok(Self { info: GroupInfo::read(&map, Self::LABELS)?, challenge })
    }
}

/// The keys and credentials that some groups take. An empty list is not sent.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GroupInfo {
    pub sign_info: Vec<AlgorithmInfo>,
    pub ecdh_info: Vec<AlgorithmInfo>,
    pub kdc_dh_creds: Vec<DhCredential>,
}

impl GroupInfo {
    /// The entries that a group's modes call for. `manager` is the manager's credential there.
    pub fn of(group: &str, parameters: &Parameters, manager: &Credential) -> Self {
        let mut info = Self::default();
        info.add(group, parameters, manager);
        info
    }

    /// Describes one more group.
    pub fn add(&mut self, group: &str, parameters: &Parameters, manager: &Credential) {
        let format = parameters.credential_format.id();
        let entry = |alg, curve: Curve| AlgorithmInfo {
            groups: [group.into()].into(),
            alg,
            key_type: curve.key_type(),
            curve: Some(curve.id()),
            credential_format: Some(format),
        };
        if let Some((mode, alg)) = parameters.pairwise_mode.zip(parameters.key_agreement_id()) {
            self.ecdh_info.push(entry(alg, mode.curve));
        }
        match parameters.group_mode {
            Some(mode) => self.sign_info.push(entry(mode.signature.id(), mode.signature.curve())),
            None => self.kdc_dh_creds.push(DhCredential {
                groups: [group.into()].into(),
                credential_format: format,
                credential: manager.as_bytes().into(),
            }),
        }
    }

    /// `None` in a pairwise-only group.
    pub fn signature(&self, group: &str) -> Option<&AlgorithmInfo> {
        self.sign_info.iter().find(|entry| entry.groups.iter().any(|name| name == group))
    }

    /// `None` in a signature-only group.
    pub fn key_agreement(&self, group: &str) -> Option<&AlgorithmInfo> {
        self.ecdh_info.iter().find(|entry| entry.groups.iter().any(|name| name == group))
    }

    /// The manager's credential, with which to make the proof for a pairwise-only group.
    pub fn dh_credential(&self, group: &str) -> Option<&[u8]> {
        let entry = self.kdc_dh_creds.iter().find(|e| e.groups.iter().any(|name| name == group))?;
        Some(&entry.credential)
    }

    pub(super) fn entries(&self, [sign, ecdh, creds]: [Label; 3]) -> [Entry<'_>; 3] {
        fn list<'a, T>(items: &'a [T], out: fn(&'a T) -> Out<'a>) -> Option<Out<'a>> {
            (!items.is_empty()).then(|| Out::array(items.iter().map(out)))
        }
        [
            (sign, list(&self.sign_info, AlgorithmInfo::out)),
            (ecdh, list(&self.ecdh_info, AlgorithmInfo::out)),
            (creds, list(&self.kdc_dh_creds, DhCredential::out)),
        ]
    }

    pub(super) fn read(map: &Map<'_>, [sign, ecdh, creds]: [Label; 3]) -> Decoded<Self> {
        let algorithms = |label| map.optional(label, |array| array.list(AlgorithmInfo::read));
        let credentials = map.optional(creds, |array| array.list(DhCredential::read))?;
        Ok(Self {
            sign_info: algorithms(sign)?.unwrap_or_default(),
            ecdh_info: algorithms(ecdh)?.unwrap_or_default(),
            kdc_dh_creds: credentials.unwrap_or_default(),
        })
    }
}

/// An entry of `sign_info` or `ecdh_info`. It holds COSE registry values, because another manager
/// may describe groups whose algorithms are not known here.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AlgorithmInfo {
    pub groups: Vec<String>,
    pub alg: i64,
    pub key_type: i64,
    pub curve: Option<i64>,
    /// `None` if the manager keeps no credentials.
    pub credential_format: Option<i64>,
}

impl AlgorithmInfo {
    fn out(&self) -> Out<'_> {
        Out::array([
            names(&self.groups),
            Out::Int(self.alg),
            Out::array([Out::Int(self.key_type)]),
            Out::array([self.key_type].into_iter().chain(self.curve).map(Out::Int)),
            self.credential_format.map_or(Out::Null, Out::Int),
        ])
    }

    fn read(entry: Item<'_>) -> Decoded<Self> {
        const SHAPE: &str = "made of entries [id, alg, parameters, key parameters, cred_fmt]";
        let [groups, alg, _, key, format] = entry.tuple(SHAPE)?;
        let key = key.list(Item::int)?;
        Ok(Self {
            groups: read_names(groups)?,
            alg: alg.int()?,
            key_type: *key.first().ok_or(entry.expected(SHAPE))?,
            curve: key.get(1).copied(),
            credential_format: (!format.is_null()).then(|| format.int()).transpose()?,
        })
    }
}

/// An entry of `kdc_dh_creds`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DhCredential {
    pub groups: Vec<String>,
    pub credential_format: i64,
    pub credential: Vec<u8>,
}

impl DhCredential {
    fn out(&self) -> Out<'_> {
        let format = Out::Int(self.credential_format);
        Out::array([names(&self.groups), format, Out::Bytes(&self.credential)])
    }

    fn read(entry: Item<'_>) -> Decoded<Self> {
        let [groups, format, credential] = entry.tuple("made of entries [id, cred_fmt, cred]")?;
        Ok(Self {
            groups: read_names(groups)?,
            credential_format: format.int()?,
            credential: credential.vec()?,
        })
    }
}

fn names(groups: &[String]) -> Out<'_> {
    match groups {
        [only] => Out::Text(only),
        _ => Out::array(groups.iter().map(|name| Out::Text(name))),
    }
}

fn read_names(id: Item<'_>) -> Decoded<Vec<String>> {
    id.text().map(|only| [only].into()).or_else(|_| id.list(Item::text))
}
