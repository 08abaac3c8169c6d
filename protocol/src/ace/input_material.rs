//! The key to which an access token is bound (RFC 9203, section 3.2).

use alloc::vec::Vec;

use super::labels::context::*;
use super::labels::oauth;
use super::{TokenRequest, TokenResponse};
use crate::Secret;
use crate::cose::{AeadAlg, HkdfAlg};
use crate::oscore::{Id, Material};
use crate::wire::{DecodeError, Decoded, Fault, Item, Label, Out};

const KID: Label = Label(3, "kid");
const OSC: Label = Label(4, "osc");

/// The `cnf` claim.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Confirmation {
    /// For a new channel.
    Material(InputMaterial),
    /// For an update of access rights: the [`InputMaterial::id`] of the channel that must carry it.
    Kid(Vec<u8>),
}

impl Confirmation {
    pub(super) fn read(cnf: Item<'_>) -> Decoded<Self> {
        let map = cnf.map(&[KID, OSC])?;
        match (map.get(OSC), map.get(KID)) {
            (Some(osc), None) => InputMaterial::read(osc).map(Self::Material),
            (None, Some(kid)) => kid.vec().map(Self::Kid),
            _ => Err(cnf.expected("given with either 'osc' or 'kid'")),
        }
    }
}

/// An OSCORE_Input_Material object, with the defaults filled in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InputMaterial {
    pub id: Vec<u8>,
    pub master_secret: Secret,
    pub salt: Option<Secret>,
    pub context_id: Option<Vec<u8>>,
    pub aead: AeadAlg,
    pub hkdf: HkdfAlg,
}

impl InputMaterial {
    /// The manager's side of the channel that an exchange at `/authz-info` sets up (section 4.3).
    pub fn server_material(
        &self,
        request: &TokenRequest,
        response: &TokenResponse,
    ) -> Result<Material, DecodeError> {
        let nonce1 = required(request.nonce1.as_deref(), oauth::NONCE1)?;
        let nonce2 = required(response.nonce2.as_deref(), oauth::NONCE2)?;
        let sender_id = self.fitting(request.client_recipient_id, oauth::CLIENT_RECIPIENT_ID)?;
        let recipient_id =
            self.fitting(response.server_recipient_id, oauth::SERVER_RECIPIENT_ID)?;
        if sender_id == recipient_id {
            // Both directions would have one key and the same nonces (invariant 2).
            let fault = Fault::Expected("different from 'ace_client_recipientid'");
            return Err(DecodeError { field: oauth::SERVER_RECIPIENT_ID.1, fault });
        }
        // An absent salt adds nothing, not even an empty byte string, as in RISE's ace-java.
        let parts = self.salt.iter().map(Secret::expose).chain([nonce1, nonce2]);
        let parts: Vec<_> = parts.map(|part| Secret::from(Out::Bytes(part).encode())).collect();
        Ok(Material {
            master_secret: self.master_secret.clone(),
            master_salt: parts.iter().map(Secret::expose).collect::<Vec<_>>().concat().into(),
            sender_id,
            recipient_id,
            id_context: self.context_id.clone(),
            aead: self.aead,
            hkdf: self.hkdf,
        })
    }

    /// The device's side of the same channel.
    pub fn client_material(
        &self,
        request: &TokenRequest,
        response: &TokenResponse,
    ) -> Result<Material, DecodeError> {
        self.server_material(request, response).map(|material| material.mirrored())
    }

    fn fitting(&self, id: Option<Id>, label: Label) -> Decoded<Id> {
        let id = required(id, label)?;
        let fault = Fault::Expected("short enough for the nonce of the token's algorithm");
        let fits = id.as_bytes().len() + 6 <= self.aead.nonce_len();
        fits.then_some(id).ok_or(DecodeError { field: label.1, fault })
    }

    fn read(osc: Item<'_>) -> Decoded<Self> {
        const KNOWN: &[Label] = &[ID, VERSION, MS, HKDF, ALG, SALT, CONTEXT_ID];
        let map = osc.map(KNOWN)?;
        // Unlike elsewhere, an unknown parameter is an error here (section 4.2).
        if map.exceeds(KNOWN) {
            return Err(osc.expected("free of unknown parameters"));
        }
        map.optional(VERSION, |version| version.exactly(1))?;
        let aead = map.optional(ALG, |alg| match alg.text() {
            Ok(name) => AeadAlg::from_name(&name).ok_or(alg.error(Fault::Unsupported)),
            Err(_) => alg.known(AeadAlg::from_id),
        })?;
        Ok(Self {
            id: map.required(ID)?.vec()?,
            master_secret: map.required(MS)?.secret()?,
            salt: map.optional(SALT, Item::bytes)?.map(Secret::from),
            context_id: map.optional(CONTEXT_ID, |id| id.gid().map(|id| id.as_bytes().into()))?,
            aead: aead.unwrap_or(AeadAlg::DEFAULT),
            hkdf: map.optional(HKDF, hkdf)?.unwrap_or_default(),
        })
    }
}

/// "HMAC-based" is taken by some to mean the registry's HMAC, and by others its direct+HKDF.
fn hkdf(item: Item<'_>) -> Decoded<HkdfAlg> {
    match (item.int(), item.text().as_deref()) {
        (Ok(-10), _) | (_, Ok("HMAC 256/256" | "direct+HKDF-SHA-256")) => Ok(HkdfAlg::Sha256),
        (Ok(-11), _) | (_, Ok("HMAC 512/512" | "direct+HKDF-SHA-512")) => Ok(HkdfAlg::Sha512),
        (id, _) => id.ok().and_then(HkdfAlg::from_id).ok_or(item.error(Fault::Unsupported)),
    }
}

fn required<T>(value: Option<T>, label: Label) -> Decoded<T> {
    value.ok_or(DecodeError { field: label.1, fault: Fault::Missing })
}
