//! A group's algorithms within the `key` parameter (the profile, section 6.3).

use super::labels::context::*;
use crate::cose::{AeadAlg, Curve, HkdfAlg, SignAlg};
use crate::credential::CredentialFormat;
use crate::group::{GroupMode, PairwiseMode, Parameters};
use crate::wire::{Decoded, Entry, Fault, Item, Map, Out};

/// Every parameter but `ecdh_params`, which a signature verifier is not given.
pub(super) fn entries<'a>(parameters: &Parameters) -> [Entry<'a>; 7] {
    let Parameters { hkdf, credential_format, group_mode, pairwise_mode } = *parameters;
    [
        (HKDF, Some(Out::Int(hkdf.id()))),
        (CRED_FMT, Some(Out::Int(credential_format.id()))),
        (GP_ENC_ALG, group_mode.map(|mode| Out::Int(mode.encryption.id()))),
        (SIGN_ALG, group_mode.map(|mode| Out::Int(mode.signature.id()))),
        (SIGN_PARAMS, group_mode.map(|mode| capabilities(mode.signature.curve()))),
        (ALG, pairwise_mode.map(|mode| Out::Int(mode.aead.id()))),
        (ECDH_ALG, parameters.key_agreement_id().map(Out::Int)),
    ]
}

pub(super) fn ecdh_params(parameters: &Parameters) -> Entry<'static> {
    (ECDH_PARAMS, parameters.pairwise_mode.map(|mode| capabilities(mode.curve)))
}

pub(super) fn read(key: &Map<'_>) -> Decoded<Parameters> {
    key.optional(VERSION, |version| version.exactly(1))?;
    let hkdf = key.optional(HKDF, |hkdf| hkdf.known(HkdfAlg::from_id))?.unwrap_or_default();
    let group_mode = key.optional(SIGN_ALG, |alg| {
        let signature = alg.known(SignAlg::from_id)?;
        let params = key.required(SIGN_PARAMS)?;
        if curve(params)? != signature.curve() {
            return Err(params.error(Fault::Unsupported));
        }
        Ok(GroupMode { encryption: key.required(GP_ENC_ALG)?.known(AeadAlg::from_id)?, signature })
    })?;
    let pairwise_mode = key.optional(ECDH_ALG, |_| {
        let curve = match (key.get(ECDH_PARAMS), group_mode) {
            (None, Some(mode)) => mode.signature.curve(),
            _ => curve(key.required(ECDH_PARAMS)?)?,
        };
        let curve = if curve == Curve::Ed25519 { Curve::X25519 } else { curve };
        Ok(PairwiseMode { aead: key.required(ALG)?.known(AeadAlg::from_id)?, curve })
    })?;
    if pairwise_mode.is_none() {
        key.required(SIGN_ALG)?;
    }
    let credential_format = key.required(CRED_FMT)?.known(CredentialFormat::from_id)?;
    let parameters = Parameters { hkdf, credential_format, group_mode, pairwise_mode };
    if let Some(id) = parameters.key_agreement_id() {
        key.required(ECDH_ALG)?.exactly(id)?;
    }
    Ok(parameters)
}

/// The COSE capabilities of an algorithm, then those of its key type (RFC 9053, section 8).
fn capabilities(curve: Curve) -> Out<'static> {
    let (key_type, curve) = (curve.key_type(), curve.id());
    Out::array([Out::array([Out::Int(key_type)]), Out::array([key_type, curve].map(Out::Int))])
}

fn curve(capabilities: Item<'_>) -> Decoded<Curve> {
    const SHAPE: &str = "[[key type], [key type, curve]]";
    let [_, of_key] = capabilities.tuple(SHAPE)?;
    let [key_type, curve] = of_key.tuple(SHAPE)?;
    let key_type = key_type.int()?;
    curve.known(|id| Curve::from_id(id).filter(|curve| curve.key_type() == key_type))
}
