//! Validating a chain of certificates (RFC 5280, section 6.1), without revocation or policies.

use alloc::vec::Vec;

use p256::ecdsa::Signature;
use x509_cert::Certificate;
use x509_cert::der::asn1::{AnyRef, ObjectIdentifier as Oid};
use x509_cert::der::oid::AssociatedOid;
use x509_cert::der::{Decode, DecodeOwned, Reader, SliceReader};
use x509_cert::ext::pkix::{BasicConstraints, KeyUsage, NameConstraints, SubjectAltName};

use super::{Credential, Validity, x509};
use crate::cose::Curve;

/// Why a chain does not lead to a trust anchor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ChainError {
    #[error("the credential is not a certificate")]
    NotACertificate,
    #[error("no trusted authority issued the certificate")]
    UnknownIssuer,
    #[error("a certificate in the chain is not followed by its issuer's")]
    OutOfOrder,
    #[error("a certificate's signature does not match its issuer's key")]
    BadSignature,
    #[error("a certificate is signed with neither ES256 nor Ed25519")]
    UnsupportedAlgorithm,
    #[error("a certificate is not valid yet")]
    NotYetValid,
    #[error("a certificate has expired")]
    Expired,
    #[error("an issuer's certificate is not marked as an authority's")]
    NotAnAuthority,
    #[error("the chain is longer than an authority allows")]
    PathTooLong,
    #[error("a certificate's key usage does not allow this use")]
    KeyUsage,
    #[error("a certificate has an extension that must be obeyed and is not supported")]
    UnsupportedExtension,
    #[error("a certificate has a malformed or repeated extension")]
    MalformedExtension,
}

impl Credential {
    /// Finds the one of `anchors` that certifies this credential at `now`, in seconds since 1970.
    ///
    /// The chain may or may not end with the anchor. An anchor is held to its own validity and
    /// constraints, as any other issuer is.
    pub fn validate_chain<'a>(
        &self,
        anchors: impl IntoIterator<Item = &'a Self>,
        now: u64,
    ) -> Result<&'a Self, ChainError> {
        let chain: Vec<_> = self.certificates().filter_map(Link::new).collect();
        let anchors: Vec<_> =
            anchors.into_iter().filter_map(|a| Some((a, Link::new(a.end_entity())?))).collect();
        let end_entity = chain.first().ok_or(ChainError::NotACertificate)?;
        end_entity.check(now)?;
        end_entity.check_end_entity(self.public_key().curve())?;

        let mut failure = None;
        let mut authorities_below = 0;
        for (depth, link) in chain.iter().enumerate() {
            // An authority that certifies its own new key adds no level.
            authorities_below += usize::from(depth > 0 && !link.names_as_issuer(link));
            // Several anchors share a name while an authority renews its key or its certificate.
            for (anchor, issuer) in anchors.iter().filter(|(_, a)| link.names_as_issuer(a)) {
                match link.check_issuer(issuer, authorities_below, now) {
                    Ok(()) => return Ok(anchor),
                    Err(ChainError::BadSignature) if failure.is_some() => {}
                    Err(error) => failure = Some(error),
                }
            }
            let Some(issuer) = chain.get(depth + 1) else { break };
            if !link.names_as_issuer(issuer) {
                return Err(failure.unwrap_or(ChainError::OutOfOrder));
            }
            link.check_issuer(issuer, authorities_below, now)?;
        }
        Err(failure.unwrap_or(ChainError::UnknownIssuer))
    }

    /// Whether this certificate could serve as an anchor at `now`.
    pub fn check_authority(&self, now: u64) -> Result<(), ChainError> {
        let link = Link::new(self.end_entity()).ok_or(ChainError::NotACertificate)?;
        if !self.can_verify() {
            return Err(ChainError::UnsupportedAlgorithm);
        }
        link.check_authority(0, now)
    }
}

/// A certificate, with the bytes that its signature covers.
struct Link<'a> {
    certificate: Certificate,
    signed: &'a [u8],
}

