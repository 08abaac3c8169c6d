//! What is derived from the Master Secret (sections 2.1 to 2.5).

use super::{KeyMaterial, Mode, Parameters, SenderId, SetupError, UnfitCredential};
use crate::Secret;
use crate::cose::{AeadAlg, AeadKey, CryptoError};
use crate::credential::Credential;
use crate::oscore::Derivation;

/// The keys of one epoch that all members have.
#[derive(Debug)]
pub(super) struct EpochKeys {
    parameters: Parameters,
    /// The algorithm for which Sender Keys are derived (section 2.3).
    main: AeadAlg,
    pub(super) material: KeyMaterial,
    pub(super) common_iv: Secret,
    pub(super) signature_encryption: Option<Secret>,
}

impl EpochKeys {
    pub(super) fn derive(
        parameters: Parameters,
        material: KeyMaterial,
    ) -> Result<Self, SetupError> {
        if material.master_secret.expose().is_empty() {
            return Err(SetupError::EmptySecret);
        }
        let [group, pairwise] = [Mode::Group, Mode::Pairwise].map(|mode| parameters.aead(mode));
        let main = group.or(pairwise).ok_or(UnfitCredential::NoMode)?;
        let iv_len = main.nonce_len().max(pairwise.map_or(0, AeadAlg::nonce_len));
        Ok(Self {
            common_iv: derivation(&parameters, &material).expand(&[], main, "IV", iv_len)?,
            signature_encryption: signature_encryption_key(&parameters, &material),
            parameters,
            main,
            material,
        })
    }

    /// The key with which `sender` protects messages in group mode.
    pub(super) fn group_key(&self, sender: &SenderId) -> Result<AeadKey, CryptoError> {
        AeadKey::new(self.main, self.sender_key(sender)?.expose())
    }

    /// The key with which `sender`, who holds `from`, protects messages for the holder of `to`
    /// (section 2.5.1).
    pub(super) fn pairwise_key(
        &self,
        sender: &SenderId,
        [from, to]: [&Credential; 2],
        shared: &Secret,
    ) -> Result<AeadKey, CryptoError> {
        let alg = self.parameters.aead(Mode::Pairwise).ok_or(CryptoError::WrongCurve)?;
        let salt = self.sender_key(sender)?;
        let input = Secret::from([from.end_entity(), to.end_entity(), shared.expose()].concat());
        let gid = Some(self.material.gid.as_bytes());
        let derivation = Derivation::new(self.parameters.hkdf, salt.expose(), input.expose(), gid);
        AeadKey::new(alg, derivation.key(sender.as_bytes(), alg)?.expose())
    }

    fn sender_key(&self, sender: &SenderId) -> Result<Secret, CryptoError> {
        derivation(&self.parameters, &self.material).key(sender.as_bytes(), self.main)
    }
}

/// The key that hides countersignatures, which signature checkers are given instead of the Master
/// Secret (section 2.1.9). `None` in a pairwise-only group.
pub fn signature_encryption_key(parameters: &Parameters, material: &KeyMaterial) -> Option<Secret> {
    let alg = parameters.aead(Mode::Group)?;
    derivation(parameters, material).expand(&[], alg, "SEKey", alg.key_len()).ok()
}

fn derivation<'a>(parameters: &Parameters, material: &'a KeyMaterial) -> Derivation<'a> {
    let (salt, secret) = (&material.master_salt, material.master_secret.expose());
    Derivation::new(parameters.hkdf, salt, secret, Some(material.gid.as_bytes()))
}
