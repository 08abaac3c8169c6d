//! X.509 certificates (RFC 5280): bare DER, or a COSE_X509 (RFC 9360, section 2), which is one
//! CBOR byte string or an array of them, the end entity's first.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt::Write;
use core::ops::Range;

use minicbor::Decoder;
use minicbor::data::Type;
use x509_cert::der::Decode;
use x509_cert::der::asn1::ObjectIdentifier as Oid;
use x509_cert::der::oid::db::{rfc5912, rfc8410};
use x509_cert::{Certificate, TbsCertificate};

use super::CredentialError::{self, Malformed};
use super::{DER_SEQUENCE, MAX_CHAIN_LEN, Parts, Validity};
use crate::cose::{Curve, PublicKey};

/// What a credential that is a certificate has besides its key.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Chain {
    ranges: Vec<Range<usize>>,
    validity: Validity,
}

impl Chain {
    /// Where in the credential each certificate is, the end entity's first.
    pub(super) fn ranges(&self) -> &[Range<usize>] {
        &self.ranges
    }

    pub(super) fn validity(&self) -> Validity {
        self.validity
    }
}

impl Validity {
    pub(super) fn of(tbs: &TbsCertificate) -> Self {
        Self {
            not_before: tbs.validity().not_before.to_unix_duration().as_secs(),
            not_after: tbs.validity().not_after.to_unix_duration().as_secs(),
        }
    }
}

pub(super) fn parse(bytes: &[u8]) -> Result<Parts, CredentialError> {
    let chain = locate(bytes)?;
    let certificates: Vec<_> = chain
        .iter()
        .map(|range| decode(bytes.get(range.clone()).unwrap_or_default()))
        .collect::<Result<_, _>>()?;
    let tbs = certificates.first().ok_or(Malformed("the chain is empty"))?.tbs_certificate();
    let mut subject = String::new();
    write!(subject, "{}", tbs.subject()).map_err(|_| Malformed("its subject is unreadable"))?;
    Ok(Parts {
        bytes: bytes.into(),
        key: public_key(tbs)?,
        kid: None,
        subject: Some(subject).filter(|subject| !subject.is_empty()).map(Into::into),
        alg: None,
        whole_key: true,
        chain: Some(Chain { ranges: chain, validity: Validity::of(tbs) }),
    })
}

pub(super) fn decode(der: &[u8]) -> Result<Certificate, CredentialError> {
    Certificate::from_der(der).map_err(|_| Malformed("it is not one X.509 certificate in DER"))
}

pub(super) fn public_key(tbs: &TbsCertificate) -> Result<PublicKey, CredentialError> {
    let info = tbs.subject_public_key_info();
    let parameter = info.algorithm.parameters.as_ref().map(|any| any.decode_as::<Oid>());
    let parameter = parameter.transpose().map_err(|_| CredentialError::UnsupportedKey)?;
    let named = (info.algorithm.oid, parameter);
    let curve = Curve::ALL.iter().find(|&&curve| key_algorithm(curve) == named);
    let key = info.subject_public_key.as_bytes().ok_or(Malformed("its key is not whole bytes"))?;
    Ok(match *curve.ok_or(CredentialError::UnsupportedKey)? {
        Curve::P256 => PublicKey::from_sec1(key)?,
        curve => PublicKey::from_x(curve, key)?,
    })
}

/// The algorithm of a key, and its parameter (RFC 5480, RFC 8410).
pub(super) fn key_algorithm(curve: Curve) -> (Oid, Option<Oid>) {
    match curve {
        Curve::P256 => (rfc5912::ID_EC_PUBLIC_KEY, Some(rfc5912::SECP_256_R_1)),
        Curve::X25519 => (rfc8410::ID_X_25519, None),
        Curve::Ed25519 => (rfc8410::ID_ED_25519, None),
    }
}

/// The algorithm with which a key on this curve signs certificates.
pub(super) fn signature_algorithm(curve: Curve) -> Option<Oid> {
    match curve {
        Curve::P256 => Some(rfc5912::ECDSA_WITH_SHA_256),
        Curve::X25519 => None,
        Curve::Ed25519 => Some(rfc8410::ID_ED_25519),
    }
}

/// Where each certificate is.
fn locate(bytes: &[u8]) -> Result<Vec<Range<usize>>, CredentialError> {
    const NOT_A_CHAIN: CredentialError = Malformed("a chain is an array of byte strings");
    if bytes.first() == Some(&DER_SEQUENCE) {
        return Ok(core::iter::once(0..bytes.len()).collect());
    }
    let mut decoder = Decoder::new(bytes);
    let count = match decoder.datatype() {
        Ok(Type::Bytes) => 1,
        _ => decoder.array().ok().flatten().ok_or(NOT_A_CHAIN)?,
    };
    if count > MAX_CHAIN_LEN as u64 {
        return Err(CredentialError::ChainTooLong);
    }
    let mut chain = Vec::new();
    for _ in 0..count {
        let len = decoder.bytes().map_err(|_| NOT_A_CHAIN)?.len();
        chain.push(decoder.position() - len..decoder.position());
    }
    match decoder.position() == bytes.len() {
        true => Ok(chain),
        false => Err(Malformed("bytes follow the chain")),
    }
}
