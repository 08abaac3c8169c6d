use alloc::vec::Vec;

use super::{Epoch, Gid, Mode};
use crate::Secret;
use crate::cose::{AeadAlg, Curve, HkdfAlg, SignAlg};
use crate::credential::CredentialFormat;

/// The algorithms of a group, which stay the same from epoch to epoch. A usable group has at least
/// one of the two modes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Parameters {
    pub hkdf: HkdfAlg,
    pub credential_format: CredentialFormat,
    /// `None` in a pairwise-only group.
    pub group_mode: Option<GroupMode>,
    /// `None` in a signature-only group.
    pub pairwise_mode: Option<PairwiseMode>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GroupMode {
    pub encryption: AeadAlg,
    pub signature: SignAlg,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PairwiseMode {
    pub aead: AeadAlg,
    /// P-256 or X25519. Ed25519 credentials are mapped to X25519.
    pub curve: Curve,
}

impl Parameters {
    /// Both modes with the default algorithms, for members that sign with `signature`.
    pub fn new(signature: SignAlg) -> Self {
        let curve = match signature {
            SignAlg::EdDsa => Curve::X25519,
            SignAlg::Es256 => Curve::P256,
        };
        Self {
            hkdf: HkdfAlg::Sha256,
            credential_format: CredentialFormat::Ccs,
            group_mode: Some(GroupMode { encryption: AeadAlg::DEFAULT, signature }),
            pairwise_mode: Some(PairwiseMode { aead: AeadAlg::DEFAULT, curve }),
        }
    }

    /// The encryption algorithm of `mode`, or `None` if the group does not use that mode.
    pub fn aead(&self, mode: Mode) -> Option<AeadAlg> {
        match mode {
            Mode::Group => self.group_mode.map(|mode| mode.encryption),
            Mode::Pairwise => self.pairwise_mode.map(|mode| mode.aead),
        }
    }

    /// The longest Sender ID: the shorter nonce less six bytes (section 2.2).
    pub fn max_sender_id_len(&self) -> usize {
        let algs = [self.aead(Mode::Group), self.aead(Mode::Pairwise)];
        algs.into_iter().flatten().map(|alg| alg.nonce_len() - 6).min().unwrap_or(0)
    }
}

/// What a rekey replaces.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeyMaterial {
    pub epoch: Epoch,
    pub gid: Gid,
    pub master_secret: Secret,
    pub master_salt: Vec<u8>,
}
