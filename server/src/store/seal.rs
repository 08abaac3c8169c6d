//! Sealing secrets under `master.key` (invariant 7).

use chacha20poly1305::aead::{Aead, KeyInit, Payload};
use chacha20poly1305::{XChaCha20Poly1305, XNonce};
use keyfold_protocol::Secret;
use sha2::{Digest, Sha256};

use super::{DeviceId, Error, GroupId, Result};

const VERSION: u8 = 1;
const NONCE_LEN: usize = 24;

/// The version, then a hash of the slot. Stored, so that a rotation need not know the slots.
type Header = [u8; 17];

/// The key that seals every secret in the database. Its nonces are random, and long enough for
/// that to be safe across servers and restores.
pub(crate) struct MasterKey(XChaCha20Poly1305);

/// Where a sealed value belongs. It opens nowhere else, so write access to the database is not
/// enough to move a known key into another group.
#[derive(Clone, Copy)]
pub(super) enum Slot<'a> {
    Check,
    ManagerKey(&'a str),
    AuthorizationServer(&'a str),
    GroupSecret(GroupId, i64),
    KeyTree(GroupId, i64),
    Channel(DeviceId),
    SignatureKey(GroupId, i64),
}

impl MasterKey {
    pub(crate) const LEN: usize = 32;

    pub(crate) fn new(key: &Secret) -> Option<Self> {
        XChaCha20Poly1305::new_from_slice(key.expose()).ok().map(Self)
    }

    /// Whether this key sealed a database's check value.
    pub(crate) fn matches(&self, sealed_check: &[u8]) -> bool {
        self.open(Slot::Check, sealed_check).is_ok()
    }

    /// A header, the nonce, then the ciphertext.
    pub(super) fn seal(&self, slot: Slot<'_>, secret: &Secret) -> Result<Vec<u8>> {
        self.seal_under(&slot.header(), secret)
    }

    pub(super) fn open(&self, slot: Slot<'_>, sealed: &[u8]) -> Result<Secret> {
        self.open_under(&slot.header(), sealed)
    }

    /// The same secret in the same slot, under another key.
    pub(super) fn reseal(&self, sealed: &[u8], new: &Self) -> Result<Vec<u8>> {
        let header = sealed.first_chunk().ok_or(Error::Damaged("sealed secret"))?;
        new.seal_under(header, &self.open_under(header, sealed)?)
    }

    fn seal_under(&self, header: &Header, secret: &Secret) -> Result<Vec<u8>> {
        let nonce: [u8; NONCE_LEN] = rand::random();
        let sealed = self.0.encrypt(&nonce.into(), Payload { msg: secret.expose(), aad: header });
        Ok([&header[..], &nonce, &sealed.map_err(|_| Error::Damaged("secret"))?].concat())
    }

    fn open_under(&self, header: &Header, sealed: &[u8]) -> Result<Secret> {
        let open = || {
            let (nonce, msg) = sealed.strip_prefix(header)?.split_first_chunk::<NONCE_LEN>()?;
            self.0.decrypt(&XNonce::from(*nonce), Payload { msg, aad: header }).ok()
        };
        open().map(Secret::from).ok_or(Error::Damaged("sealed secret"))
    }
}

impl Slot<'_> {
    fn header(self) -> Header {
        let hash = Sha256::digest(self.label());
        std::array::from_fn(|i| if i == 0 { VERSION } else { hash[i] })
    }

    fn label(self) -> String {
        match self {
            Self::Check => "check".into(),
            Self::ManagerKey(purpose) => format!("manager-key {purpose}"),
            Self::AuthorizationServer(name) => format!("authorization-server {name}"),
            Self::GroupSecret(group, epoch) => format!("group-secret {} {epoch}", group.0),
            Self::KeyTree(group, epoch) => format!("key-tree {} {epoch}", group.0),
            Self::Channel(device) => format!("channel {}", device.0),
            Self::SignatureKey(group, epoch) => format!("signature-key {} {epoch}", group.0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(byte: u8) -> MasterKey {
        MasterKey::new(&vec![byte; MasterKey::LEN].into()).unwrap()
    }

    #[test]
    fn a_secret_opens_only_under_its_key_and_in_its_slot() {
        let secret = Secret::from(&b"a group's secret"[..]);
        let slot = Slot::GroupSecret(GroupId(1), 7);
        let sealed = key(1).seal(slot, &secret).unwrap();
        assert_eq!(key(1).open(slot, &sealed).unwrap(), secret);
        assert!(key(2).open(slot, &sealed).is_err());
        assert!(key(1).open(Slot::GroupSecret(GroupId(2), 7), &sealed).is_err());
        assert!(key(1).open(Slot::GroupSecret(GroupId(1), 8), &sealed).is_err());
        assert!(key(1).open(slot, &sealed[..10]).is_err());
    }
}
