//! Judging the server's certificate as libpq does (section 34.19.1).
//!
//! The rules of the web refuse what the manual's own recipes make (section 19.9.5): a self-signed
//! certificate that is its own root, one of X.509 version 1, and a name that is only a Common Name.

use std::net::IpAddr;
use std::sync::Arc;

use anyhow::Context;
use aws_lc_rs::digest;
use tokio_rustls::rustls::client::WebPkiServerVerifier;
use tokio_rustls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use tokio_rustls::rustls::crypto::{self, CryptoProvider, WebPkiSupportedAlgorithms};
use tokio_rustls::rustls::pki_types::{
    CertificateDer, CertificateRevocationListDer, ServerName, SignatureVerificationAlgorithm,
    UnixTime,
};
use tokio_rustls::rustls::{
    CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};
use x509_cert::der::asn1::AnyRef;
use x509_cert::der::{Decode, Encode};
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::{Certificate, Version};

#[derive(Debug)]
pub(super) struct Verifier {
    /// `None` accepts any certificate whose key the server has.
    pub(super) trust: Option<Trust>,
    pub(super) checks_name: bool,
    pub(super) algorithms: WebPkiSupportedAlgorithms,
}

#[derive(Debug)]
pub(super) struct Trust {
    web: Arc<WebPkiServerVerifier>,
    /// The certificates in `sslrootcert`.
    named: Vec<CertificateDer<'static>>,
    has_revocations: bool,
}

