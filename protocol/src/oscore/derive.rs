//! Deriving keys and the Common IV (RFC 8613, section 3.2.1).

use crate::cose::{AeadAlg, CryptoError, HkdfAlg};
use crate::{Secret, cbor};

/// A secret and a salt after the HKDF's extraction, from which any number of values expand.
pub struct Derivation<'a> {
    hkdf: HkdfAlg,
    prk: Secret,
    id_context: Option<&'a [u8]>,
}

impl<'a> Derivation<'a> {
    pub fn new(hkdf: HkdfAlg, salt: &[u8], secret: &[u8], id_context: Option<&'a [u8]>) -> Self {
        Self { hkdf, prk: hkdf.extract(salt, secret), id_context }
    }

    /// The key with which `id` sends.
    pub fn key(&self, id: &[u8], alg: AeadAlg) -> Result<Secret, CryptoError> {
        self.expand(id, alg, "Key", alg.key_len())
    }

    /// The Common IV, as long as the nonce of `alg`.
    pub fn common_iv(&self, alg: AeadAlg) -> Result<Secret, CryptoError> {
        self.expand(&[], alg, "IV", alg.nonce_len())
    }

    /// Any value whose `info` is `[id, id_context, alg, label, len]`.
    pub fn expand(
        &self,
        id: &[u8],
        alg: AeadAlg,
        label: &str,
        len: usize,
    ) -> Result<Secret, CryptoError> {
        let info = cbor::encode(|e| {
            e.array(5)?.bytes(id)?;
            match self.id_context {
                Some(context) => e.bytes(context)?,
                None => e.null()?,
            };
            e.i64(alg.id())?.str(label)?.u64(len as u64)
        });
        self.hkdf.expand(&self.prk, &info, len)
    }
}
