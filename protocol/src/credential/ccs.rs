//! CWT Claims Sets (RFC 8392) whose `cnf` claim (RFC 8747) holds a COSE key.

use alloc::boxed::Box;
use alloc::vec::Vec;

use super::CredentialError::{self, Malformed};
use super::Parts;
use crate::cbor::{self, BREAK, BYTES, FALSE, MAP, NEGATIVE, TAG, TEXT, TRUE, UNSIGNED};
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

const NOT_CBOR: CredentialError = Malformed("it is not CBOR");

pub(super) fn parse(bytes: &[u8]) -> Result<Parts, CredentialError> {
    let mut rest = bytes;
    let claims = cbor::take_item(&mut rest).ok_or(NOT_CBOR)?;
    if !rest.is_empty() {
        return Err(Malformed("bytes follow the claims set"));
    }
    let cnf = entry(claims, CNF)?.ok_or(Malformed("it has no cnf claim"))?;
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
    let public = match (curve, y, y.and_then(|y| string(y, BYTES))) {
        (_, None, _) => PublicKey::from_x(curve, &x)?,
        (Curve::P256, _, Some(y)) if x.len() == y.len() => {
            PublicKey::from_sec1(&[&[4], &x[..], &y].concat())?
        }
        (Curve::P256, Some(&[sign @ (FALSE | TRUE)]), _) => {
            PublicKey::from_sec1(&[&[2 + u8::from(sign == TRUE)], &x[..]].concat())?
        }
        _ => return Err(Malformed("its y coordinate does not suit its curve")),
    };
    Ok(Parts {
        bytes: bytes.into(),
        key: public,
        kid: byte_string(key, KID)?.as_deref().map(Box::from),
        subject: entry(claims, SUB)?
            .and_then(|sub| str::from_utf8(&string(sub, TEXT)?).ok().map(Box::from)),
        alg: alg.map(i64::to_ne_bytes),
        whole_key: curve != Curve::P256 || y.is_some(),
        chain: None,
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
        bytes: bytes.as_slice().into(),
        key: key.clone(),
        kid: kid.map(Box::from),
        subject: subject.map(Box::from),
        alg: alg.map(i64::to_ne_bytes),
        whole_key: true,
        chain: None,
    }
}

/// A repeated label is refused: two readers could otherwise find two different keys.
fn entry(mut map: &[u8], label: i64) -> Result<Option<&[u8]>, CredentialError> {
    let Some((MAP, _)) = cbor::take_head(&mut map) else {
        return Err(Malformed("a CBOR map was expected"));
    };
    let mut found = None;
    while !matches!(map, [] | [BREAK]) {
        let key = cbor::take_item(&mut map).ok_or(NOT_CBOR)?;
        let value = cbor::take_item(&mut map).ok_or(NOT_CBOR)?;
        if number(key) == Some(label) && found.replace(value).is_some() {
            return Err(Malformed("a label is repeated"));
        }
    }
    Ok(found)
}

fn integer(map: &[u8], label: i64) -> Result<Option<i64>, CredentialError> {
    entry(map, label)?.map(|v| number(v).ok_or(Malformed("an integer was expected"))).transpose()
}

fn byte_string(map: &[u8], label: i64) -> Result<Option<Vec<u8>>, CredentialError> {
    let read = |value| string(value, BYTES).ok_or(Malformed("a byte string was expected"));
    entry(map, label)?.map(read).transpose()
}

/// An integer in any of its encodings, of which a bignum is one (RFC 8949, section 3.4.3).
fn number(mut item: &[u8]) -> Option<i64> {
    let (negative, magnitude) = match cbor::take_head(&mut item)? {
        (major @ (UNSIGNED | NEGATIVE), Some(argument)) => (major == NEGATIVE, argument),
        (TAG, Some(tag @ (2 | 3))) => {
            let append = |sum: u64, byte| Some(sum.checked_mul(256)? | u64::from(byte));
            (tag == 3, string(item, BYTES)?.into_iter().try_fold(0, append)?)
        }
        _ => return None,
    };
    i64::try_from(magnitude).ok().map(|value| if negative { !value } else { value })
}

/// The content of a well-formed string of that major type, which may come in chunks.
fn string(mut item: &[u8], major: u8) -> Option<Vec<u8>> {
    let (_, len) = cbor::take_head(&mut item).filter(|(found, _)| *found == major)?;
    if len.is_some() {
        return Some(item.into());
    }
    let mut content = Vec::new();
    while item != [BREAK] {
        content.append(&mut string(cbor::take_item(&mut item)?, major)?);
    }
    Some(content)
}
