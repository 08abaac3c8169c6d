//! Whether a credential can serve in a group (section 2.4).

use super::Parameters;
use crate::cose::{Curve, HkdfAlg};
use crate::credential::{Credential, CredentialFormat};

/// Why a credential does not fit a group's [`Parameters`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum UnfitCredential {
    #[error("the group takes {wanted:?} credentials, and this one is {found:?}")]
    Format { wanted: CredentialFormat, found: CredentialFormat },
    #[error("the group signs with {} keys, and this key is on {}", wanted.name(), found.name())]
    SignatureCurve { wanted: Curve, found: Curve },
    #[error("the group agrees on keys with {}, and this key is on {}", wanted.name(), found.name())]
    AgreementCurve { wanted: Curve, found: Curve },
    #[error("the credential restricts its key to algorithm {found}, and the group uses {wanted}")]
    Algorithm { wanted: i64, found: i64 },
    #[error("the credential's key has no y coordinate, so it cannot check signatures")]
    CannotVerify,
    #[error("the group has neither the group mode nor the pairwise mode")]
    NoMode,
}

impl Parameters {
    /// Checks that the holder of `credential` can use every mode of the group.
    pub fn check_credential(&self, credential: &Credential) -> Result<(), UnfitCredential> {
        let (wanted, found) = (self.credential_format, credential.format());
        if wanted != found {
            return Err(UnfitCredential::Format { wanted, found });
        }
        let found = credential.public_key().curve();
        if let Some(mode) = self.group_mode {
            let wanted = mode.signature.curve();
            if wanted != found {
                return Err(UnfitCredential::SignatureCurve { wanted, found });
            }
            if !credential.can_verify() {
                return Err(UnfitCredential::CannotVerify);
            }
        }
        if let Some(mode) = self.pairwise_mode {
            let agrees_on = if found == Curve::Ed25519 { Curve::X25519 } else { found };
            if mode.curve != agrees_on {
                return Err(UnfitCredential::AgreementCurve { wanted: mode.curve, found });
            }
        }
        let signs_with = self.group_mode.map(|mode| mode.signature.id());
        let wanted = signs_with.or(self.key_agreement_id()).ok_or(UnfitCredential::NoMode)?;
        // A signing key also agrees on keys (section 2.5), so it may serve a pairwise-only group.
        let own = found.sign_alg().map(|alg| alg.id());
        match credential.alg() {
            Some(found) if found != wanted && Some(found) != own => {
                Err(UnfitCredential::Algorithm { wanted, found })
            }
            _ => Ok(()),
        }
    }

    /// The COSE value of the Pairwise Key Agreement Algorithm, which follows the HKDF (section
    /// 2.1.10). `None` in a signature-only group.
    pub fn key_agreement_id(&self) -> Option<i64> {
        self.pairwise_mode.map(|_| match self.hkdf {
            HkdfAlg::Sha256 => -27,
            HkdfAlg::Sha512 => -28,
        })
    }
}
