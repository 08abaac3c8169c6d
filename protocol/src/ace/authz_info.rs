//! POST `/authz-info`, in `application/ace+cbor` (RFC 9203, section 4; RFC 9594, section 3.3).

use alloc::vec::Vec;

use super::labels::oauth::*;
use super::{Confirmation, GroupInfo, InputMaterial};
use crate::oscore::Id;
use crate::wire::{DecodeError, Decoded, Item, Label, Map, Out};

/// A Token Transfer Request. Without `nonce1` and `client_recipient_id`, and sent over an existing
/// channel, it updates the access rights of that channel.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TokenRequest {
    pub access_token: Vec<u8>,
    pub nonce1: Option<Vec<u8>>,
    pub client_recipient_id: Option<Id>,
    pub asks_sign_info: bool,
    pub asks_ecdh_info: Option<InfoLabels>,
    pub asks_kdc_dh_creds: Option<InfoLabels>,
}

/// Under which numbers `ecdh_info` and `kdc_dh_creds` travel, since IANA has not fixed them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InfoLabels {
    Draft,
    Rise,
}

impl TokenRequest {
    pub fn encode(&self) -> Vec<u8> {
        let asked = self.info_labels().map(|(label, asked)| (label, asked.then_some(Out::Null)));
        let entries = [
            (ACCESS_TOKEN, Some(Out::Bytes(&self.access_token))),
            (NONCE1, self.nonce1.as_deref().map(Out::Bytes)),
            (CLIENT_RECIPIENT_ID, self.client_recipient_id.as_ref().map(id_out)),
        ];
        Out::map(entries.into_iter().chain(asked)).encode()
    }

    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        let map = parameters(payload)?;
        let asks = |label| match map.get(label) {
            Some(item) if !item.is_null() => Err(item.expected("null in a request")),
            item => Ok(item.is_some()),
        };
        let labels = |draft, rise| {
            let rise = asks(rise)?.then_some(InfoLabels::Rise);
            Ok(asks(draft)?.then_some(InfoLabels::Draft).or(rise))
        };
        Ok(Self {
            access_token: map.required(ACCESS_TOKEN)?.vec()?,
            nonce1: map.optional(NONCE1, Item::vec)?,
            client_recipient_id: map.optional(CLIENT_RECIPIENT_ID, read_id)?,
            asks_sign_info: asks(SIGN_INFO)?,
            asks_ecdh_info: labels(ECDH_INFO, ECDH_INFO_RISE)?,
            asks_kdc_dh_creds: labels(KDC_DH_CREDS, KDC_DH_CREDS_RISE)?,
        })
    }

    /// For each part of [`GroupInfo`], its label and whether it is asked for.
    fn info_labels(&self) -> [(Label, bool); 3] {
        let pick = |asked: Option<_>, draft, rise| {
            (if asked == Some(InfoLabels::Rise) { rise } else { draft }, asked.is_some())
        };
        [
            (SIGN_INFO, self.asks_sign_info),
            pick(self.asks_ecdh_info, ECDH_INFO, ECDH_INFO_RISE),
            pick(self.asks_kdc_dh_creds, KDC_DH_CREDS, KDC_DH_CREDS_RISE),
        ]
    }
}

/// The 2.01 to a [`TokenRequest`]. For an update of access rights it has no `nonce2` and no ID.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TokenResponse {
    pub nonce2: Option<Vec<u8>>,
    pub server_recipient_id: Option<Id>,
    /// `kdcchallenge`: the N_S for the device's proofs.
    pub challenge: Option<Vec<u8>>,
    pub info: GroupInfo,
}

impl TokenResponse {
    /// Sends only the parts of `info` that `request` asked for, under the labels that it used. A
    /// response with nothing to say has no payload.
    pub fn encode(&self, request: &TokenRequest) -> Vec<u8> {
        let labels = request.info_labels();
        let info = self.info.entries(labels.map(|(label, _)| label)).into_iter().zip(labels);
        let mut entries = Vec::from([
            (NONCE2, self.nonce2.as_deref().map(Out::Bytes)),
            (SERVER_RECIPIENT_ID, self.server_recipient_id.as_ref().map(id_out)),
            (KDCCHALLENGE, self.challenge.as_deref().map(Out::Bytes)),
        ]);
        entries.extend(info.filter_map(|(entry, (_, asked))| asked.then_some(entry)));
        if entries.iter().all(|(_, value)| value.is_none()) {
            return Vec::new();
        }
        Out::map(entries).encode()
    }

    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        if payload.is_empty() {
            return Ok(Self::default());
        }
        let map = parameters(payload)?;
        let either = |draft, rise| if map.get(draft).is_some() { draft } else { rise };
        let labels =
            [SIGN_INFO, either(ECDH_INFO, ECDH_INFO_RISE), either(KDC_DH_CREDS, KDC_DH_CREDS_RISE)];
        Ok(Self {
            nonce2: map.optional(NONCE2, Item::vec)?,
            server_recipient_id: map.optional(SERVER_RECIPIENT_ID, read_id)?,
            challenge: map.optional(KDCCHALLENGE, Item::vec)?,
            info: GroupInfo::read(&map, labels)?,
        })
    }
}

/// What an Authorization Server gives to a device (RFC 9203, section 3.2).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AccessInformation {
    pub access_token: Vec<u8>,
    /// In seconds.
    pub expires_in: Option<u64>,
    /// `None` if the token updates the access rights of an existing channel.
    pub material: Option<InputMaterial>,
}

impl AccessInformation {
    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        let map = parameters(payload)?;
        Ok(Self {
            access_token: map.required(ACCESS_TOKEN)?.vec()?,
            expires_in: map.optional(EXPIRES_IN, Item::uint)?,
            material: match map.optional(CNF, Confirmation::read)? {
                Some(Confirmation::Material(material)) => Some(material),
                Some(Confirmation::Kid(_)) | None => None,
            },
        })
    }
}

fn parameters(payload: &[u8]) -> Decoded<Map<'_>> {
    Item::new("payload", payload)?.map(ALL)
}

fn id_out(id: &Id) -> Out<'_> {
    Out::Bytes(id.as_bytes())
}

fn read_id(item: Item<'_>) -> Decoded<Id> {
    Id::new(item.bytes()?).ok_or(item.expected("at most 7 bytes long"))
}
