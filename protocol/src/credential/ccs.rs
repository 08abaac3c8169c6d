//! CWT Claims Sets (RFC 8392) whose `cnf` claim (RFC 8747) holds a COSE key.

use alloc::borrow::ToOwned;
use alloc::vec::Vec;

use ciborium::Value;

use super::CredentialError::{self, Malformed};
use super::{CredentialFormat, Parts};
use crate::cbor;
use crate::cose::{Curve, PublicKey, SignAlg};

const SUB: i64 = 2;
const CNF: i64 = 8;
const COSE_KEY: i64 = 1;
const KTY: i64 = 1;
const KID: i64 = 2;
const ALG: i64 = 3;
const CRV: i64 = -1;
const X: i64 = -2;
const Y: i64 = -3;
const D: i64 = -4;

const MAX_DEPTH: usize = 16;

pub(super) fn parse(bytes: &[u8]) -> Result<Parts, CredentialError> {
    let mut rest = bytes;
    let claims: Value = ciborium::de::from_reader_with_recursion_limit(&mut rest, MAX_DEPTH)
        .map_err(|_| Malformed("it is not CBOR"))?;
    if !rest.is_empty() {
        return Err(Malformed("bytes follow the claims set"));
    }
    let cnf = entry(&claims, CNF)?.ok_or(Malformed("it has no cnf claim"))?;
    let key = entry(cnf, COSE_KEY)?.ok_or(Malformed("its cnf claim holds no COSE key"))?;
    if entry(key, D)?.is_some() {
        return Err(CredentialError::HoldsPrivateKey);
    }
    let key_type = integer(key, KTY)?;
    let alg = integer(key, ALG)?;
    // aiocoap leaves the curve out of its ES256 keys.
    let implied = (alg == Some(SignAlg::Es256.id())).then_some(Curve::P256);
    let curve = integer(key, CRV)?
        .map_or(implied, Curve::from_id)
        .filter(|curve| key_type == Some(curve.key_type()))
        .ok_or(CredentialError::UnsupportedKey)?;
    let x = byte_string(key, X)?.ok_or(Malformed("its key has no x coordinate"))?;
    let y = entry(key, Y)?;
    let public = match (curve, y) {
        (_, None) => PublicKey::from_x(curve, x)?,
        (Curve::P256, Some(Value::Bytes(y))) if x.len() == y.len() => {
            PublicKey::from_sec1(&[&[4], x, y].concat())?
        }
        (Curve::P256, Some(&Value::Bool(odd))) => {
            PublicKey::from_sec1(&[&[2 + u8::from(odd)], x].concat())?
        }
        _ => return Err(Malformed("its y coordinate does not suit its curve")),
    };
    Ok(Parts {
        bytes: bytes.to_vec(),
        format: CredentialFormat::Ccs,
        key: public,
        kid: byte_string(key, KID)?.map(<[u8]>::to_vec),
        subject: entry(&claims, SUB)?.and_then(Value::as_text).map(str::to_owned),
        alg,
        whole_key: curve != Curve::P256 || y.is_some(),
        chain: Vec::new(),
        validity: None,
    })
}

pub(super) fn write(
    key: &PublicKey,
    subject: Option<&str>,
    kid: Option<&[u8]>,
    alg: Option<i64>,
) -> Parts {
    let optional = [kid.is_some(), alg.is_some(), key.y().is_some()];
    let bytes = cbor::encode(|e| {
        e.map(1 + u64::from(subject.is_some()))?;
        if let Some(subject) = subject {
            e.i64(SUB)?.str(subject)?;
        }
        e.i64(CNF)?.map(1)?.i64(COSE_KEY)?;
        e.map(3 + optional.into_iter().map(u64::from).sum::<u64>())?;
        e.i64(KTY)?.i64(key.curve().key_type())?;
        if let Some(kid) = kid {
            e.i64(KID)?.bytes(kid)?;
        }
        if let Some(alg) = alg {
            e.i64(ALG)?.i64(alg)?;
        }
        e.i64(CRV)?.i64(key.curve().id())?.i64(X)?.bytes(key.x())?;
        match key.y() {
            Some(y) => e.i64(Y)?.bytes(y),
            None => Ok(e),
        }
    });
    Parts {
        bytes,
        format: CredentialFormat::Ccs,
        key: key.clone(),
        kid: kid.map(Vec::from),
        subject: subject.map(str::to_owned),
        alg,
        whole_key: true,
        chain: Vec::new(),
        validity: None,
    }
}

/// A repeated label is refused: two readers could otherwise find two different keys.
fn entry(map: &Value, label: i64) -> Result<Option<&Value>, CredentialError> {
    let entries = map.as_map().ok_or(Malformed("a CBOR map was expected"))?;
    let mut values = entries.iter().filter(|(key, _)| *key == label.into()).map(|(_, value)| value);
    match (values.next(), values.next()) {
        (value, None) => Ok(value),
        _ => Err(Malformed("a label is repeated")),
    }
}

fn integer(map: &Value, label: i64) -> Result<Option<i64>, CredentialError> {
    let read = |value: &Value| i64::try_from(value.as_integer()?).ok();
    entry(map, label)?.map(|v| read(v).ok_or(Malformed("an integer was expected"))).transpose()
}

fn byte_string(map: &Value, label: i64) -> Result<Option<&[u8]>, CredentialError> {
    match entry(map, label)? {
        None => Ok(None),
        Some(Value::Bytes(bytes)) => Ok(Some(bytes)),
        Some(_) => Err(Malformed("a byte string was expected")),
    }
}