impl<'a> Link<'a> {
    /// `None` for a CCS. The certificates of a [`Credential`] have been decoded before.
    fn new(der: &'a [u8]) -> Option<Self> {
        let mut fields = SliceReader::new(AnyRef::from_der(der).ok()?.value()).ok()?;
        Some(Self { certificate: x509::decode(der).ok()?, signed: fields.tlv_bytes().ok()? })
    }

    fn names_as_issuer(&self, other: &Self) -> bool {
        self.certificate.tbs_certificate().issuer() == other.certificate.tbs_certificate().subject()
    }

    /// What holds for a certificate in any place.
    fn check(&self, now: u64) -> Result<(), ChainError> {
        const OBEYED: [Oid; 3] = [BasicConstraints::OID, KeyUsage::OID, SubjectAltName::OID];
        let tbs = self.certificate.tbs_certificate();
        let Validity { not_before, not_after } = Validity::of(tbs);
        if now < not_before {
            return Err(ChainError::NotYetValid);
        }
        if now > not_after {
            return Err(ChainError::Expired);
        }
        // To pass over name constraints, critical or not, would trust an authority too far.
        let unsupported = tbs.extensions().into_iter().flatten().any(|extension| {
            let binding = extension.critical || extension.extn_id == NameConstraints::OID;
            binding && !OBEYED.contains(&extension.extn_id)
        });
        if unsupported { Err(ChainError::UnsupportedExtension) } else { Ok(()) }
    }

    fn check_end_entity(&self, curve: Curve) -> Result<(), ChainError> {
        let allowed = self.extension::<KeyUsage>()?.is_none_or(|usage| match curve {
            Curve::P256 => usage.digital_signature() || usage.key_agreement(),
            Curve::X25519 => usage.key_agreement(),
            Curve::Ed25519 => usage.digital_signature(),
        });
        allowed.then_some(()).ok_or(ChainError::KeyUsage)
    }

    fn check_issuer(&self, issuer: &Self, below: usize, now: u64) -> Result<(), ChainError> {
        self.check_signature(issuer)?;
        issuer.check_authority(below, now)
    }

    fn check_authority(&self, below: usize, now: u64) -> Result<(), ChainError> {
        self.check(now)?;
        let constraints = self.extension::<BasicConstraints>()?.filter(|c| c.ca);
        let limit = constraints.ok_or(ChainError::NotAnAuthority)?.path_len_constraint;
        if limit.is_some_and(|limit| below > limit.into()) {
            return Err(ChainError::PathTooLong);
        }
        let allowed = self.extension::<KeyUsage>()?.is_none_or(|usage| usage.key_cert_sign());
        allowed.then_some(()).ok_or(ChainError::KeyUsage)
    }

    fn check_signature(&self, issuer: &Self) -> Result<(), ChainError> {
        let algorithm = self.certificate.signature_algorithm();
        let curve = Curve::ALL
            .iter()
            .find(|&&curve| x509::signature_algorithm(curve) == Some(algorithm.oid))
            .filter(|_| algorithm.parameters.is_none())
            .ok_or(ChainError::UnsupportedAlgorithm)?;
        let key = x509::public_key(issuer.certificate.tbs_certificate())
            .map_err(|_| ChainError::UnsupportedAlgorithm)?;
        let stated = self.certificate.signature().as_bytes().unwrap_or_default();
        let signature = match curve {
            Curve::P256 => Signature::from_der(stated).map(|s| s.to_vec()).unwrap_or_default(),
            _ => stated.to_vec(),
        };
        let valid = algorithm == self.certificate.tbs_certificate().signature()
            && key.curve() == *curve
            && key.verify(self.signed, &signature).is_ok();
        valid.then_some(()).ok_or(ChainError::BadSignature)
    }

    fn extension<T: DecodeOwned + AssociatedOid>(&self) -> Result<Option<T>, ChainError> {
        let found = self.certificate.tbs_certificate().get_extension::<T>();
        Ok(found.map_err(|_| ChainError::MalformedExtension)?.map(|(_critical, value)| value))
    }
}
