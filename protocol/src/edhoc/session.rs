//! What a handshake leaves behind (RFC 9528, section 4.2 and appendix A.1).

use super::schedule::{self, HASH_LEN, Label, Stage};
use super::{Error, Suite};
use crate::Secret;
use crate::cose::HkdfAlg;
use crate::credential::Credential;
use crate::oscore::{Id, Material};

const MASTER_SECRET: u64 = 0;
const MASTER_SALT: u64 = 1;
const MASTER_SALT_LEN: usize = 8;

/// A completed handshake.
#[derive(Debug)]
pub struct Session {
    suite: Suite,
    own_id: Id,
    peer_id: Id,
    peer: Credential,
    prk_exporter: Secret,
}

impl Session {
    pub(super) fn new(
        suite: Suite,
        last: &Stage,
        own_id: Id,
        peer_id: Id,
        peer: Credential,
    ) -> Result<Self, Error> {
        let prk_out = last.derive(Label::PrkOut, HASH_LEN)?;
        let prk_exporter = schedule::kdf(&prk_out, Label::PrkExporter as u64, &[], HASH_LEN)?;
        Ok(Self { suite, own_id, peer_id, peer, prk_exporter })
    }

    /// The candidate whose private key the peer has proved to hold.
    pub fn peer(&self) -> &Credential {
        &self.peer
    }

    pub fn suite(&self) -> Suite {
        self.suite
    }

    /// EDHOC_Exporter. Fails if `len` is more than 8160.
    pub fn export(&self, label: u64, context: &[u8], len: usize) -> Result<Secret, Error> {
        schedule::kdf(&self.prk_exporter, label, context, len)
    }

    pub fn oscore(&self) -> Result<Material, Error> {
        let aead = self.suite.aead();
        Ok(Material {
            master_secret: self.export(MASTER_SECRET, &[], aead.key_len())?,
            master_salt: self.export(MASTER_SALT, &[], MASTER_SALT_LEN)?,
            sender_id: self.peer_id,
            recipient_id: self.own_id,
            id_context: None,
            aead,
            hkdf: HkdfAlg::Sha256,
        })
    }
}
