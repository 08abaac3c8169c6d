//! The key schedule and the transcript (RFC 9528, section 4.1).

use alloc::vec::Vec;

use sha2::{Digest, Sha256};

use super::{Error, Suite, id_cred};
use crate::cose::{AeadKey, HkdfAlg};
use crate::credential::Credential;
use crate::{Secret, cbor};

pub(super) const HASH_LEN: usize = 32;
pub(super) type Hash = [u8; HASH_LEN];

/// The values of `info_label`. The label of an IV follows that of its key.
#[derive(Clone, Copy)]
pub(super) enum Label {
    Keystream2 = 0,
    Salt3e2m = 1,
    Mac2 = 2,
    Key3 = 3,
    Salt4e3m = 5,
    Mac3 = 6,
    PrkOut = 7,
    Key4 = 8,
    PrkExporter = 10,
}

/// A pseudorandom key with the transcript hash that goes with it.
#[derive(Clone, Debug)]
pub(super) struct Stage {
    pub(super) prk: Secret,
    pub(super) transcript: Hash,
}

impl Stage {
    /// PRK_2e and TH_2.
    pub(super) fn first(message_1: &Hash, g_y: &[u8], g_xy: &Secret) -> Self {
        let transcript = hash(&cbor::encode(|e| e.bytes(g_y)?.bytes(message_1)));
        Self { prk: HkdfAlg::Sha256.extract(&transcript, g_xy.expose()), transcript }
    }

    /// Mixes in the secret of a static Diffie-Hellman key.
    pub(super) fn mix(&self, salt: Label, shared: &Secret) -> Result<Self, Error> {
        let salt = self.derive(salt, HASH_LEN)?;
        Ok(Self { prk: HkdfAlg::Sha256.extract(salt.expose(), shared.expose()), ..*self })
    }

    /// From TH_2 to TH_3, or from TH_3 to TH_4.
    pub(super) fn advance(self, plaintext: &[u8], sender: &Credential) -> Self {
        let digest = Sha256::new_with_prefix(cbor::encode(|e| e.bytes(&self.transcript)))
            .chain_update(plaintext)
            .chain_update(id_cred::cred_item(sender));
        Self { transcript: digest.finalize().into(), ..self }
    }

    pub(super) fn derive(&self, label: Label, len: usize) -> Result<Secret, Error> {
        kdf(&self.prk, label as u64, &self.transcript, len)
    }

    /// Turns PLAINTEXT_2 into CIPHERTEXT_2, and back.
    pub(super) fn apply_keystream(&self, text: &[u8]) -> Result<Vec<u8>, Error> {
        let keystream = self.derive(Label::Keystream2, text.len())?;
        Ok(text.iter().zip(keystream.expose()).map(|(byte, key)| byte ^ key).collect())
    }

    /// Makes message_3 or message_4.
    pub(super) fn seal(&self, suite: Suite, key: Label, text: &[u8]) -> Result<Vec<u8>, Error> {
        let (key, nonce, aad) = self.encrypt0(suite, key)?;
        let mut buffer = text.to_vec();
        key.seal(nonce.expose(), &aad, &mut buffer)?;
        Ok(cbor::encode(|e| e.bytes(&buffer)))
    }

    /// The plaintext of message_3 or message_4.
    pub(super) fn open(&self, suite: Suite, key: Label, message: &[u8]) -> Result<Vec<u8>, Error> {
        let mut buffer = super::reader::ciphertext(message)?.to_vec();
        let (key, nonce, aad) = self.encrypt0(suite, key)?;
        key.open(nonce.expose(), &aad, &mut buffer).map_err(|_| Error::Decryption)?;
        Ok(buffer)
    }

    fn encrypt0(&self, suite: Suite, label: Label) -> Result<(AeadKey, Secret, Vec<u8>), Error> {
        let alg = suite.handshake_aead();
        let key = AeadKey::new(alg, self.derive(label, alg.key_len())?.expose())?;
        let nonce = kdf(&self.prk, label as u64 + 1, &self.transcript, alg.nonce_len())?;
        let aad =
            cbor::encode(|e| e.array(3)?.str("Encrypt0")?.bytes(&[])?.bytes(&self.transcript));
        Ok((key, nonce, aad))
    }
}

/// EDHOC_KDF.
pub(super) fn kdf(prk: &Secret, label: u64, context: &[u8], len: usize) -> Result<Secret, Error> {
    let info = cbor::encode(|e| e.u64(label)?.bytes(context)?.u64(len as u64));
    Ok(HkdfAlg::Sha256.expand(prk, &info, len)?)
}

pub(super) fn hash(bytes: &[u8]) -> Hash {
    Sha256::digest(bytes).into()
}
