//! Making certificates (RFC 5280, section 4).

use alloc::vec::Vec;
use core::time::Duration;

use p256::ecdsa::Signature;
use rand_core::CryptoRng;
use sha2::{Digest, Sha256};
use x509_cert::der::asn1::{BitString, OctetString, UintRef, Utf8StringRef};
use x509_cert::der::oid::AssociatedOid;
use x509_cert::der::oid::db::rfc4519::COMMON_NAME;
use x509_cert::der::{self, Any, DateTime, Encode, Tag, TagNumber};
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::{
    AuthorityKeyIdentifier, BasicConstraints, KeyUsage, KeyUsages, SubjectKeyIdentifier,
};
use x509_cert::time::Time;
use x509_cert::{AlgorithmIdentifier, SubjectPublicKeyInfo, TbsCertificate, Version};

use super::CredentialError::{self, Malformed};
use super::{Credential, Identity, Validity, x509};
use crate::cose::{CryptoError, Curve, PrivateKey, PublicKey};

/// What a new certificate says.
#[derive(Clone, Copy, Debug)]
pub struct CertificateTemplate<'a> {
    /// The whole subject. One to 64 characters.
    pub common_name: &'a str,
    pub validity: Validity,
    pub kind: CertificateKind,
}

/// What a certified key is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CertificateKind {
    /// It signs messages and agrees on keys, as far as its curve can.
    EndEntity,
    /// It issues certificates, with at most `path_len` authorities below it.
    Authority { path_len: Option<u8> },
}

impl CertificateTemplate<'_> {
    /// Fails for an X25519 key, which cannot sign.
    pub fn self_signed(
        &self,
        key: PrivateKey,
        rng: &mut impl CryptoRng,
    ) -> Result<Identity, CredentialError> {
        let certificate = self.sign(key.public_key(), &key, None, rng)?;
        Identity::new(key, certificate)
    }

    /// The certificate alone: [`Credential::followed_by`] makes a chain of it.
    pub fn issue(
        &self,
        subject: &PublicKey,
        issuer: &Identity,
        rng: &mut impl CryptoRng,
    ) -> Result<Credential, CredentialError> {
        let certificate = x509::decode(issuer.credential().end_entity())?;
        self.sign(subject, issuer.key(), Some(certificate.tbs_certificate()), rng)
    }

    fn sign(
        &self,
        subject: &PublicKey,
        key: &PrivateKey,
        issuer: Option<&TbsCertificate>,
        rng: &mut impl CryptoRng,
    ) -> Result<Credential, CredentialError> {
        if !(1..=64).contains(&self.common_name.chars().count()) {
            return Err(Malformed("a common name has one to 64 characters"));
        }
        let oid = x509::signature_algorithm(key.curve()).ok_or(CryptoError::WrongCurve)?;
        let algorithm = AlgorithmIdentifier { oid, parameters: None };
        let mut serial = [0; 16];
        rng.fill_bytes(&mut serial);
        let unwritable = |_| Malformed("a time is after the year 9999, or the issuer is malformed");
        let tbs = self.tbs_certificate(&serial, &algorithm, subject, issuer).map_err(unwritable)?;
        let signature = key.sign(&tbs)?;
        let signature = match key.curve() {
            Curve::P256 => {
                let signature = Signature::from_slice(&signature);
                signature.map_err(|_| CryptoError::Signature)?.to_der().as_bytes().to_vec()
            }
            _ => signature.to_vec(),
        };
        Credential::parse(&certificate(tbs, &algorithm, &signature).map_err(unwritable)?)
    }

    fn tbs_certificate(
        &self,
        serial: &[u8],
        algorithm: &AlgorithmIdentifier,
        subject: &PublicKey,
        issuer: Option<&TbsCertificate>,
    ) -> der::Result<Vec<u8>> {
        let attribute = [COMMON_NAME.to_der()?, Utf8StringRef::new(self.common_name)?.to_der()?];
        let name = wrap(Tag::Sequence, &[wrap(Tag::Set, &[wrap(Tag::Sequence, &attribute)?])?])?;
        let Validity { not_before, not_after } = self.validity;
        let key = key_info(subject)?;
        let fields = [
            wrap(explicit(0), &[Version::V3.to_der()?])?,
            UintRef::new(serial)?.to_der()?,
            algorithm.to_der()?,
            issuer.map_or_else(|| Ok(name.clone()), |issuer| issuer.subject().to_der())?,
            wrap(Tag::Sequence, &[time(not_before)?, time(not_after)?])?,
            name,
            key.to_der()?,
            wrap(explicit(3), &[self.extensions(subject.curve(), &key, issuer)?.to_der()?])?,
        ];
        wrap(Tag::Sequence, &fields)
    }

    fn extensions(
        &self,
        curve: Curve,
        key: &SubjectPublicKeyInfo,
        issuer: Option<&TbsCertificate>,
    ) -> der::Result<Vec<Extension>> {
        let usage = match (self.kind, curve) {
            (CertificateKind::Authority { .. }, _) => KeyUsages::KeyCertSign.into(),
            (_, Curve::P256) => KeyUsages::DigitalSignature | KeyUsages::KeyAgreement,
            (_, Curve::X25519) => KeyUsages::KeyAgreement.into(),
            (_, Curve::Ed25519) => KeyUsages::DigitalSignature.into(),
        };
        let mut extensions = alloc::vec![extension(true, &KeyUsage(usage))?];
        if let CertificateKind::Authority { path_len } = self.kind {
            let constraints = BasicConstraints { ca: true, path_len_constraint: path_len };
            // RFC 7093, section 2, method 1.
            let hash = Sha256::digest(key.subject_public_key.raw_bytes());
            extensions.push(extension(true, &constraints)?);
            extensions
                .push(extension(false, &SubjectKeyIdentifier(OctetString::new(&hash[..20])?))?);
        }
        let issuer_id = issuer.map(TbsCertificate::get_extension).transpose()?.flatten();
        if let Some((_, SubjectKeyIdentifier(id))) = issuer_id {
            let id = AuthorityKeyIdentifier { key_identifier: Some(id), ..Default::default() };
            extensions.push(extension(false, &id)?);
        }
        Ok(extensions)
    }
}