impl Trust {
    pub(super) fn new(
        roots: RootCertStore,
        named: Vec<CertificateDer<'static>>,
        revocations: Vec<CertificateRevocationListDer<'static>>,
        provider: Arc<CryptoProvider>,
    ) -> anyhow::Result<Self> {
        let has_revocations = !revocations.is_empty();
        let web = WebPkiServerVerifier::builder_with_provider(roots.into(), provider);
        let web = web.with_crls(revocations).enforce_revocation_expiration().build();
        Ok(Self { web: web.context("cannot use sslrootcert or sslcrl")?, named, has_revocations })
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        der: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some(trust) = &self.trust else { return Ok(ServerCertVerified::assertion()) };
        let certificate = parse(der)?;
        if trust.named.iter().any(|named| named == der) {
            check_time(&certificate, now)?;
        } else if certificate.tbs_certificate().version() == Version::V1 {
            self.check_version_1(&certificate, trust, now)?;
        } else {
            // The name is the last thing that it checks.
            match trust.web.verify_server_cert(der, intermediates, host, ocsp, now) {
                Ok(_)
                | Err(Error::InvalidCertificate(
                    CertificateError::NotValidForName
                    | CertificateError::NotValidForNameContext { .. },
                )) => {}
                Err(error) => return Err(error),
            }
        }
        let host = host.to_str();
        if self.checks_name && !Names::of(&certificate).is_some_and(|names| names.include(&host)) {
            return Err(Error::General(format!("the certificate is not valid for name {host:?}")));
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let of_scheme =
            self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        let algorithms = of_scheme.flat_map(|(_, algorithms)| algorithms.iter().copied());
        match has_signed(&parse(der)?, algorithms, message, signed.signature()) {
            true => Ok(HandshakeSignatureValid::assertion()),
            false => Err(CertificateError::BadSignature.into()),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = parse(der)?.tbs_certificate().subject_public_key_info().to_der();
        let key = key.map_err(|_| CertificateError::BadEncoding)?.into();
        crypto::verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

impl Verifier {
    /// It has no extensions to check, and counts if a certificate in `sslrootcert` signed it.
    fn check_version_1(
        &self,
        certificate: &Certificate,
        trust: &Trust,
        now: UnixTime,
    ) -> Result<(), Error> {
        let refusal =
            |why: &str| Error::General(format!("the certificate is of X.509 version 1, {why}"));
        if trust.has_revocations {
            return Err(refusal("for which Keyfold cannot honour sslcrl"));
        }
        let signed =
            certificate.tbs_certificate().to_der().map_err(|_| CertificateError::BadEncoding)?;
        let algorithm = contents(certificate.signature_algorithm());
        let is_issuer = |issuer: &Certificate| {
            let algorithms =
                self.algorithms.all.iter().copied().filter(|a| *a.signature_alg_id() == *algorithm);
            issuer.tbs_certificate().subject() == certificate.tbs_certificate().issuer()
                && check_time(issuer, now).is_ok()
                && has_signed(issuer, algorithms, &signed, certificate.signature().raw_bytes())
        };
        if !trust.named.iter().filter_map(|der| parse(der).ok()).any(|issuer| is_issuer(&issuer)) {
            return Err(refusal("and its issuer is not in sslrootcert"));
        }
        check_time(certificate, now)
    }
}

/// The data of the channel binding `tls-server-end-point` (RFC 5929, section 4.1). There is none
/// for a signature algorithm that names no hash.
pub(super) fn end_point(der: &[u8]) -> Option<Vec<u8>> {
    let oid = parse(der).ok()?.signature_algorithm().oid.to_string();
    let hash = match (oid.strip_prefix("1.2.840.113549.1.1."), oid.strip_prefix("1.2.840.10045.4."))
    {
        (Some("4" | "5" | "11"), _) | (_, Some("1" | "3.2")) => &digest::SHA256,
        (Some("12"), _) | (_, Some("3.3")) => &digest::SHA384,
        (Some("13"), _) | (_, Some("3.4")) => &digest::SHA512,
        _ => return None,
    };
    Some(digest::digest(hash, der).as_ref().into())
}

fn parse(der: &[u8]) -> Result<Certificate, Error> {
    Certificate::from_der(der).map_err(|_| CertificateError::BadEncoding.into())
}

fn check_time(certificate: &Certificate, now: UnixTime) -> Result<(), Error> {
    let validity = certificate.tbs_certificate().validity();
    if now.as_secs() < validity.not_before.to_unix_duration().as_secs() {
        Err(CertificateError::NotValidYet.into())
    } else if now.as_secs() > validity.not_after.to_unix_duration().as_secs() {
        Err(CertificateError::Expired.into())
    } else {
        Ok(())
    }
}

fn has_signed(
    signer: &Certificate,
    algorithms: impl Iterator<Item = &'static dyn SignatureVerificationAlgorithm>,
    message: &[u8],
    signature: &[u8],
) -> bool {
    let key = signer.tbs_certificate().subject_public_key_info();
    let kind = contents(&key.algorithm);
    (algorithms.filter(|algorithm| *algorithm.public_key_alg_id() == *kind))
        .any(|a| a.verify_signature(key.subject_public_key.raw_bytes(), message, signature).is_ok())
}

/// Without its tag and length, which is how rustls names an algorithm. Empty names none.
fn contents(value: &impl Encode) -> Vec<u8> {
    let der = value.to_der().unwrap_or_default();
    AnyRef::from_der(&der).map(|any| any.value().to_vec()).unwrap_or_default()
}

#[derive(Default)]
struct Names {
    dns: Vec<String>,
    addresses: Vec<Vec<u8>>,
    common: Option<String>,
}

impl Names {
    fn of(certificate: &Certificate) -> Option<Self> {
        let body = certificate.tbs_certificate();
        let common = body.subject().common_name().ok().flatten().map(String::from);
        let mut names = Self { common, ..Self::default() };
        for name in
            body.get_extension::<SubjectAltName>().ok()?.into_iter().flat_map(|(_, all)| all.0)
        {
            match name {
                GeneralName::DnsName(name) => names.dns.push(name.to_string()),
                GeneralName::IpAddress(address) => names.addresses.push(address.as_bytes().into()),
                _ => {}
            }
        }
        Some(names)
    }

    /// The Common Name counts only if there is no alternative name of the host's kind.
    fn include(&self, host: &str) -> bool {
        let address = host.parse().ok().map(|address| match address {
            IpAddr::V4(address) => address.octets().to_vec(),
            IpAddr::V6(address) => address.octets().to_vec(),
        });
        let has_own_kind =
            if address.is_some() { !self.addresses.is_empty() } else { !self.dns.is_empty() };
        let matches = |name: &String| match (name.strip_prefix("*."), host.split_once('.')) {
            (Some(domain), Some((label, rest))) => {
                !label.is_empty() && domain.eq_ignore_ascii_case(rest)
            }
            _ => name.eq_ignore_ascii_case(host),
        };
        address.is_some_and(|address| self.addresses.contains(&address))
            || self.dns.iter().chain(self.common.iter().filter(|_| !has_own_kind)).any(matches)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wildcard_stands_for_one_label() {
        let names = Names { dns: vec!["*.Example.org".into()], ..Names::default() };
        assert!(names.include("db.example.org"));
        assert!(!names.include("example.org") && !names.include("a.db.example.org"));
    }

    #[test]
    fn an_alternative_name_hides_a_common_name_of_its_kind() {
        let named = |common: &str| Names { common: Some(common.into()), ..Names::default() };
        assert!(named("db").include("db") && named("::1").include("::1"));
        assert!(!Names { dns: vec!["other".into()], ..named("db") }.include("db"));
        assert!(Names { dns: vec!["other".into()], ..named("127.0.0.1") }.include("127.0.0.1"));
        let with_address = Names { addresses: vec![vec![127, 0, 0, 2]], ..named("127.0.0.1") };
        assert!(with_address.include("127.0.0.2") && !with_address.include("127.0.0.1"));
    }
}
