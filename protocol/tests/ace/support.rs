//! Payloads are built with ciborium, which shares no code with the codec under test.

#![allow(clippy::unwrap_used)]

use ciborium::Value;
use keyfold_protocol::ace::{DecodeError, Fault};
use keyfold_protocol::cose::{Curve, PrivateKey, SignAlg};
use keyfold_protocol::credential::Identity;
use keyfold_protocol::group::{Epoch, Gid, KeyMaterial, Parameters, SenderId};
use rand_chacha::ChaCha8Rng;
use rand_core::SeedableRng;

pub(crate) fn unhex(text: &str) -> Vec<u8> {
    hex::decode(text.replace(char::is_whitespace, "")).unwrap()
}

pub(crate) fn h(text: &str) -> Value {
    Value::Bytes(unhex(text))
}

pub(crate) fn array<T: Into<Value>>(items: impl IntoIterator<Item = T>) -> Value {
    Value::Array(items.into_iter().map(Into::into).collect())
}

pub(crate) fn map(entries: impl IntoIterator<Item = (i64, Value)>) -> Value {
    Value::Map(entries.into_iter().map(|(key, value)| (key.into(), value)).collect())
}

/// `map` with the entry for `key` replaced, added or removed.
pub(crate) fn with(map: &Value, key: i64, value: Option<Value>) -> Value {
    let mut entries = map.as_map().unwrap().clone();
    entries.retain(|(other, _)| *other != Value::from(key));
    entries.extend(value.map(|value| (key.into(), value)));
    Value::Map(entries)
}

pub(crate) fn cbor(value: &Value) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).unwrap();
    bytes
}

pub(crate) fn error<T>(field: &'static str, fault: Fault) -> Result<T, DecodeError> {
    Err(DecodeError { field, fault })
}

pub(crate) fn sid(byte: u8) -> SenderId {
    SenderId::new(&[byte]).unwrap()
}

pub(crate) fn gid(text: &str) -> Gid {
    Gid::new(&unhex(text)).unwrap()
}

pub(crate) fn rng() -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(9594)
}

pub(crate) fn identity(curve: Curve, seed: u8) -> Identity {
    Identity::with_ccs(PrivateKey::from_bytes(curve, &[seed; 32]).unwrap(), None, None, None)
}

pub(crate) fn material() -> KeyMaterial {
    let master_secret = unhex("0102030405060708090a0b0c0d0e0f10").into();
    KeyMaterial { epoch: Epoch(12), gid: gid("37fc"), master_secret, master_salt: unhex("9e7c") }
}

/// Both modes, signature-only and pairwise-only, on each curve.
pub(crate) fn every_kind_of_group() -> impl Iterator<Item = Parameters> {
    SignAlg::ALL.iter().map(|alg| Parameters::new(*alg)).flat_map(|both| {
        [both, Parameters { pairwise_mode: None, ..both }, Parameters { group_mode: None, ..both }]
    })
}