fn certificate(
    tbs: Vec<u8>,
    algorithm: &AlgorithmIdentifier,
    signature: &[u8],
) -> der::Result<Vec<u8>> {
    wrap(Tag::Sequence, &[tbs, algorithm.to_der()?, BitString::from_bytes(signature)?.to_der()?])
}

fn key_info(key: &PublicKey) -> der::Result<SubjectPublicKeyInfo> {
    let (oid, parameter) = x509::key_algorithm(key.curve());
    let bytes = key.y().map_or_else(|| key.x().to_vec(), |y| [&[4], key.x(), y].concat());
    Ok(SubjectPublicKeyInfo {
        algorithm: AlgorithmIdentifier { oid, parameters: parameter.map(Any::from) },
        subject_public_key: BitString::from_bytes(&bytes)?,
    })
}

fn extension<T: AssociatedOid + Encode>(critical: bool, value: &T) -> der::Result<Extension> {
    Ok(Extension { extn_id: T::OID, critical, extn_value: OctetString::new(value.to_der()?)? })
}

/// UTCTime until 2049, and GeneralizedTime after.
fn time(seconds: u64) -> der::Result<Vec<u8>> {
    Time::from(DateTime::from_unix_duration(Duration::from_secs(seconds))?).to_der()
}

fn explicit(number: u32) -> Tag {
    Tag::ContextSpecific { constructed: true, number: TagNumber(number) }
}

fn wrap(tag: Tag, parts: &[Vec<u8>]) -> der::Result<Vec<u8>> {
    Any::new(tag, parts.concat())?.to_der()
}
